//! Formats a comparison as text, as JSON and as a table.

use netlr_plan::{Metric, Unit};
use serde_json::{Value, json};

use super::row::Shift;
use super::{Comparison, RISK};
use crate::cells::problem_lines;
use crate::checks;
use crate::escape::printable;
use crate::format::{grid, header_row, percent};
use crate::table::{Columns, Table};

impl Comparison {
    /// Returns a header and a row for each metric that changed or, with `all`, for every metric.
    pub(crate) fn cells(&self, all: bool) -> Vec<Vec<String>> {
        let mut cells = vec![header_row(&[
            "experiment",
            "point",
            "metric",
            "base",
            "new",
            "change",
            "interval",
            "verdict",
        ])];
        for row in self
            .rows
            .iter()
            .filter(|row| all || row.shift != Shift::None)
        {
            let [base, new] = row.values();
            cells.push(vec![
                row.experiment.clone(),
                row.point.clone(),
                row.metric.name().into(),
                base,
                new,
                percent(row.change),
                row.interval(),
                row.shift.name().into(),
            ]);
        }
        cells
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
        let unchanged = |metric| {
            self.rows
                .iter()
                .filter(move |row| row.metric == metric && row.shift == Shift::None)
        };
        let mut limits = Vec::new();
        let mut add_limit = |metric: Metric, worst: Option<f64>| {
            if worst.is_some() {
                limits.push(format!("{} in {}", percent(worst), metric.name()));
            }
        };
        let falls = unchanged(Metric::GoodputRps).filter_map(|row| row.low);
        add_limit(Metric::GoodputRps, falls.reduce(f64::min));
        for metric in [Metric::P50Us, Metric::P99Us] {
            let rises = unchanged(metric).map(|row| row.high.unwrap_or(f64::INFINITY));
            add_limit(metric, rises.reduce(f64::max));
        }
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
        if !self.rows.is_empty() {
            text += &format!("{}\n\n", self.method());
        }
        printable(&text)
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
        table.significant("change", |row| row.change);
        table.significant("change_low", |row| row.low);
        table.significant("change_high", |row| row.high);
        table.text("verdict", |row| Some(row.shift.name().to_lowercase()));
        table.finish()
    }
}
