//! The data of a chart, before it is laid out and drawn.

use netlr_loadgen::Bounds;

use super::axis::Dimension;
use super::style::SeriesStyle;

pub(crate) struct Chart {
    pub title: String,
    /// How the data were obtained, such as whether they are simulated.
    pub provenance: String,
    pub x: Dimension,
    pub y: Dimension,
    pub series: Vec<Series>,
    /// Whether only some of the dots get a marker.
    pub is_dense: bool,
    /// The vertical lines across the plot, each with its x and its label, from left to right.
    pub events: Vec<(f64, String)>,
}

pub(crate) struct Series {
    pub label: String,
    pub style: SeriesStyle,
    pub dots: Vec<Dot>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Dot {
    pub x: f64,
    pub y: f64,
    /// Whether the dot comes from an invalid trial, or is only a lower bound.
    pub is_doubtful: bool,
    /// The confidence intervals of x and of y.
    pub bounds: [Option<Bounds>; 2],
    /// The dot's sort key along the line, if it differs from that of its point.
    pub order: Option<f64>,
}

impl Chart {
    pub(super) fn dots(&self) -> impl Iterator<Item = &Dot> {
        self.series.iter().flat_map(|series| &series.dots)
    }

    /// Returns the small print under the title.
    pub(super) fn note(&self) -> String {
        let bars = if self.dots().any(|dot| dot.bounds[1].is_some()) {
            "; whiskers: 95%"
        } else {
            ""
        };
        let hollow = if self.dots().any(|dot| dot.is_doubtful) {
            "; hollow: invalid, or a lower bound"
        } else {
            ""
        };
        format!("{}{bars}{hollow}", self.provenance)
    }

    pub(super) fn interval(&self, Bounds { low, high }: Bounds) -> String {
        if high.is_finite() {
            format!("{} to {}", self.y.scale.show(low), self.y.scale.show(high))
        } else {
            format!("{} or more", self.y.scale.show(low))
        }
    }
}
