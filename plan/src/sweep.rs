//! Expands a sweep into its points, and the points into trials.

use std::collections::HashSet;

use crate::PlanError;
use crate::assignment::{Assignment, apply};
use crate::document::{Document, Node};
use crate::draft::Draft;
use crate::experiment::{Experiment, Trial};
use crate::load::Pace;
use crate::outline::{AxisValue, Outline};
use crate::resolve::resolve;
use crate::settings::{Clock, Settings};
use crate::units::{Setting, Unit};

const MAX_TRIALS: usize = 100_000;

/// One combination of the swept keys' values.
pub(crate) struct Point {
    swept: Vec<Setting>,
    settings: Settings,
    pub draft: Draft,
}

fn too_many(node: &Node<'_>) -> PlanError {
    node.error(format!(
        "the sweep and its repeats make more than {MAX_TRIALS} trials; split the experiment"
    ))
}

/// Returns the trials of all points. Each repeat goes through all points, so that a testbed's
/// drift affects them all alike.
pub(crate) fn trials(points: &[Point], document: &Document) -> Result<Vec<Trial>, PlanError> {
    let repeats = points.iter().map(|point| point.settings.repeats);
    let total: usize = repeats.clone().map(|count| count as usize).sum();
    let rounds = match repeats.max() {
        Some(rounds) if total <= MAX_TRIALS => rounds,
        _ => return Err(too_many(&document.root())),
    };
    let width = total.to_string().len().max(3);
    let mut trials = Vec::new();
    for repeat in 0..rounds {
        for point in points
            .iter()
            .filter(|point| repeat < point.settings.repeats)
        {
            trials.push(Trial {
                id: format!("{:0width$}-{}", trials.len() + 1, point.settings.protocol),
                repeat,
                swept: point.swept.clone(),
                settings: point.settings.clone(),
            });
        }
    }
    Ok(trials)
}

impl<'a> Outline<'a> {
    /// Returns the points of the sweep: the Cartesian product of the axes.
    pub fn points(
        &self,
        document: &Document,
        clock: Clock,
        experiment: &mut Experiment,
    ) -> Result<Vec<Point>, PlanError> {
        let mut total = 1;
        for axis in &self.axes {
            total *= axis.values.len();
            if total > MAX_TRIALS {
                return Err(too_many(&axis.node));
            }
        }
        self.check_clashes()?;
        let mut points = Vec::new();
        let mut seen = HashSet::new();
        for index in 0..total {
            let point = self.point(document, index, total, clock, experiment)?;
            // Points that differ only in keys that their protocol ignores become one point.
            let uses_all_keys = !point.settings.protocol().is_unreplicated()
                && point.swept.iter().all(Setting::applies);
            if uses_all_keys || seen.insert(format!("{:?}", point.swept)) {
                points.push(point);
            }
        }
        let swept = self.axes.iter().flat_map(|axis| axis.assignments());
        for (key, node) in self.fixed.iter().chain(swept).chain(&self.forced) {
            let used = |name: &str| {
                points
                    .iter()
                    .any(|point| point.settings.options.0.contains_key(name))
            };
            if key.strip_prefix("options.").is_some_and(|name| !used(name)) {
                return Err(node.error(format!(
                    "no protocol of this experiment has `{key}`; remove it"
                )));
            }
        }
        Ok(points)
    }

    /// Returns point number `index` of `total`. The first axis changes slowest.
    fn point(
        &self,
        document: &Document,
        index: usize,
        total: usize,
        clock: Clock,
        experiment: &mut Experiment,
    ) -> Result<Point, PlanError> {
        let mut draft = Draft::new(clock, experiment.scale, self.protocols);
        let mut applied: Vec<&Assignment<'a>> = self.fixed.iter().collect();
        apply(&mut draft, &self.fixed)?;
        let mut swept = Vec::new();
        let mut stride = total;
        let mut chosen = Vec::new();
        for axis in &self.axes {
            stride /= axis.values.len();
            let value = &axis.values[index / stride % axis.values.len()];
            let shown = apply(&mut draft, &value.assignments)?;
            // A value that sets keys other than the axis's own, such as a mapping, is shown as written.
            let sets_own_key = value
                .assignments
                .last()
                .is_some_and(|(key, _)| *key == axis.key);
            swept.push(match shown {
                Some(shown) if sets_own_key => shown,
                _ => Setting::Text(value.written.clone()),
            });
            applied.extend(&value.assignments);
            chosen.push(value);
        }
        apply(&mut draft, &self.forced)?;
        applied.extend(&self.forced);

        check_keys(&applied, document)?;
        let filled = fill_from_ycsb(&draft, &applied)?;
        let settings = resolve(filled, clock, &mut experiment.notes).map_err(|conflict| {
            let root = document.root();
            let node = last_assigned(&applied, conflict.key).unwrap_or(&root);
            node.key_error(conflict.key, conflict.cause)
        })?;
        note_ignored_keys(&draft, &settings, &applied, &mut experiment.notes);
        for (position, axis) in self.axes.iter().enumerate() {
            if let Some(value) = resolved_value(&axis.key, chosen[position], &settings, clock) {
                swept[position] = value;
            }
        }
        Ok(Point {
            swept,
            settings,
            draft,
        })
    }
}

/// Returns the value that the last assignment to `key` gave it.
fn last_assigned<'a, 'b>(applied: &[&'b Assignment<'a>], key: &str) -> Option<&'b Node<'a>> {
    let (_, node) = applied.iter().rfind(|(given, _)| given == key)?;
    Some(node)
}

/// Refuses a point that lacks a required key, or that has both a trace and other workload keys.
fn check_keys(applied: &[&Assignment<'_>], document: &Document) -> Result<(), PlanError> {
    let has = |key: &str| last_assigned(applied, key).is_some();
    if !has("protocol") {
        let cause = "`protocol` is missing; add a line such as `protocol: netlr`";
        return Err(document.root().error(cause));
    }
    if !has("load.rate") && !has("load.concurrency") {
        let cause = "`load.rate` is missing; add a line such as `load: {rate: 10k}`";
        return Err(document.root().error(cause));
    }
    if has("workload.trace") {
        for (key, node) in applied {
            if key.starts_with("workload.") && key != "workload.trace" {
                return Err(node.error(format!(
                    "a trace decides `{key}` itself; remove one of the two"
                )));
            }
        }
    }
    Ok(())
}

/// Returns a copy of `draft` in which its YCSB workload, if any, fills the keys that were not given.
fn fill_from_ycsb(draft: &Draft, applied: &[&Assignment<'_>]) -> Result<Draft, PlanError> {
    let mut filled = draft.clone();
    if let Some(base) = &draft.ycsb {
        let given: Vec<&str> = applied.iter().map(|(key, _)| key.as_str()).collect();
        crate::ycsb::fill(&mut filled.settings.workload, base, &given);
        if filled.settings.workload.keys == 0
            && let Some(node) = last_assigned(applied, "workload.ycsb")
        {
            return Err(node.error("its file has no `recordcount`; add that, or `workload.keys`"));
        }
    }
    Ok(filled)
}

/// Adds a note for each key that was given, but has no effect on the resolved `settings`.
fn note_ignored_keys(
    draft: &Draft,
    settings: &Settings,
    applied: &[&Assignment<'_>],
    notes: &mut Vec<String>,
) {
    let has = |key: &str| last_assigned(applied, key).is_some();
    if has("replicas") && settings.replicas != draft.settings.replicas {
        notes.push(format!(
            "`{}` runs one replica, whatever `replicas` says",
            settings.protocol
        ));
    }
    if has("load.arrivals") && matches!(settings.load.pace, Pace::Concurrency(_)) {
        notes.push("a closed loop has no `load.arrivals`".into());
    }
    for (key, _) in applied {
        notes.extend(settings.why_ignored(key).map(String::from));
    }
}

/// Returns the value that the swept `key` really has in `settings`, if resolving them can have
/// changed it. A trial's label must say what ran, rather than what was asked for.
fn resolved_value(
    key: &str,
    value: &AxisValue<'_>,
    settings: &Settings,
    clock: Clock,
) -> Option<Setting> {
    let has_no_effect = |(key, _): &Assignment<'_>| {
        let option = key.strip_prefix("options.");
        let lacks_option = option.is_some_and(|name| !settings.options.0.contains_key(name));
        lacks_option || settings.why_ignored(key).is_some()
    };
    if !value.assignments.is_empty() && value.assignments.iter().all(has_no_effect) {
        return Some(Setting::inapplicable());
    }
    match key {
        "replicas" => Some(Setting::Number(settings.replicas.into(), Unit::Count)),
        "load.rate" => Some(Setting::Number(settings.load.rate()?, Unit::PerSecond)),
        "replica.store" if clock == Clock::Virtual => Some(Setting::Text("memory".into())),
        _ => None,
    }
}
