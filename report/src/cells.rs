//! Builds the tables of results, verdicts and problems as rows of text. The terminal, Markdown and
//! HTML all show the same rows.

use netlr_loadgen::ALLOWED_LOSS;
use netlr_plan::{Experiment, Metric, Unit};

use crate::checks::{Check, Finding};
use crate::claims::Judgement;
use crate::escape::printable;
use crate::estimate::{Caveat, Estimate};
use crate::format::{gist, rounded};
use crate::loss;
use crate::point::Point;

/// Returns a header and a row for each point.
pub(crate) fn result_cells(experiment: &Experiment, points: &[Point<'_>]) -> Vec<Vec<String>> {
    let swept = &experiment.swept;
    let shown: Vec<usize> = (0..swept.len())
        .filter(|index| swept[*index] != "protocol")
        .collect();
    let figures = [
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
        .chain(figures);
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
            reach(point.estimate(Metric::GoodputRps)),
            (point.scheduled - point.ok).to_string(),
            cell(point.estimate(Metric::P50Us), micros),
            cell(point.estimate(Metric::P99Us), micros),
            reach(point.estimate(Metric::P99Us)),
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

fn reach(estimate: Estimate) -> String {
    match estimate.reach() {
        None => "-".into(),
        Some(10.0..) => "≥1000%".into(),
        Some(reach) => format!("{:.1}%", reach * 100.0),
    }
}

/// Returns a header and a row for each judgement.
pub(crate) fn verdict_cells(judgements: &[Judgement]) -> Vec<Vec<String>> {
    let row = |one: &Judgement| {
        let measured = Some(one.measured.clone()).filter(|measured| !measured.is_empty());
        let lack = one.causes.first().filter(|_| one.verdict.is_open());
        let lines: Vec<String> = measured
            .into_iter()
            .chain(one.closeness.clone())
            .chain(lack.cloned())
            .collect();
        vec![one.verdict.name().into(), one.title(), lines.join("\n")]
    };
    [["verdict", "statement", "measured"]
        .map(String::from)
        .to_vec()]
    .into_iter()
    .chain(judgements.iter().map(row))
    .collect()
}

/// Returns a header and a row for each problem. A violation's proof is shown elsewhere.
pub(crate) fn problem_cells(problems: &[&Check]) -> Vec<Vec<String>> {
    let row = |check: &&Check| {
        let first = |lines: usize| {
            check
                .detail
                .lines()
                .take(lines)
                .collect::<Vec<_>>()
                .join("\n")
        };
        let detail = match check.finding {
            Finding::Violation | Finding::NewViolation => first(1),
            Finding::Crash => gist(&check.detail),
            _ => first(6),
        };
        vec![
            check.finding.name(),
            check.experiment.clone(),
            check.name.clone(),
            detail,
        ]
    };
    let header = ["problem", "experiment", "where", "what"]
        .map(String::from)
        .to_vec();
    [header]
        .into_iter()
        .chain(problems.iter().map(row))
        .collect()
}

pub(crate) fn problem_lines(problems: &[&Check]) -> String {
    let line = |row: &Vec<String>| {
        let place = [row[1].as_str(), &row[2]].join(", ");
        format!(
            "{}: {}\n  {}\n",
            row[0],
            place.trim_start_matches([',', ' ']),
            row[3].replace('\n', "\n  ")
        )
    };
    printable(
        &problem_cells(problems)[1..]
            .iter()
            .map(line)
            .collect::<String>(),
    )
}
