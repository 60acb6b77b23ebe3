//! Lays out and draws everything in a chart except its data: the texts and the grid.

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::{Axis, Scale};
use super::chart::Chart;
use super::text::{width, wrap};

/// The chart's width in pixels. Printed in a paper's column of 84 mm, the text is 7 points high.
pub(super) const WIDTH: i32 = 440;
const PLOT_HEIGHT: i32 = 230;
const MARGIN: i32 = 8;
const RIGHT: i32 = WIDTH - 18;
/// The width between the margins.
const INNER_WIDTH: i32 = WIDTH - 2 * MARGIN;
const TITLE_SIZE: i32 = 15;
const TEXT_SIZE: i32 = 13;
const SMALL_SIZE: i32 = 11;
/// The distance from one line of text to the next.
const LINE_HEIGHT: i32 = 17;
/// The width of a series' sample in the legend.
pub(super) const SAMPLE_WIDTH: i32 = 40;
const MAX_EVENT_ROWS: usize = 4;
/// Plotters divides a font's size by this.
const FONT_FACTOR: f64 = 1.24;

struct Label {
    text: String,
    at: (i32, i32),
    size: i32,
    anchor: HPos,
    is_vertical: bool,
}

pub(super) struct Frame {
    x: Axis,
    y: Axis,
    /// The pixels of the plot area's left and right edges.
    pub x_pixels: (i32, i32),
    /// The pixels of the plot area's bottom and top edges.
    pub y_pixels: (i32, i32),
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
        let y_title = wrap(&y.title, TEXT_SIZE, PLOT_HEIGHT + 10, 2);
        let widest = y
            .ticks
            .iter()
            .map(|(_, label)| width(label, TEXT_SIZE))
            .max()
            .unwrap_or_default();
        let x_pixels = (
            MARGIN + y_title.len() as i32 * LINE_HEIGHT + widest + 8,
            RIGHT,
        );
        let mut frame = Self {
            x,
            y,
            x_pixels,
            y_pixels: (0, 0),
            height: MARGIN,
            legend: Vec::new(),
            labels: Vec::new(),
        };
        frame.paragraph(
            wrap(&chart.title, TITLE_SIZE, INNER_WIDTH, 3),
            TITLE_SIZE,
            MARGIN,
            HPos::Left,
        );
        frame.paragraph(
            wrap(&chart.note(), SMALL_SIZE, INNER_WIDTH, 3),
            SMALL_SIZE,
            MARGIN,
            HPos::Left,
        );
        frame.add_legend(chart);
        frame.label_events(chart);
        frame.y_pixels = (frame.height + 8 + PLOT_HEIGHT, frame.height + 8);
        frame.label_y(y_title);
        frame.height = frame.y_pixels.0 + 8;
        if let Scale::Names(_) = chart.x.scale {
            frame.label_names()
        } else {
            frame.label_x()
        }
        let title = wrap(&frame.x.title, TEXT_SIZE, x_pixels.1 - x_pixels.0, 2);
        frame.paragraph(
            title,
            TEXT_SIZE,
            x_pixels.0.midpoint(x_pixels.1),
            HPos::Center,
        );
        frame.height += MARGIN;
        frame
    }

    pub fn pixel(&self, x: f64, y: f64) -> (f64, f64) {
        (
            self.x.pixel(x, self.x_pixels),
            self.y.pixel(y, self.y_pixels),
        )
    }

    fn add_label(&mut self, text: String, at: (i32, i32), size: i32, anchor: HPos) {
        self.labels.push(Label {
            text,
            at,
            size,
            anchor,
            is_vertical: false,
        });
    }

    /// Adds lines of text below everything placed so far.
    fn paragraph(&mut self, lines: Vec<String>, size: i32, x: i32, anchor: HPos) {
        for line in lines {
            self.add_label(line, (x, self.height + size / 2 + 2), size, anchor);
            self.height += size + 4;
        }
    }

    fn add_legend(&mut self, chart: &Chart) {
        // A single series of bars by protocol needs no legend, because the axis names the bars.
        if chart.series.len() <= 1 && chart.x.column == "protocol" {
            return;
        }
        // Starting at the right edge makes the first entry begin a new row.
        let mut x = WIDTH;
        let mut top = self.height;
        for series in &chart.series {
            let lines = wrap(&series.label, TEXT_SIZE, INNER_WIDTH - SAMPLE_WIDTH - 4, 3);
            let widest = lines.iter().map(|line| width(line, TEXT_SIZE)).max();
            let needed = SAMPLE_WIDTH + 4 + widest.unwrap_or_default();
            if x + needed > WIDTH - MARGIN {
                x = MARGIN;
                top = self.height;
            }
            let lowest = std::mem::replace(&mut self.height, top);
            self.legend.push((x, top + LINE_HEIGHT / 2));
            self.paragraph(lines, TEXT_SIZE, x + SAMPLE_WIDTH + 4, HPos::Left);
            x = x + needed + 6;
            self.height = self.height.max(lowest);
        }
    }

    /// Labels the events in rows above the plot. An event that fits in no row keeps only its line's
    /// tooltip.
    fn label_events(&mut self, chart: &Chart) {
        let mut row_ends: Vec<i32> = Vec::new();
        for (x, label) in &chart.events {
            let Some(label) = wrap(label, SMALL_SIZE, INNER_WIDTH, 1).pop() else {
                continue;
            };
            let needed = width(&label, SMALL_SIZE);
            let left = (self.x.pixel(*x, self.x_pixels) as i32 - needed / 2)
                .clamp(MARGIN, WIDTH - MARGIN - needed);
            let row = row_ends
                .iter()
                .position(|end| *end <= left)
                .unwrap_or(row_ends.len());
            if row < MAX_EVENT_ROWS {
                row_ends.resize(row_ends.len().max(row + 1), 0);
                row_ends[row] = left + needed + 4;
                self.add_label(
                    label,
                    (left + needed / 2, self.height + 11 + 15 * row as i32),
                    SMALL_SIZE,
                    HPos::Center,
                );
            }
        }
        self.height += 15 * row_ends.len() as i32;
    }

    fn label_y(&mut self, title: Vec<String>) {
        let mut last = i32::MAX;
        for (value, label) in self.y.ticks.clone() {
            let y = self.y.map(&value, self.y_pixels);
            if y + LINE_HEIGHT <= last {
                self.add_label(label, (self.x_pixels.0 - 6, y), TEXT_SIZE, HPos::Right);
                last = y;
            }
        }
        for (row, text) in (0..).zip(title) {
            let at = (
                MARGIN + LINE_HEIGHT / 2 + row * LINE_HEIGHT - 2,
                self.y_pixels.0.midpoint(self.y_pixels.1),
            );
            self.labels.push(Label {
                text,
                at,
                size: TEXT_SIZE,
                anchor: HPos::Center,
                is_vertical: true,
            });
        }
    }

    /// Labels the x axis. If the labels would overlap, only every nth is shown.
    fn label_x(&mut self) {
        struct Tick {
            centre: i32,
            half_width: i32,
            label: String,
        }
        let mut ticks = Vec::new();
        for (value, label) in &self.x.ticks {
            let half_width = width(label, TEXT_SIZE) / 2 + 1;
            let centre = self
                .x
                .map(value, self.x_pixels)
                .max(half_width)
                .min(WIDTH - half_width);
            ticks.push(Tick {
                centre,
                half_width,
                label: label.clone(),
            });
        }
        let fits = |step: &usize| {
            let mut neighbours = ticks.iter().zip(&ticks[*step..]);
            neighbours.all(|(a, b)| a.centre + a.half_width + 4 <= b.centre - b.half_width)
        };
        let step = (1..ticks.len()).find(fits).unwrap_or(ticks.len().max(1));
        for tick in ticks.into_iter().step_by(step) {
            self.add_label(
                tick.label,
                (tick.centre, self.height + LINE_HEIGHT / 2),
                TEXT_SIZE,
                HPos::Center,
            );
        }
        self.height += LINE_HEIGHT + 2;
    }

    /// Labels an axis of names. The names are horizontal if each word fits, and otherwise vertical.
    fn label_names(&mut self) {
        let ticks = self.x.ticks.clone();
        let top = self.height;
        let slot = f64::from(self.x_pixels.1 - self.x_pixels.0) / ticks.len().max(1) as f64;
        let room = slot as i32 - 4;
        let fits = |name: &str| {
            name.split_whitespace()
                .all(|word| width(word, TEXT_SIZE) <= room)
                && wrap(name, TEXT_SIZE, room, 4).len() < 4
        };
        let are_horizontal = ticks.iter().all(|(_, name)| fits(name));
        let step = if are_horizontal {
            1
        } else {
            (f64::from(LINE_HEIGHT) / slot).ceil() as usize
        };
        for (value, name) in ticks.iter().step_by(step) {
            let x = self.x.map(value, self.x_pixels);
            let lowest = std::mem::replace(&mut self.height, top);
            if are_horizontal {
                self.paragraph(wrap(name, TEXT_SIZE, room, 3), TEXT_SIZE, x, HPos::Center);
            } else {
                let lines = wrap(
                    name,
                    TEXT_SIZE,
                    170,
                    (slot as usize / LINE_HEIGHT as usize).clamp(1, 4),
                );
                let first = x - (lines.len() as i32 - 1) * LINE_HEIGHT / 2;
                for (row, text) in (0..).zip(lines) {
                    self.height = self.height.max(top + width(&text, TEXT_SIZE));
                    let at = (first + row * LINE_HEIGHT, top);
                    self.labels.push(Label {
                        text,
                        at,
                        size: TEXT_SIZE,
                        anchor: HPos::Right,
                        is_vertical: true,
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
        let (left, right) = self.x_pixels;
        let (bottom, top) = self.y_pixels;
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
                let rotation = if label.is_vertical {
                    FontTransform::Rotate270
                } else {
                    FontTransform::None
                };
                let font = ("sans-serif", f64::from(label.size) * FONT_FACTOR)
                    .into_font()
                    .transform(rotation);
                let colour = if label.size == SMALL_SIZE {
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
