//! Line and bar charts as SVG. The text stays text, so no font is needed to draw one.

mod axis;

use std::ops::Range;

use anyhow::Result;
use netlr_loadgen::Bounds;
use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use axis::Axis;
pub(crate) use axis::Scale;

const WIDTH: u32 = 640;
const PLOT_HEIGHT: u32 = 330;
const TITLE_HEIGHT: i32 = 50;
const LEGEND_ROW: i32 = 19;
const LEFT: i32 = 20;
const FONT: &str = "sans-serif";
/// No font is at hand to measure with, so this errs on the wide side.
const CHARACTER_WIDTH: i32 = 7;
const GREY: RGBColor = RGBColor(90, 90, 90);

/// Okabe and Ito's colours, which the colour-blind can tell apart.
const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(86, 180, 233),
    RGBColor(213, 94, 0),
    RGBColor(0, 0, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(120, 120, 120),
];

/// Outlines around a point. They tell series apart in grey.
const MARKERS: [&[(i32, i32)]; 6] = [
    &[(-2, -4), (2, -4), (4, -2), (4, 2), (2, 4), (-2, 4), (-4, 2), (-4, -2)],
    &[(0, -5), (5, 0), (0, 5), (-5, 0)],
    &[(-4, -4), (4, -4), (4, 4), (-4, 4)],
    &[(0, -5), (5, 4), (-5, 4)],
    &[(0, 5), (5, -4), (-5, -4)],
    &[(5, 0), (-4, 5), (-4, -5)],
];

/// The lengths of a dash and a gap.
const DASHES: [(u32, u32); 3] = [(6, 4), (2, 3), (12, 4)];
/// The share of a name's width that its bars take.
const BARS_WIDTH: f64 = 0.7;

pub(crate) struct Chart {
    pub title: String,
    pub subtitle: String,
    pub x: (String, Scale),
    pub y: (String, Scale),
    pub series: Vec<Series>,
    /// Off for dense curves.
    pub markers: bool,
    /// Lines across the plot, each at its x and with its label.
    pub events: Vec<(f64, String)>,
}

pub(crate) struct Series {
    pub label: String,
    /// Chooses the colour and the marker.
    pub look: usize,
    /// Tells apart the series of one look. 0 is a solid line.
    pub dash: usize,
    pub dots: Vec<Dot>,
}

#[derive(Clone, Copy)]
pub(crate) struct Dot {
    pub x: f64,
    pub y: f64,
    /// Of an invalid trial, or only a lower bound.
    pub doubtful: bool,
    /// The confidence intervals of x and of y.
    pub bounds: [Option<Bounds>; 2],
    /// Its place along the line, where that is not its point's.
    pub order: Option<f64>,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
/// Across, and down.
type Pixels = (Range<i32>, Range<i32>);

impl Series {
    fn colour(&self) -> RGBColor {
        COLOURS[self.look % COLOURS.len()]
    }

    fn line(&self, area: &Area<'_>, pixels: Vec<(i32, i32)>) -> Result<()> {
        let style = self.colour().stroke_width(2);
        match self.dash.checked_sub(1).map(|dash| DASHES[dash % DASHES.len()]) {
            None => Ok(area.draw(&PathElement::new(pixels, style))?),
            Some((size, gap)) => Ok(area.draw(&DashedPathElement::new(pixels, size, gap, style))?),
        }
    }

    /// `cap` is from a cap's middle to its tip. An end outside the plot stops at the edge and has no
    /// cap, which would pass for the interval's limit.
    fn bar(&self, area: &Area<'_>, plot: &Pixels, ends: [(i32, i32); 2], (dx, dy): (i32, i32)) -> Result<()> {
        let (widths, heights) = plot;
        let inside =
            |(x, y): (i32, i32)| (x.clamp(widths.start, widths.end), y.clamp(heights.start, heights.end));
        area.draw(&PathElement::new(ends.map(inside), self.colour()))?;
        for (x, y) in ends.into_iter().filter(|end| inside(*end) == *end) {
            area.draw(&PathElement::new([(x - dx, y - dy), (x + dx, y + dy)], self.colour()))?;
        }
        Ok(())
    }

    fn mark(&self, area: &Area<'_>, (x, y): (i32, i32), hollow: bool) -> Result<()> {
        let corners: Vec<(i32, i32)> =
            MARKERS[self.look % MARKERS.len()].iter().map(|(dx, dy)| (x + dx, y + dy)).collect();
        area.draw(&Polygon::new(corners.clone(), if hollow { WHITE } else { self.colour() }))?;
        Ok(area.draw(&PathElement::new([&corners[..], &corners[..1]].concat(), self.colour()))?)
    }
}

impl Chart {
    fn dots(&self) -> impl Iterator<Item = &Dot> {
        self.series.iter().flat_map(|series| &series.dots)
    }

    /// Where each series' entry starts. The legend is above the plot, so it hides no data.
    fn legend(&self) -> Vec<(i32, i32)> {
        let (mut x, mut y) = (LEFT, TITLE_HEIGHT + LEGEND_ROW / 2);
        let place = |series: &Series| {
            let width = 56 + series.label.chars().count() as i32 * CHARACTER_WIDTH;
            if x > LEFT && x + width > WIDTH as i32 {
                (x, y) = (LEFT, y + LEGEND_ROW);
            }
            x += width;
            (x - width, y)
        };
        self.series.iter().map(place).collect()
    }

    pub fn svg(&self) -> Result<String> {
        let legend = self.legend();
        let top = legend.last().map_or(TITLE_HEIGHT, |(_, y)| y + LEGEND_ROW / 2) as u32;
        let mut svg = String::new();
        {
            let area = SVGBackend::with_string(&mut svg, (WIDTH, top + PLOT_HEIGHT)).into_drawing_area();
            area.fill(&WHITE)?;
            self.heading(&area, &legend)?;
            self.plot(&area, top)?;
            area.present()?;
        }
        Ok(svg)
    }

    fn heading(&self, area: &Area<'_>, legend: &[(i32, i32)]) -> Result<()> {
        let style = |size: u32, colour: &RGBColor| {
            (FONT, size).into_font().color(colour).pos(Pos::new(HPos::Left, VPos::Center))
        };
        let bars = if self.dots().any(|dot| dot.bounds[1].is_some()) { "; bars: 95%" } else { "" };
        let hollow =
            if self.dots().any(|dot| dot.doubtful) { "; hollow: invalid, or a lower bound" } else { "" };
        area.draw_text(&self.title, &style(19, &BLACK), (LEFT, 18))?;
        area.draw_text(&format!("{}{bars}{hollow}", self.subtitle), &style(14, &GREY), (LEFT, 38))?;
        for (series, &(x, y)) in self.series.iter().zip(legend) {
            series.line(area, vec![(x, y), (x + 36, y)])?;
            series.mark(area, (x + 18, y), false)?;
            area.draw_text(&series.label, &style(15, &BLACK), (x + 42, y))?;
        }
        Ok(())
    }

    /// Labels stand in rows at the plot's foot. One for which no row has room is left out.
    fn mark_events(&self, area: &Area<'_>, place: impl Fn(f64) -> i32, heights: &Range<i32>) -> Result<()> {
        let mut events: Vec<(i32, &str)> =
            self.events.iter().map(|(x, label)| (place(*x), label.as_str())).collect();
        events.sort_unstable();
        events.dedup();
        let mut row_ends = [0; 6];
        for (x, label) in events {
            area.draw(&DashedPathElement::new([(x, heights.start), (x, heights.end)], 3, 3, GREY))?;
            let width = label.len() as i32 * CHARACTER_WIDTH;
            let left = (x + 4).min(WIDTH as i32 - width);
            if let Some((row, end)) = (0..).zip(&mut row_ends).find(|(_, end)| **end <= left) {
                *end = left + width;
                area.draw_text(
                    label,
                    &(FONT, 14).into_font().color(&GREY),
                    (left, heights.end - 24 - 15 * row),
                )?;
            }
        }
        Ok(())
    }

    fn plot(&self, area: &Area<'_>, top: u32) -> Result<()> {
        let (mut xs, ys): (Vec<f64>, Vec<f64>) = self.dots().map(|dot| (dot.x, dot.y)).unzip();
        xs.extend(self.events.iter().map(|(x, _)| *x));
        let mut chart = ChartBuilder::on(area)
            .margin_top(top + 10)
            .margin_right(28)
            .margin_left(8)
            .margin_bottom(6)
            .x_label_area_size(46)
            .y_label_area_size(72)
            .build_cartesian_2d(Axis::new(&self.x.1, &xs), Axis::new(&self.y.1, &ys))?;
        chart
            .configure_mesh()
            .bold_line_style(RGBColor(228, 228, 228))
            .label_style((FONT, 15))
            .axis_desc_style((FONT, 16))
            .x_desc(&self.x.0)
            .y_desc(&self.y.0)
            .draw()?;
        let plot: Pixels = chart.plotting_area().get_pixel_range();
        let heights = &plot.1;
        let place = |x: f64, y: f64| chart.backend_coord(&(x, y));
        self.mark_events(area, |x| place(x, 0.0).0, heights)?;
        for (index, series) in self.series.iter().enumerate() {
            let mut pixels: Vec<(i32, i32)> = series.dots.iter().map(|dot| place(dot.x, dot.y)).collect();
            // A line between names would suggest something between them.
            if let Scale::Names(_) = self.x.1 {
                let width =
                    f64::from(place(1.0, 0.0).0 - place(0.0, 0.0).0) * BARS_WIDTH / self.series.len() as f64;
                let half = (width.min(60.0) / 2.0) as i32 - 1;
                for (x, y) in &mut pixels {
                    *x += (width * (index as f64 - (self.series.len() - 1) as f64 / 2.0)) as i32;
                    let fill = series.colour().mix(0.55 / (series.dash + 1) as f64).filled();
                    area.draw(&Rectangle::new([(*x - half, *y), (*x + half, heights.end - 1)], fill))?;
                }
            } else {
                series.line(area, pixels.clone())?;
            }
            let every = if self.markers { 1 } else { pixels.len().div_ceil(8).max(1) };
            for (dot, pixel) in series.dots.iter().zip(pixels).step_by(every) {
                if let Some(Bounds { low, high }) = dot.bounds[0] {
                    series.bar(area, &plot, [low, high].map(|x| (place(x, dot.y).0, pixel.1)), (0, 3))?;
                }
                if let Some(Bounds { low, high }) = dot.bounds[1] {
                    series.bar(area, &plot, [low, high].map(|y| (pixel.0, place(dot.x, y).1)), (3, 0))?;
                }
                series.mark(area, pixel, dot.doubtful)?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use netlr_plan::Unit;

    use super::*;

    /// The heights of the ends of the first dot's bar, and of its caps.
    fn bar(scale: Scale, high: f64) -> (Vec<i32>, Vec<i32>) {
        let dot = |x, y, bounds| Dot { x, y, doubtful: false, bounds: [None, bounds], order: None };
        let dots =
            vec![dot(1.0, 10.0, Some(Bounds { low: 5.0, high })), dot(2.0, 1e6, None), dot(3.0, 1.0, None)];
        let chart = Chart {
            title: String::new(),
            subtitle: String::new(),
            x: (String::new(), Scale::Linear(Unit::Count)),
            y: (String::new(), scale),
            series: vec![Series { label: String::new(), look: 0, dash: 0, dots }],
            markers: true,
            events: Vec::new(),
        };
        let svg = chart.svg().unwrap();
        let thin = svg.lines().filter(|line| line.contains("stroke=\"#0072B2\" stroke-width=\"1\""));
        let mut lines = thin
            .map(|line| {
                line.split("points=").nth(1).unwrap().split(['"', ' ', ',']).flat_map(str::parse).collect()
            })
            .filter(|numbers: &Vec<i32>| numbers.len() == 4);
        let first = lines.next().unwrap();
        (vec![first[1], first[3]], lines.map(|cap| cap[1]).collect())
    }

    #[test]
    fn an_interval_with_no_limit_in_the_plot_runs_to_its_edge_and_has_no_cap() {
        for scale in [Scale::Log(Unit::Count), Scale::Linear(Unit::Count)] {
            let (to_the_highest_dot, caps) = bar(scale.clone(), 1e6);
            assert_eq!(caps, to_the_highest_dot);
            for high in [1e9, f64::INFINITY] {
                let (ends, caps) = bar(scale.clone(), high);
                assert!(ends[1] < to_the_highest_dot[1] && ends[1] > TITLE_HEIGHT, "{ends:?}");
                assert_eq!(caps, ends[..1]);
            }
        }
    }
}
