//! The changes that a trend found, grouped into events, as text and as JSON.

use std::path::PathBuf;

use netlr_plan::{Metric, group_by};
use serde_json::{Value, json};

use super::change::Change;
use super::nights::{History, Line};
use crate::archive::Entry;
use crate::escape::printable;
use crate::format::{grid, percent, rounded};
use crate::table::column_factor;

/// A terminal shows at most this many changes of each event.
pub(super) const MOST_LINES: usize = 12;

/// The steps between two runs, or the drifts of one experiment.
pub(super) struct Event {
    pub changes: Vec<Change>,
    pub differences: Vec<String>,
}

pub struct Trend {
    pub(super) histories: Vec<History>,
    pub(super) events: Vec<Event>,
    pub(super) warnings: Vec<String>,
    pub(super) page: PathBuf,
}

impl Trend {
    pub(super) fn line(&self, change: &Change) -> &Line {
        &self.histories[change.history].lines[change.line]
    }

    pub(super) fn ends(&self, change: &Change) -> [&Entry; 2] {
        change
            .nights
            .map(|night| &self.histories[change.history].nights[night])
    }

    pub(super) fn heading(&self, event: &Event) -> String {
        let first = &event.changes[0];
        let [before, after] = self
            .ends(first)
            .map(|night| format!("{} (commit {})", night.run, night.commit));
        match first.is_drift {
            true => format!(
                "A drift in {}, from {before} to {after}",
                self.ends(first)[0].experiment
            ),
            false => format!("A step between {before} and {after}"),
        }
    }

    /// Returns a header and a row for each change. Each drift has its own first and last run, so
    /// drifts get two more columns.
    pub(super) fn cells(&self, event: &Event) -> Vec<Vec<String>> {
        let width = if event.changes[0].is_drift { 8 } else { 6 };
        let row = |change: &Change| {
            let line = self.line(change);
            let [first, last] = self.ends(change);
            let [before, after] = change
                .figures
                .map(|figure| rounded(figure, line.metric.unit()));
            let names = [
                first.experiment.clone(),
                line.label(),
                line.metric.name().into(),
            ];
            let rest = [
                before,
                after,
                percent(change.share()),
                first.run.clone(),
                last.run.clone(),
            ];
            names.into_iter().chain(rest).take(width).collect()
        };
        let header = [
            "experiment",
            "point",
            "metric",
            "before",
            "after",
            "change",
            "from",
            "to",
        ]
        .map(String::from);
        [header[..width].to_vec()]
            .into_iter()
            .chain(event.changes.iter().map(row))
            .collect()
    }

    pub(super) fn headline(&self) -> String {
        let runs = group_by(
            self.histories.iter().flat_map(|history| &history.nights),
            |night| night.run.clone(),
        );
        let drifts = self
            .events
            .iter()
            .filter(|event| event.changes[0].is_drift)
            .count();
        format!(
            "Runs: {}. Steps: {}. Experiments that drift: {drifts}.",
            runs.len(),
            self.events.len() - drifts
        )
    }

    pub fn text(&self) -> String {
        let mut text = String::new();
        for event in &self.events {
            let cells = self.cells(event);
            text += &format!(
                "{}\n{}",
                self.heading(event),
                grid(&cells[..cells.len().min(MOST_LINES + 1)])
            );
            if event.changes.len() > MOST_LINES {
                text += &format!("and {} more figures\n", event.changes.len() - MOST_LINES);
            }
            text += &(event
                .differences
                .iter()
                .map(|line| format!("  {line}\n"))
                .collect::<String>()
                + "\n");
        }
        text.extend(
            self.warnings
                .iter()
                .map(|warning| format!("warning: {warning}\n")),
        );
        printable(&format!(
            "{text}{}\nReport: {}\n",
            self.headline(),
            self.page.display()
        ))
    }

    pub fn json(&self) -> Value {
        let one = |event: &Event, change: &Change| {
            let line = self.line(change);
            let ends = self.ends(change);
            let [before, after] = [0, 1].map(|end| {
                let figure = change.figures[end] * column_factor(Metric::name(line.metric));
                json!({"run": ends[end].run, "commit": ends[end].commit, "started": ends[end].started, "figure": figure})
            });
            json!({
                "kind": if change.is_drift { "drift" } else { "step" },
                "experiment": ends[0].experiment, "testbed": ends[0].testbed, "point": line.label(),
                "metric": line.metric, "change": change.share(), "before": before, "after": after,
                "differences": event.differences,
            })
        };
        let changes = self
            .events
            .iter()
            .flat_map(|event| event.changes.iter().map(move |change| one(event, change)));
        json!({"changes": changes.collect::<Value>(), "warnings": self.warnings, "report": self.page.to_string_lossy()})
    }
}
