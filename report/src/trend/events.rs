//! The changes that a trend found, grouped into events, as text and as JSON.

use std::path::PathBuf;

use netlr_plan::{Metric, group_by};
use serde_json::{Value, json};

use super::change::Change;
use super::history::{History, Line};
use crate::archive::Entry;
use crate::escape::printable;
use crate::format::{grid, header_row, percent, rounded};
use crate::table::column_factor;

/// A terminal shows at most this many changes of each event.
pub(super) const MAX_LINES: usize = 12;

/// The steps between two runs, or the drifts of one experiment.
pub(super) struct Event {
    pub changes: Vec<Change>,
    pub differences: Vec<String>,
}

/// The histories of the experiments under a folder, and the changes that were found in them.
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

    /// Returns the runs at the two ends of a change.
    pub(super) fn ends(&self, change: &Change) -> [&Entry; 2] {
        change
            .runs
            .map(|run_index| &self.histories[change.history].runs[run_index])
    }

    pub(super) fn heading(&self, event: &Event) -> String {
        let first = &event.changes[0];
        let [before, after] = self
            .ends(first)
            .map(|entry| format!("{} (commit {})", entry.run, entry.commit));
        if first.is_drift {
            let experiment = &self.ends(first)[0].experiment;
            format!("A drift in {experiment}, from {before} to {after}")
        } else {
            format!("A step between {before} and {after}")
        }
    }

    /// Returns a header and a row for each change. Each drift has its own first and last run, so
    /// drifts get two more columns.
    pub(super) fn cells(&self, event: &Event) -> Vec<Vec<String>> {
        let is_drift = event.changes[0].is_drift;
        let mut header =
            header_row(&["experiment", "point", "metric", "before", "after", "change"]);
        if is_drift {
            header.extend(header_row(&["from", "to"]));
        }
        let mut rows = vec![header];
        for change in &event.changes {
            let line = self.line(change);
            let [first, last] = self.ends(change);
            let [before, after] = change
                .values
                .map(|value| rounded(value, line.metric.unit()));
            let mut row = vec![
                first.experiment.clone(),
                line.label(),
                line.metric.name().into(),
                before,
                after,
                percent(change.share()),
            ];
            if is_drift {
                row.extend([first.run.clone(), last.run.clone()]);
            }
            rows.push(row);
        }
        rows
    }

    pub(super) fn headline(&self) -> String {
        let runs = group_by(
            self.histories.iter().flat_map(|history| &history.runs),
            |entry| entry.run.clone(),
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
                grid(&cells[..cells.len().min(MAX_LINES + 1)])
            );
            if event.changes.len() > MAX_LINES {
                text += &format!("and {} more figures\n", event.changes.len() - MAX_LINES);
            }
            for line in &event.differences {
                text += &format!("  {line}\n");
            }
            text.push('\n');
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
        let change_json = |event: &Event, change: &Change| {
            let line = self.line(change);
            let ends = self.ends(change);
            let [before, after] = [0, 1].map(|end| {
                let value = change.values[end] * column_factor(Metric::name(line.metric));
                json!({"run": ends[end].run, "commit": ends[end].commit, "started": ends[end].started, "figure": value})
            });
            json!({
                "kind": if change.is_drift { "drift" } else { "step" },
                "experiment": ends[0].experiment, "testbed": ends[0].testbed, "point": line.label(),
                "metric": line.metric, "change": change.share(), "before": before, "after": after,
                "differences": event.differences,
            })
        };
        let changes = self.events.iter().flat_map(|event| {
            event
                .changes
                .iter()
                .map(move |change| change_json(event, change))
        });
        json!({"changes": changes.collect::<Value>(), "warnings": self.warnings, "report": self.page.to_string_lossy()})
    }
}
