//! Builds the tables of results, verdicts and problems as rows of text. The terminal, Markdown and
//! HTML all show the same rows.

use netlr_loadgen::ALLOWED_LOSS;
use netlr_plan::{Experiment, Metric, Unit};

use crate::checks::{Check, Finding};
use crate::claims::Judgement;
use crate::escape::printable;
use crate::estimate::{Caveat, Estimate};
use crate::format::{header_row, rounded, summarise_cause};
use crate::loss;
use crate::point::Point;

/// Returns a header and a row for each point.
pub(crate) fn result_cells(experiment: &Experiment, points: &[Point<'_>]) -> Vec<Vec<String>> {
    let swept = &experiment.swept;
    let shown: Vec<usize> = (0..swept.len())
        .filter(|index| swept[*index] != "protocol")
        .collect();
    let metric_columns = [
        "offered/s",
        "goodput/s",
        "±",
        "lost",
        "p50 us",
        "p99 us",
        "±",
        "p99.9 us",
        "linearizable",
        "note",
    ];
    let header = ["protocol"]
        .into_iter()
        .chain(shown.iter().map(|index| swept[*index].as_str()))
        .chain(metric_columns);
    let mut rows = vec![header.map(String::from).collect::<Vec<_>>()];
    for point in points {
        let mut row = vec![point.protocol().to_owned()];
        row.extend(
            shown
                .iter()
                .filter_map(|index| point.swept().get(*index))
                .map(ToString::to_string),
        );
        row.extend([
            point
                .offered_rps
                .filter(|_| !point.has_no_rate())
                .map_or("-".into(), rate),
            cell(point.estimate(Metric::GoodputRps), rate),
            margin(point.estimate(Metric::GoodputRps)),
            (point.scheduled - point.ok).to_string(),
            cell(point.estimate(Metric::P50Us), micros),
            cell(point.estimate(Metric::P99Us), micros),
            margin(point.estimate(Metric::P99Us)),
            cell(point.estimate(Metric::P999Us), micros),
            point.linearizable.into(),
            note(point),
        ]);
        rows.push(row);
    }
    rows
}

/// Returns the remarks in a point's last column, such as `saturated`.
fn note(point: &Point<'_>) -> String {
    let recovery = match point.estimate(Metric::RecoveryMs) {
        Estimate::Exact { value: 0.0, .. } => Some("undisturbed".into()),
        Estimate::Exact { value, .. } => {
            Some(format!("recovered in {}", rounded(value, Unit::Seconds)))
        }
        Estimate::AtLeast { .. } => Some("not recovered".into()),
        Estimate::Absent(Caveat::RecoveryUnconfirmed) => Some("recovery unconfirmed".into()),
        Estimate::Absent(_) => None,
    };
    // Losses that a fault causes are not saturation. Neither are those that a link or a bug causes
    // at any rate.
    let lost_share = point
        .estimate(Metric::LostShare)
        .value()
        .unwrap_or_default();
    let is_lossy =
        lost_share > ALLOWED_LOSS && !point.evidence.loss_cause.is_some_and(loss::is_overload);
    let load = match point.estimate(Metric::GoodputRps).caveat() {
        Some(Caveat::NoRateHolds) => Some("no rate holds"),
        Some(Caveat::ProbesTooShort) => Some("probes too short"),
        Some(Caveat::ClientLimit) => Some("at the clients' limit"),
        Some(_) => Some("limit not found"),
        None if recovery.is_some() => None,
        None if is_lossy => Some("lossy"),
        None => point.saturated.then_some("saturated"),
    };
    let labels = [
        (!point.valid).then_some("INVALID"),
        load,
        point.unsteady.then_some("unsteady"),
        recovery.as_deref(),
    ];
    labels.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn rate(value: f64) -> String {
    if value < 100.0 {
        format!("{value:.1}")
    } else {
        format!("{value:.0}")
    }
}

fn micros(seconds: f64) -> String {
    let us = (seconds * 1e9).round() / 1e3;
    if us < 1000.0 {
        format!("{us:.1}")
    } else {
        format!("{us:.0}")
    }
}

fn cell(estimate: Estimate, show: fn(f64) -> String) -> String {
    match estimate {
        Estimate::Exact { value, .. } => show(value),
        Estimate::AtLeast { value, .. } => format!("≥{}", show(value)),
        Estimate::Absent(_) => "-".into(),
    }
}

fn margin(estimate: Estimate) -> String {
    match estimate.relative_margin() {
        None => "-".into(),
        Some(10.0..) => "≥1000%".into(),
        Some(margin) => format!("{:.1}%", margin * 100.0),
    }
}

/// Returns a header and a row for each judgement.
pub(crate) fn verdict_cells(judgements: &[Judgement]) -> Vec<Vec<String>> {
    let mut rows = vec![header_row(&["verdict", "statement", "measured"])];
    for judgement in judgements {
        let mut lines = Vec::new();
        if !judgement.measured.is_empty() {
            lines.push(judgement.measured.clone());
        }
        lines.extend(judgement.closeness.clone());
        if judgement.verdict.is_open() {
            // An undecided test's first cause says what it needs.
            lines.extend(judgement.causes.first().cloned());
        }
        rows.push(vec![
            judgement.verdict.name().into(),
            judgement.title(),
            lines.join("\n"),
        ]);
    }
    rows
}

/// Returns a header and a row for each problem. A violation's proof is shown elsewhere.
pub(crate) fn problem_cells(problems: &[&Check]) -> Vec<Vec<String>> {
    let mut rows = vec![header_row(&["problem", "experiment", "where", "what"])];
    for check in problems {
        rows.push(vec![
            check.finding.name(),
            check.experiment.clone(),
            check.name.clone(),
            short_detail(check),
        ]);
    }
    rows
}

fn short_detail(check: &Check) -> String {
    let first_lines = |count: usize| Vec::from_iter(check.detail.lines().take(count)).join("\n");
    match check.finding {
        Finding::Violation | Finding::NewViolation => first_lines(1),
        Finding::Crash => summarise_cause(&check.detail),
        _ => first_lines(6),
    }
}

/// Formats the problems for a terminal.
pub(crate) fn problem_lines(problems: &[&Check]) -> String {
    let mut text = String::new();
    for check in problems {
        let location = format!("{}, {}", check.experiment, check.name);
        let location = location.trim_start_matches([',', ' ']);
        let detail = short_detail(check).replace('\n', "\n  ");
        text += &format!("{}: {location}\n  {detail}\n", check.finding.name());
    }
    printable(&text)
}
