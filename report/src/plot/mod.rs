//! Line charts as SVG. The text stays text, so no font is needed to draw one.

mod axis;

use anyhow::Result;
use plotters::coord::Shift;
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
const MARKERS: [&[(i32, i32)]; 5] = [
    &[(-2, -4), (2, -4), (4, -2), (4, 2), (2, 4), (-2, 4), (-4, 2), (-4, -2)],
    &[(0, -5), (5, 0), (0, 5), (-5, 0)],
    &[(-4, -4), (4, -4), (4, 4), (-4, 4)],
    &[(0, -5), (5, 4), (-5, 4)],
    &[(0, 5), (5, -4), (-5, -4)],
];

pub(crate) struct Chart {
    pub title: String,
    pub subtitle: String,
    pub x: (String, Scale),
    pub y: (String, Scale),
    pub series: Vec<Series>,
    /// Off for dense curves.
    pub markers: bool,
}

pub(crate) struct Series {
    pub label: String,
    pub colour: usize,
    pub marker: usize,
    pub dots: Vec<Dot>,
}

#[derive(Clone, Copy)]
pub(crate) struct Dot {
    pub x: f64,
    pub y: f64,
    /// Of an invalid trial, or only a lower bound.
    pub doubtful: bool,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

impl Series {
    fn colour(&self) -> RGBColor {
        COLOURS[self.colour % COLOURS.len()]
    }

    fn mark(&self, area: &Area<'_>, (x, y): (i32, i32), hollow: bool) -> Result<()> {
        let corners: Vec<(i32, i32)> =
            MARKERS[self.marker % MARKERS.len()].iter().map(|(dx, dy)| (x + dx, y + dy)).collect();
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
            let width = 48 + series.label.chars().count() as i32 * CHARACTER_WIDTH;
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
        let hollow =
            if self.dots().any(|dot| dot.doubtful) { "; hollow: invalid, or a lower bound" } else { "" };
        area.draw_text(&self.title, &style(19, &BLACK), (LEFT, 18))?;
        area.draw_text(&format!("{}{hollow}", self.subtitle), &style(14, &GREY), (LEFT, 38))?;
        for (series, &(x, y)) in self.series.iter().zip(legend) {
            area.draw(&PathElement::new([(x, y), (x + 24, y)], series.colour().stroke_width(2)))?;
            series.mark(area, (x + 12, y), false)?;
            area.draw_text(&series.label, &style(15, &BLACK), (x + 30, y))?;
        }
        Ok(())
    }

    fn plot(&self, area: &Area<'_>, top: u32) -> Result<()> {
        let (xs, ys): (Vec<f64>, Vec<f64>) = self.dots().map(|dot| (dot.x, dot.y)).unzip();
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
        for series in &self.series {
            let pixels: Vec<(i32, i32)> =
                series.dots.iter().map(|dot| chart.backend_coord(&(dot.x, dot.y))).collect();
            // A line between names would suggest something between them.
            if !matches!(self.x.1, Scale::Names(_)) {
                area.draw(&PathElement::new(pixels.clone(), series.colour().stroke_width(2)))?;
            }
            let every = if self.markers { 1 } else { pixels.len().div_ceil(8).max(1) };
            for (dot, pixel) in series.dots.iter().zip(pixels).step_by(every) {
                series.mark(area, pixel, dot.doubtful)?;
            }
        }
        Ok(())
    }
}
