//! Formats a comparison as text, as JSON and as a table.

use netlr_plan::{Metric, Unit};
use serde_json::{Value, json};

use super::row::{Row, Shift};
use super::{Comparison, RISK};
use crate::cells::problem_lines;
use crate::checks;
use crate::escape::printable;
use crate::format::{grid, percent};
use crate::table::{Columns, Table};

impl Comparison {
    /// Returns a header and a row for each metric that changed or, with `all`, for every metric.
    pub(crate) fn cells(&self, all: bool) -> Vec<Vec<String>> {
        let header = [
            "experiment",
            "point",
            "metric",
            "base",
            "new",
            "change",
            "interval",
            "verdict",
        ];
        let cells = |row: &Row| {
            let [base, new] = row.figures();
            let names = [
                row.experiment.clone(),
                row.point.clone(),
                row.metric.name().into(),
            ];
            names
                .into_iter()
                .chain([
                    base,
                    new,
                    percent(row.change),
                    row.interval(),
                    row.shift.name().into(),
                ])
                .collect()
        };
        let rows = self
            .rows
            .iter()
            .filter(|row| all || row.shift != Shift::None)
            .map(cells);
        [header.map(String::from).to_vec()]
            .into_iter()
            .chain(rows)
            .collect()
    }

    pub(crate) fn title(&self) -> String {
        format!(
            "{}, on {}, against {}, on {}",
            self.new, self.origins[1], self.base, self.origins[0]
        )
    }

    /// Explains what the intervals mean, and how large a regression they could have missed.
    pub(crate) fn method(&self) -> String {
        let sure = Unit::Ratio.show(1.0 - RISK);
        let tolerance = Unit::Ratio.show(self.tolerance);
        let mut text = format!(
            "Figures compared: {}. Their intervals hold all together with {sure} confidence. \
             A change counts if its interval excludes 0 and it is over {tolerance}.",
            self.rows.len()
        );
        let unmoved = |metric| {
            self.rows
                .iter()
                .filter(move |row| row.metric == metric && row.shift == Shift::None)
        };
        let loss = unmoved(Metric::GoodputRps)
            .filter_map(|row| row.low)
            .reduce(f64::min)
            .map(Some);
        let rises = [Metric::P50Us, Metric::P99Us].map(|metric| {
            (
                metric,
                unmoved(metric)
                    .map(|row| row.high.unwrap_or(f64::INFINITY))
                    .reduce(f64::max)
                    .map(Some),
            )
        });
        let limits = [(Metric::GoodputRps, loss)].into_iter().chain(rises);
        let limits: Vec<String> = limits
            .filter_map(|(metric, limit)| Some(format!("{} in {}", percent(limit?), metric.name())))
            .collect();
        if !limits.is_empty() {
            text += &format!(
                " At the least certain points, this much is not ruled out: {}.",
                limits.join(", ")
            );
        }
        if self.rows.iter().any(|row| row.repeats == [1, 1]) {
            text += " With one repeat on each side, an interval has only the variation within a trial, which on a real testbed makes a worse figure unclear.";
        }
        text
    }

    /// Returns the lists of differences and of unmatched points, with their headings. Empty lists
    /// are left out.
    pub(crate) fn lists(&self) -> impl Iterator<Item = (&'static str, &[String])> {
        let lists = [
            ("What else differs", &self.differences[..]),
            ("Only in the base", &self.only_in_base[..]),
            ("Only in the new run", &self.only_in_new[..]),
        ];
        lists.into_iter().filter(|(_, lines)| !lines.is_empty())
    }

    pub(crate) fn lines(&self, all: bool) -> String {
        let mut text = format!("{}\n\n", self.title());
        let cells = self.cells(all);
        if cells.len() > 1 {
            text += &format!("{}\n", grid(&cells));
        }
        for (heading, lines) in self.lists() {
            text += &format!("{heading}:\n  {}\n\n", lines.join("\n  "));
        }
        printable(&if self.rows.is_empty() {
            text
        } else {
            format!("{text}{}\n\n", self.method())
        })
    }

    /// Returns the text for a terminal, without the headline.
    pub fn text(&self) -> String {
        self.lines(true) + &problem_lines(&checks::problems(&self.checks))
    }

    pub fn json(&self) -> Value {
        let mut all = json!(self);
        all["outcome"] = json!(self.outcome());
        all
    }

    pub(crate) fn table(&self) -> Table {
        let mut table = Columns::of(&self.rows);
        table.text("experiment", |row| Some(row.experiment.clone()));
        table.text("point", |row| Some(row.point.clone()));
        table.text("metric", |row| Some(row.metric.name().into()));
        table.exact("base", |row| Some(row.base));
        table.exact("new", |row| Some(row.new));
        table.fine("change", |row| row.change);
        table.fine("change_low", |row| row.low);
        table.fine("change_high", |row| row.high);
        table.text("verdict", |row| Some(row.shift.name().to_lowercase()));
        table.finish()
    }
}
