//! Follows the runs under a folder over time, and finds where their results changed.
//!
//! A *step* is a sudden change between two runs. A *drift* is a gradual change over many.

mod change;
mod events;
mod nights;
mod page;
mod segments;

use std::path::Path;

use anyhow::{Result, ensure};
use netlr_plan::{Metric, group_by};
use rayon::prelude::*;

use crate::archive::Entry;
use crate::compare::{RISK, pairs};
use crate::differences;
use change::Change;
use events::Event;
pub use events::Trend;
use nights::{History, Line};
use segments::FEWEST_RUNS;

/// Lists how the environment and the settings of two runs differ.
fn what_differs([before, after]: [&Entry; 2]) -> Vec<String> {
    let (Ok(old), Ok(new)) = (before.folder.manifest(), after.folder.manifest()) else {
        return Vec::new();
    };
    let mut lines = differences::around(&old, &new);
    for pair in pairs::points([&old.experiment, &new.experiment]) {
        if let [Some(old), Some(new)] = pair {
            lines.extend(differences::in_settings(&old.settings, &new.settings));
        }
    }
    lines
}

impl Trend {
    /// Finds the changes in the runs under `directory`, and writes a page and plots into `out`. A
    /// change smaller than the share `tolerance` is ignored.
    pub fn write(directory: &Path, out: &Path, tolerance: f64) -> Result<Self> {
        let (histories, mut warnings) = nights::read(directory)?;
        ensure!(
            !histories.is_empty(),
            "no run under {} can be read:\n{}",
            directory.display(),
            warnings.join("\n")
        );
        for History { nights, .. } in histories
            .iter()
            .filter(|history| history.nights.len() < FEWEST_RUNS)
        {
            let Entry {
                experiment,
                testbed,
                ..
            } = &nights[0];
            warnings.push(format!(
                "{experiment} on {testbed} has too few runs to find a change; it takes {FEWEST_RUNS}"
            ));
        }
        for History { nights, lines, .. } in &histories {
            let is_partial = |line: &&Line| {
                line.metric == Metric::GoodputRps && line.figures.len() < nights.len()
            };
            if let Some(line) = lines.iter().find(is_partial) {
                let experiment = &nights[0].experiment;
                let point = line.label();
                warnings.push(format!(
                    "not every run of {experiment} has `{point}`: its sweep has changed, or a run broke off. A point is compared only with itself"
                ));
            }
        }
        let lines: Vec<_> = (histories.iter().enumerate())
            .flat_map(|(history, one)| {
                one.lines
                    .iter()
                    .enumerate()
                    .map(move |(line, one)| ((history, line), one))
            })
            .filter(|(_, line)| line.sound_figures().is_some())
            .collect();
        let risk = RISK / lines.len() as f64;
        let mut changes: Vec<Change> = lines
            .par_iter()
            .flat_map_iter(|(place, line)| line.changes(*place, risk, tolerance))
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
        let groups = group_by(changes, |change| match change.is_drift {
            true => change.history.to_string(),
            false => format!("{:?}", trend.ends(change).map(|night| &night.run)),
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
        let each = group_by(&changes, |change| change.history.to_string());
        let lines = each
            .iter()
            .flat_map(|(_, changes)| what_differs(self.ends(changes[0])));
        let differences = group_by(lines, String::clone)
            .into_iter()
            .map(|(line, _)| line)
            .collect();
        Event {
            changes,
            differences,
        }
    }
}
