//! The runs under a folder over time, and where they changed.

mod nights;
mod page;
mod segments;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use netlr_plan::{Metric, group_by};
use rayon::prelude::*;
use serde_json::{Value, json};

use crate::archive::Entry;
use crate::compare::{RISK, differences, pairs, percent};
use crate::escape::printable;
use crate::tables::column_factor;
use crate::text::{grid, rounded};
use nights::{History, Line};
use segments::FEWEST_RUNS;

/// Where a drift begins or ends, its line need not meet the next. A step is further off than this many deviations.
const KINK: f64 = 3.0;
/// A terminal gets this many figures of each change.
const MOST_LINES: usize = 12;

/// Of one line.
struct Change {
    history: usize,
    line: usize,
    /// A step lies between these two nights, and a drift runs from one to the other.
    nights: [usize; 2],
    figures: [f64; 2],
    is_drift: bool,
}

/// The steps between two runs, or the drifts of one experiment.
struct Event {
    changes: Vec<Change>,
    differences: Vec<String>,
}

pub struct Trend {
    histories: Vec<History>,
    events: Vec<Event>,
    warnings: Vec<String>,
    page: PathBuf,
}

impl Line {
    /// None if there are too few, or they are all the same.
    fn sound_figures(&self) -> Option<(Vec<usize>, Vec<f64>)> {
        let sound = self.figures.iter().filter(|(.., is_doubtful)| !is_doubtful);
        let (nights, values): (Vec<usize>, Vec<f64>) =
            sound.map(|(night, value, _)| (*night, *value)).unzip();
        (values.len() >= FEWEST_RUNS && values.iter().any(|value| *value != values[0]))
            .then_some((nights, values))
    }

    fn changes(&self, (history, line): (usize, usize), risk: f64, tolerance: f64) -> Vec<Change> {
        let Some((nights, values)) = self.sound_figures() else {
            return Vec::new();
        };
        let is_logarithmic = values.iter().all(|value| *value > 0.0);
        let (scaled, size) = match is_logarithmic {
            true => (
                values
                    .iter()
                    .map(|value| (value / values[0]).ln())
                    .collect(),
                1.0,
            ),
            false => (values.clone(), values.iter().copied().fold(0.0, f64::max)),
        };
        let (segments, noise) = segments::split(&scaled, size, risk);
        let change = |runs: [usize; 2], ends: [f64; 2], is_drift: bool| {
            let figures = ends.map(|end| {
                if is_logarithmic {
                    values[0] * end.exp()
                } else {
                    end.max(0.0)
                }
            });
            let change = Change {
                history,
                line,
                nights: runs.map(|run| nights[run]),
                figures,
                is_drift,
            };
            ((figures[1] - figures[0]).abs() > tolerance * figures[0]).then_some(change)
        };
        let steps = segments
            .iter()
            .zip(&segments[1..])
            .filter_map(|(old, new)| {
                let is_kink =
                    (old.drifts || new.drifts) && (new.ends[0] - old.ends[1]).abs() < KINK * noise;
                change(
                    [old.runs.end - 1, new.runs.start],
                    [old.ends[1], new.ends[0]],
                    false,
                )
                .filter(|_| !is_kink)
            });
        let drifts = segments.iter().filter(|segment| segment.drifts);
        steps
            .chain(
                drifts.filter_map(|one| change([one.runs.start, one.runs.end - 1], one.ends, true)),
            )
            .collect()
    }

    fn label(&self) -> String {
        [self.protocol.as_str(), &self.variant]
            .join(", ")
            .trim_end_matches([',', ' '])
            .into()
    }
}

impl Change {
    /// None from 0.
    fn share(&self) -> Option<f64> {
        Some(self.figures[1] / self.figures[0] - 1.0).filter(|share| share.is_finite())
    }
}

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
    /// Writes its page and its plots into `out`. A smaller change than `tolerance`, as a share, is none.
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

    fn line(&self, change: &Change) -> &Line {
        &self.histories[change.history].lines[change.line]
    }

    fn ends(&self, change: &Change) -> [&Entry; 2] {
        change
            .nights
            .map(|night| &self.histories[change.history].nights[night])
    }

    fn heading(&self, event: &Event) -> String {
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

    /// The header, then a row for each figure. Each drift has ends of its own.
    fn cells(&self, event: &Event) -> Vec<Vec<String>> {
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

    fn headline(&self) -> String {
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
