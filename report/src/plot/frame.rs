//! Lays out and draws everything in a chart except its data: the texts and the grid.

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::{Axis, Scale};
use super::chart::Chart;
use super::lettering::{width, wrap};

/// The chart's width in pixels. Printed in a paper's column of 84 mm, the text is 7 points high.
pub(super) const WIDTH: i32 = 440;
const PLOT_HEIGHT: i32 = 230;
const MARGIN: i32 = 8;
const RIGHT: i32 = WIDTH - 18;
const ROOM: i32 = WIDTH - 2 * MARGIN;
const TITLE: i32 = 15;
const TEXT: i32 = 13;
const SMALL: i32 = 11;
/// The distance from one line of text to the next.
const LINE: i32 = 17;
/// The width of a series' sample in the legend.
pub(super) const SAMPLE: i32 = 40;
const MOST_EVENT_ROWS: usize = 4;
/// Plotters divides a font's size by this.
const FONT_FACTOR: f64 = 1.24;

struct Label {
    text: String,
    at: (i32, i32),
    size: i32,
    anchor: HPos,
    is_upright: bool,
}

pub(super) struct Frame {
    x: Axis,
    y: Axis,
    /// The pixels of the plot area's left and right edges.
    pub across: (i32, i32),
    /// The pixels of the plot area's bottom and top edges.
    pub up: (i32, i32),
    /// The chart's height. During layout, this is the bottom of everything placed so far.
    pub height: i32,
    /// Where each series' sample starts. The legend is above the plot, so it hides no data.
    pub legend: Vec<(i32, i32)>,
    labels: Vec<Label>,
}

impl Frame {
    pub fn new(chart: &Chart) -> Self {
        let (mut xs, ys): (Vec<f64>, Vec<f64>) = chart.dots().map(|dot| (dot.x, dot.y)).unzip();
        xs.extend(chart.events.iter().map(|(x, _)| *x));
        let x = Axis::new(&chart.x, &xs);
        let y = Axis::new(&chart.y, &ys);
        let y_title = wrap(&y.title, TEXT, PLOT_HEIGHT + 10, 2);
        let widest = y
            .ticks
            .iter()
            .map(|(_, label)| width(label, TEXT))
            .max()
            .unwrap_or_default();
        let across = (MARGIN + y_title.len() as i32 * LINE + widest + 8, RIGHT);
        let mut frame = Self {
            x,
            y,
            across,
            up: (0, 0),
            height: MARGIN,
            legend: Vec::new(),
            labels: Vec::new(),
        };
        frame.paragraph(
            wrap(&chart.title, TITLE, ROOM, 3),
            TITLE,
            MARGIN,
            HPos::Left,
        );
        frame.paragraph(
            wrap(&chart.note(), SMALL, ROOM, 3),
            SMALL,
            MARGIN,
            HPos::Left,
        );
        frame.list_series(chart);
        frame.name_events(chart);
        frame.up = (frame.height + 8 + PLOT_HEIGHT, frame.height + 8);
        frame.label_y(y_title);
        frame.height = frame.up.0 + 8;
        if let Scale::Names(_) = chart.x.scale {
            frame.label_names()
        } else {
            frame.label_x()
        }
        let title = wrap(&frame.x.title, TEXT, across.1 - across.0, 2);
        frame.paragraph(title, TEXT, across.0.midpoint(across.1), HPos::Center);
        frame.height += MARGIN;
        frame
    }

    pub fn place(&self, x: f64, y: f64) -> (f64, f64) {
        (self.x.pixel(x, self.across), self.y.pixel(y, self.up))
    }

    fn put(&mut self, text: String, at: (i32, i32), size: i32, anchor: HPos) {
        self.labels.push(Label {
            text,
            at,
            size,
            anchor,
            is_upright: false,
        });
    }

    /// Adds lines of text below everything placed so far.
    fn paragraph(&mut self, lines: Vec<String>, size: i32, x: i32, anchor: HPos) {
        for line in lines {
            self.put(line, (x, self.height + size / 2 + 2), size, anchor);
            self.height += size + 4;
        }
    }

    fn list_series(&mut self, chart: &Chart) {
        let mut x = WIDTH;
        let mut top = self.height;
        // A single series of bars by protocol needs no legend, because the axis names the bars.
        for series in chart
            .series
            .iter()
            .filter(|_| chart.series.len() > 1 || chart.x.column != "protocol")
        {
            let lines = wrap(&series.label, TEXT, ROOM - SAMPLE - 4, 3);
            let taken = SAMPLE
                + 4
                + lines
                    .iter()
                    .map(|line| width(line, TEXT))
                    .max()
                    .unwrap_or_default();
            if x + taken > WIDTH - MARGIN {
                x = MARGIN;
                top = self.height;
            }
            let lowest = std::mem::replace(&mut self.height, top);
            self.legend.push((x, top + LINE / 2));
            self.paragraph(lines, TEXT, x + SAMPLE + 4, HPos::Left);
            x = x + taken + 6;
            self.height = self.height.max(lowest);
        }
    }

    /// Labels the events in rows above the plot. An event that fits in no row keeps only its line's
    /// tooltip.
    fn name_events(&mut self, chart: &Chart) {
        let mut row_ends: Vec<i32> = Vec::new();
        for (x, label) in &chart.events {
            let Some(label) = wrap(label, SMALL, ROOM, 1).pop() else {
                continue;
            };
            let taken = width(&label, SMALL);
            let left = (self.x.pixel(*x, self.across) as i32 - taken / 2)
                .clamp(MARGIN, WIDTH - MARGIN - taken);
            let row = row_ends
                .iter()
                .position(|end| *end <= left)
                .unwrap_or(row_ends.len());
            if row < MOST_EVENT_ROWS {
                row_ends.resize(row_ends.len().max(row + 1), 0);
                row_ends[row] = left + taken + 4;
                self.put(
                    label,
                    (left + taken / 2, self.height + 11 + 15 * row as i32),
                    SMALL,
                    HPos::Center,
                );
            }
        }
        self.height += 15 * row_ends.len() as i32;
    }

    fn label_y(&mut self, title: Vec<String>) {
        let mut last = i32::MAX;
        for (value, label) in self.y.ticks.clone() {
            let y = self.y.map(&value, self.up);
            if y + LINE <= last {
                self.put(label, (self.across.0 - 6, y), TEXT, HPos::Right);
                last = y;
            }
        }
        for (row, text) in (0..).zip(title) {
            let at = (
                MARGIN + LINE / 2 + row * LINE - 2,
                self.up.0.midpoint(self.up.1),
            );
            self.labels.push(Label {
                text,
                at,
                size: TEXT,
                anchor: HPos::Center,
                is_upright: true,
            });
        }
    }

    /// Labels the x axis. If the labels would overlap, only every nth is shown.
    fn label_x(&mut self) {
        let extent = |(value, label): &(f64, String)| {
            let half = width(label, TEXT) / 2 + 1;
            (
                self.x.map(value, self.across).max(half).min(WIDTH - half),
                half,
                label.clone(),
            )
        };
        let all: Vec<(i32, i32, String)> = self.x.ticks.iter().map(extent).collect();
        let fits = |step: &usize| {
            all.iter()
                .zip(&all[*step..])
                .all(|(a, b)| a.0 + a.1 + 4 <= b.0 - b.1)
        };
        let step = (1..all.len()).find(fits).unwrap_or(all.len().max(1));
        for (x, _, label) in all.into_iter().step_by(step) {
            self.put(label, (x, self.height + LINE / 2), TEXT, HPos::Center);
        }
        self.height += LINE + 2;
    }

    /// Labels an axis of names. The names are horizontal if each word fits, and otherwise vertical.
    fn label_names(&mut self) {
        let ticks = self.x.ticks.clone();
        let top = self.height;
        let slot = f64::from(self.across.1 - self.across.0) / ticks.len().max(1) as f64;
        let room = slot as i32 - 4;
        let fits = |name: &str| {
            name.split_whitespace()
                .all(|word| width(word, TEXT) <= room)
                && wrap(name, TEXT, room, 4).len() < 4
        };
        let lie_flat = ticks.iter().all(|(_, name)| fits(name));
        let step = if lie_flat {
            1
        } else {
            (f64::from(LINE) / slot).ceil() as usize
        };
        for (value, name) in ticks.iter().step_by(step) {
            let x = self.x.map(value, self.across);
            let lowest = std::mem::replace(&mut self.height, top);
            if lie_flat {
                self.paragraph(wrap(name, TEXT, room, 3), TEXT, x, HPos::Center);
            } else {
                let lines = wrap(name, TEXT, 170, (slot as usize / LINE as usize).clamp(1, 4));
                let first = x - (lines.len() as i32 - 1) * LINE / 2;
                for (row, text) in (0..).zip(lines) {
                    self.height = self.height.max(top + width(&text, TEXT));
                    let at = (first + row * LINE, top);
                    self.labels.push(Label {
                        text,
                        at,
                        size: TEXT,
                        anchor: HPos::Right,
                        is_upright: true,
                    });
                }
            }
            self.height = self.height.max(lowest);
        }
        self.height += 2;
    }

    /// Returns the frame's SVG elements, with no root element.
    pub fn draw(&self) -> Result<String> {
        let mut svg = String::new();
        let (left, right) = self.across;
        let (bottom, top) = self.up;
        {
            let area = SVGBackend::with_string(&mut svg, (WIDTH as u32, self.height as u32))
                .into_drawing_area();
            area.fill(&WHITE)?;
            ChartBuilder::on(&area.margin(top, self.height - bottom - 1, left, WIDTH - right - 1))
                .build_cartesian_2d(self.x.clone(), self.y.clone())?
                .configure_mesh()
                .bold_line_style(RGBColor(226, 226, 226))
                .draw()?;
            area.draw(&PathElement::new(
                [(left, top), (left, bottom), (right, bottom)],
                BLACK,
            ))?;
            for label in &self.labels {
                let turn = if label.is_upright {
                    FontTransform::Rotate270
                } else {
                    FontTransform::None
                };
                let font = ("sans-serif", f64::from(label.size) * FONT_FACTOR)
                    .into_font()
                    .transform(turn);
                let colour = if label.size == SMALL {
                    RGBColor(80, 80, 80)
                } else {
                    BLACK
                };
                area.draw_text(
                    &label.text,
                    &font
                        .color(&colour)
                        .pos(Pos::new(label.anchor, VPos::Center)),
                    label.at,
                )?;
            }
            area.present()?;
        }
        // A report may hold thousands of plots, so attributes are removed if they are the default
        // or the root element sets them.
        let inner = svg
            .split_once('>')
            .and_then(|(_, rest)| rest.rsplit_once("</svg>"))
            .unwrap_or_default()
            .0;
        let defaults = [
            "\n",
            " opacity=\"1\"",
            " font-family=\"sans-serif\"",
            " fill=\"#000000\"",
            " stroke-width=\"1\"",
        ];
        Ok(defaults
            .iter()
            .fold(inner.to_owned(), |svg, default| svg.replace(default, "")))
    }
}
