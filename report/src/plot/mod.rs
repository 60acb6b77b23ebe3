//! Line and bar charts, as SVG and as CSV. The text stays text, so no font is needed to draw one.

mod axis;
mod chart;
mod frame;
mod marks;
mod style;
mod text;

use std::path::Path;

use anyhow::Result;
use maud::{PreEscaped, html};

use crate::escape::printable;
use crate::files::write;
use crate::format::header_row;
use crate::table::{Columns, Table};
pub(crate) use axis::{Dimension, Scale};
pub(crate) use chart::{Chart, Dot, Series};
use frame::{Frame, WIDTH};
pub(crate) use style::SeriesStyle;

/// A chart that has been drawn and written.
pub(crate) struct Figure {
    /// The path of the SVG and CSV files without the extension, relative to the page that shows the
    /// figure.
    pub path: String,
    pub title: String,
    pub svg: String,
    /// The width and the height, in pixels.
    pub size: (i32, i32),
}

impl Chart {
    fn svg(&self, frame: &Frame) -> Result<String> {
        let svg = html! {
            svg xmlns="http://www.w3.org/2000/svg" width=(WIDTH) height=(frame.height)
                viewBox={ "0 0 " (WIDTH) " " (frame.height) } font-family="Helvetica, Arial, sans-serif"
                role="img" aria-label=(self.title) {
                (PreEscaped(frame.draw()?))
                (marks::draw(self, frame))
            }
        };
        Ok(printable(&svg.0))
    }

    fn dots_with_series(&self) -> Vec<(&Series, &Dot)> {
        self.series
            .iter()
            .flat_map(|series| series.dots.iter().map(move |dot| (series, dot)))
            .collect()
    }

    fn table(&self) -> Table {
        let rows = self.dots_with_series();
        let mut table = Columns::of(&rows);
        table.text("series", |(series, _)| Some(series.label.clone()));
        for (axis, dimension) in [&self.x, &self.y].into_iter().enumerate() {
            let name = &dimension.column;
            let value = |dot: &Dot| [dot.x, dot.y][axis];
            match dimension.scale.name(0.0) {
                Some(_) => table.text(name, |(_, dot)| {
                    dimension.scale.name(value(dot)).map(String::from)
                }),
                None => table.significant(name, |(_, dot)| Some(dimension.in_csv(value(dot)))),
            }
            if self.dots().any(|dot| dot.bounds[axis].is_some()) {
                table.bounds(name, dimension.in_csv(1.0), |(_, dot)| dot.bounds[axis]);
            }
        }
        table.flag("hollow", |(_, dot)| dot.is_doubtful);
        table.finish()
    }

    /// Returns a header and a row of text for each dot.
    pub fn cells(&self) -> Vec<Vec<String>> {
        let mut rows = vec![header_row(&[
            "series",
            &self.x.label,
            &self.y.label,
            "95% interval",
        ])];
        for (series, dot) in self.dots_with_series() {
            let interval = dot.bounds[1].map_or("-".into(), |bounds| self.interval(bounds));
            let y = self.y.scale.show(dot.y) + if dot.is_doubtful { "°" } else { "" };
            rows.push(vec![
                series.label.clone(),
                self.x.scale.show(dot.x),
                y,
                interval,
            ]);
        }
        rows
    }

    /// Writes the chart as `path.svg` and `path.csv` under `directory`.
    pub fn write(&self, directory: &Path, path: String) -> Result<Figure> {
        let frame = Frame::new(self);
        let svg = self.svg(&frame)?;
        write(&directory.join(format!("{path}.svg")), &svg)?;
        self.table()
            .write_csv(&directory.join(format!("{path}.csv")))?;
        Ok(Figure {
            path,
            title: self.title.clone(),
            svg,
            size: (WIDTH, frame.height),
        })
    }
}

#[cfg(test)]
mod tests {
    use netlr_loadgen::Bounds;
    use netlr_plan::Unit;

    use super::*;

    /// Returns the heights of the ends of the first dot's whisker, and then of its caps.
    fn whisker(scale: Scale, high: f64) -> Vec<f64> {
        let dot = |x, y, bounds| Dot {
            x,
            y,
            bounds: [None, bounds],
            ..Dot::default()
        };
        let dots = vec![
            dot(1.0, 10.0, Some(Bounds { low: 5.0, high })),
            dot(2.0, 1e6, None),
            dot(3.0, 1.0, None),
        ];
        let chart = Chart {
            title: String::new(),
            provenance: String::new(),
            x: Dimension::new("", "", Scale::Linear(Unit::Count)),
            y: Dimension::new("", "", scale),
            series: vec![Series {
                label: String::new(),
                style: SeriesStyle::new("cr", 0),
                dots,
            }],
            is_dense: false,
            events: Vec::new(),
        };
        let svg = chart.svg(&Frame::new(&chart)).unwrap();
        let path = svg
            .split_once("class=\"whisker\" d=\"M")
            .unwrap()
            .1
            .split_once('"')
            .unwrap()
            .0;
        path.split(['M', 'L'])
            .map(|part| part.split([' ', 'm']).nth(1).unwrap().parse().unwrap())
            .collect()
    }

    #[test]
    fn an_interval_with_no_limit_in_the_plot_runs_to_its_edge_and_has_no_cap() {
        for scale in [Scale::Log(Unit::Count), Scale::Linear(Unit::Count)] {
            let to_the_highest_dot = whisker(scale.clone(), 1e6);
            assert_eq!(to_the_highest_dot[..2], to_the_highest_dot[2..]);
            for high in [1e9, f64::INFINITY] {
                let [low, end, cap] = whisker(scale.clone(), high)[..] else {
                    panic!("it has two caps")
                };
                assert!(
                    end < to_the_highest_dot[1] && end > 0.0 && cap == low,
                    "{end}"
                );
            }
        }
    }
}
