//! The warnings that a reader must see before trusting the numbers. Violations are reported
//! elsewhere.

use netlr_checker::Verdict;
use netlr_plan::units::seconds;
use netlr_plan::{Metric, Unit, group_by};

use crate::estimate::{Caveat, Estimate};
use crate::format::{rounded, summarise_cause};
use crate::point::Point;
use crate::{Results, TrialRecord};

/// A line about several points names this many of them.
const MAX_NAMED: usize = 4;

/// Returns the warnings about one trial. `point` holds that trial alone.
pub(crate) fn of_trial(record: &TrialRecord, point: &Point<'_>) -> Vec<String> {
    let id = &record.trial.id;
    let mut lines = Vec::new();
    if point.ok == 0 {
        lines.push(format!("{id}: no operation succeeded"));
    }
    if let Some(reason) = &record.invalid {
        lines.push(format!("{id} is invalid: {reason}"));
    }
    if let Some(cause) = record.measurement.recovery.stall() {
        lines.push(format!("{id} did not recover: {cause}"));
    }
    let damaged: u64 = record
        .counters
        .values()
        .filter_map(|counters| counters.get("damaged_replies"))
        .sum();
    if damaged > 0 {
        lines.push(format!(
            "{id}: {damaged} replies were damaged, and their operations count as failed"
        ));
    }
    if let Some(goal) = record.trial.settings.load.precision
        && point
            .estimate(Metric::P99Us)
            .relative_margin()
            .is_none_or(|margin| margin > goal)
    {
        let goal = Unit::Ratio.show(goal);
        let time = Unit::Seconds.show(seconds(record.measurement.duration_ns));
        lines.push(format!(
            "{id}: its p99 is not known to {goal} after {time}; raise `load.max_duration`, or lower the rate"
        ));
    }
    for (cause, _) in group_by(&record.broken_attempts, |cause| summarise_cause(cause)) {
        lines.push(format!(
            "{id} ran again after the testbed broke it: {cause}"
        ));
    }
    if let Some(Verdict::Unknown(reason)) = &record.verdict {
        lines.push(format!("{id} could not be checked: {reason}"));
    }
    lines
}

/// Lists the first few names, as in `001-cr, 002-cr and 7 more`.
fn list_some(names: &[String]) -> String {
    let named = names[..names.len().min(MAX_NAMED)].join(", ");
    match names.len().saturating_sub(MAX_NAMED) {
        0 => named,
        more => format!("{named} and {more} more"),
    }
}

/// Returns a line for each distinct result of `sentence`, with the points that it applies to.
fn grouped(points: &[Point<'_>], sentence: impl Fn(&Point<'_>) -> Option<String>) -> Vec<String> {
    let sentences = points
        .iter()
        .filter_map(|point| Some((sentence(point)?, point.trial.id.clone())));
    let line = |(sentence, about): (String, Vec<(String, String)>)| {
        let ids: Vec<String> = about.into_iter().map(|(_, id)| id).collect();
        format!("{}: {sentence}", list_some(&ids))
    };
    group_by(sentences, |(sentence, _)| sentence.clone())
        .into_iter()
        .map(line)
        .collect()
}

pub(crate) fn of_points(points: &[Point<'_>]) -> Vec<String> {
    let goodput = |point: &Point<'_>| {
        let estimate = point.estimate(Metric::GoodputRps);
        let advice = match estimate.caveat()? {
            Caveat::ClientLimit => "; raise that, or add `clients`",
            Caveat::ProbesTooShort | Caveat::SearchLimit => "; raise `load.duration`",
            _ => "",
        };
        Some(format!("goodput is {}{advice}", estimate.explanation()?))
    };
    let recovery = |point: &Point<'_>| match point.estimate(Metric::RecoveryMs) {
        absent @ Estimate::Absent(_) => {
            Some(format!("the time to recover is {}", absent.explanation()?))
        }
        _ => None,
    };
    let lease = |point: &Point<'_>| {
        let text = "a replica lost its lease with no fault, which costs throughput; raise `membership.lease`";
        point.evidence.lost_a_lease.then(|| text.into())
    };
    [
        grouped(points, goodput),
        grouped(points, recovery),
        grouped(points, lease),
    ]
    .concat()
}

/// Returns a line for each main cause of loss, with the points that lost most to it.
pub(crate) fn losses(points: &[Point<'_>]) -> Vec<String> {
    let lost = |point: &Point<'_>| {
        point
            .estimate(Metric::LostShare)
            .value()
            .unwrap_or_default()
    };
    let mut lossy: Vec<(&str, &Point<'_>)> = points
        .iter()
        .filter_map(|point| Some((point.evidence.loss_cause?, point)))
        .collect();
    lossy.sort_by(|(_, a), (_, b)| lost(b).total_cmp(&lost(a)));
    let line = |(cause, alike): (String, Vec<(&str, &Point<'_>)>)| {
        let named = |point: &Point<'_>| {
            format!("{} ({})", point.trial.id, rounded(lost(point), Unit::Ratio))
        };
        let names: Vec<String> = alike.iter().map(|(_, point)| named(point)).collect();
        format!(
            "Operations were lost chiefly because {cause}: {}.",
            list_some(&names)
        )
    };
    group_by(lossy, |(cause, _)| cause.to_string())
        .into_iter()
        .map(line)
        .collect()
}

pub(crate) fn of_run(results: &Results) -> Vec<String> {
    let manifest = &results.manifest;
    let mut lines: Vec<String> = manifest
        .programs
        .iter()
        .filter_map(|program| program.tofino_warning())
        .collect();
    for resumption in manifest
        .resumed
        .iter()
        .filter(|resumption| resumption.finished > 0)
    {
        let is_same_build = resumption.tool_version == manifest.tool_version
            && resumption.tool_commit == manifest.tool_commit;
        let changes = [
            (resumption.hosts != manifest.hosts).then_some("on other hosts or kernels"),
            (!is_same_build).then_some("with another build of netlr-bench"),
        ];
        for change in changes.into_iter().flatten() {
            lines.push(format!(
                "after {} trials, the run was resumed {change}; the manifest has both",
                resumption.finished
            ));
        }
    }
    let planned = &manifest.experiment.trials;
    for (trial, state) in planned.iter().zip(&results.trials) {
        if let Some(cause) = &state.error {
            lines.push(format!("{} failed: {cause}", trial.id));
        }
    }
    let missing = results
        .trials
        .iter()
        .filter(|state| !state.has_record && state.error.is_none())
        .count();
    if missing > 0 {
        lines.push(format!("{missing} of {} trials did not run", planned.len()));
    }
    lines
}
