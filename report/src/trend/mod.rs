//! Follows the runs under a folder over time, and finds where their results changed.
//!
//! A *step* is a sudden change between two runs. A *drift* is a gradual change over many.

mod change;
mod events;
mod history;
mod page;
mod segments;

use std::path::Path;

use anyhow::{Result, ensure};
use netlr_plan::{Metric, group_by};
use rayon::prelude::*;

use crate::archive::Entry;
use crate::compare::{RISK, pairs};
use crate::differences;
use crate::format::distinct;
use change::Change;
use events::Event;
pub use events::Trend;
use history::{History, Line};
use segments::MIN_RUNS;

/// Lists how the environment and the settings of two runs differ.
fn differences_between([before, after]: [&Entry; 2]) -> Vec<String> {
    let (Ok(old), Ok(new)) = (before.folder.manifest(), after.folder.manifest()) else {
        return Vec::new();
    };
    let mut lines = differences::in_environment(&old, &new);
    for pair in pairs::points([&old.experiment, &new.experiment]) {
        if let [Some(old), Some(new)] = pair {
            lines.extend(differences::in_settings(&old.settings, &new.settings));
        }
    }
    lines
}

/// Warns of histories that are too short, and of points that only some runs have.
fn history_warnings(histories: &[History]) -> Vec<String> {
    let mut warnings = Vec::new();
    for History { runs, .. } in histories {
        if runs.len() < MIN_RUNS {
            let experiment = &runs[0].experiment;
            let testbed = &runs[0].testbed;
            warnings.push(format!(
                "{experiment} on {testbed} has too few runs to find a change; it takes {MIN_RUNS}"
            ));
        }
    }
    for History { runs, lines, .. } in histories {
        let is_partial =
            |line: &&Line| line.metric == Metric::GoodputRps && line.readings.len() < runs.len();
        if let Some(line) = lines.iter().find(is_partial) {
            let experiment = &runs[0].experiment;
            let point = line.label();
            warnings.push(format!(
                "not every run of {experiment} has `{point}`: its sweep has changed, or a run broke off. A point is compared only with itself"
            ));
        }
    }
    warnings
}

impl Trend {
    /// Finds the changes in the runs under `directory`, and writes a page and plots into `out`. A
    /// change smaller than the share `tolerance` is ignored.
    pub fn write(directory: &Path, out: &Path, tolerance: f64) -> Result<Self> {
        let (histories, mut warnings) = history::read(directory)?;
        ensure!(
            !histories.is_empty(),
            "no run under {} can be read:\n{}",
            directory.display(),
            warnings.join("\n")
        );
        warnings.extend(history_warnings(&histories));
        let mut lines = Vec::new();
        for (history_index, history) in histories.iter().enumerate() {
            for (line_index, line) in history.lines.iter().enumerate() {
                if line.usable_readings().is_some() {
                    lines.push((history_index, line_index, line));
                }
            }
        }
        // Bonferroni's correction shares the risk of a false alarm among the lines.
        let risk = RISK / lines.len() as f64;
        let mut changes: Vec<Change> = lines
            .par_iter()
            .flat_map_iter(|(history, index, line)| line.changes(*history, *index, risk, tolerance))
            .collect();
        let mut trend = Self {
            histories,
            events: Vec::new(),
            warnings,
            page: out.join("trend.html"),
        };
        changes.sort_by_key(|change| {
            (
                trend.line(change).metric as usize,
                change.history,
                change.line,
            )
        });
        // Drifts are grouped by their history, and steps by the two runs around them.
        let groups = group_by(changes, |change| {
            if change.is_drift {
                change.history.to_string()
            } else {
                format!("{:?}", trend.ends(change).map(|entry| &entry.run))
            }
        });
        let mut events: Vec<Event> = groups
            .into_par_iter()
            .map(|(_, changes)| trend.event(changes))
            .collect();
        events.sort_by_key(|event| {
            (
                event.changes[0].is_drift,
                &trend.ends(&event.changes[0])[1].started,
            )
        });
        trend.events = events;
        page::write(&trend, out)?;
        Ok(trend)
    }

    fn event(&self, changes: Vec<Change>) -> Event {
        let by_history = group_by(&changes, |change| change.history.to_string());
        let lines = by_history
            .iter()
            .flat_map(|(_, changes)| differences_between(self.ends(changes[0])));
        let differences = distinct(lines);
        Event {
            changes,
            differences,
        }
    }
}
