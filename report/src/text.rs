//! The table of results, as people read it.

use netlr_checker::Verdict;
use netlr_checker::file::Names;
use netlr_plan::{Metric, Unit, group_by};

use crate::Results;
use crate::checks::{Check, Finding};
use crate::claims::{self, Judgement};
use crate::escape::printable;
use crate::point::{Micros, Point};

/// The header, then a row for each point.
pub(crate) fn cells(results: &Results, points: &[Point<'_>]) -> Vec<Vec<String>> {
    let swept = &results.manifest.experiment.swept;
    let shown: Vec<usize> = (0..swept.len()).filter(|index| swept[*index] != "protocol").collect();
    let figures =
        ["offered/s", "goodput/s", "±", "lost", "p50 us", "p99 us", "±", "p99.9 us", "linearizable", "note"];
    let header =
        ["protocol"].into_iter().chain(shown.iter().map(|index| swept[*index].as_str())).chain(figures);
    let mut rows = vec![header.map(String::from).collect::<Vec<_>>()];
    for point in points {
        let mut row = vec![point.protocol().to_owned()];
        row.extend(shown.iter().filter_map(|index| point.swept().get(*index)).map(ToString::to_string));
        row.push(point.offered_rps().map_or("-".into(), rate));
        row.push(rate(point.goodput_rps));
        let reach = |metric: Metric| match point.reach(metric) {
            None => "-".into(),
            Some(10.0..) => "≥1000%".into(),
            Some(reach) => format!("{:.1}%", reach * 100.0),
        };
        row.extend([reach(Metric::GoodputRps), (point.scheduled - point.ok).to_string()]);
        row.extend(point.percentiles([50.0, 99.0, 99.9]).into_iter().map(latency));
        row.insert(row.len() - 1, reach(Metric::P99Us));
        row.push(point.linearizable().into());
        let recovery = point.metric(Metric::RecoveryMs).map(|time| match time {
            _ if time.is_bound => "not recovered".into(),
            _ if time.value == 0.0 => "undisturbed".into(),
            _ => format!("recovered in {}", rounded(time.value, Unit::Seconds)),
        });
        // What a fault loses is no saturation, unless it has left a search with no rate that holds.
        let searched = !point.first().probes.is_empty();
        let saturated = (recovery.is_none() || searched) && point.saturated();
        let labels = [
            (!point.valid()).then(|| "INVALID".into()),
            saturated.then(|| "saturated".into()),
            point.repeats.iter().any(|record| record.unsteady()).then(|| "unsteady".into()),
            recovery,
        ];
        row.push(labels.into_iter().flatten().collect::<Vec<String>>().join(", "));
        rows.push(row);
    }
    rows
}

/// To three significant digits.
pub(crate) fn rounded(value: f64, unit: Unit) -> String {
    unit.show(format!("{value:.2e}").parse().unwrap_or(value))
}

fn rate(value: f64) -> String {
    if value < 100.0 { format!("{value:.1}") } else { format!("{value:.0}") }
}

fn latency(value: Option<Micros>) -> String {
    match value {
        None => "-".into(),
        Some(Micros { us, is_bound }) => format!(
            "{}{}",
            if is_bound { "≥" } else { "" },
            if us < 1000.0 { format!("{us:.1}") } else { format!("{us:.0}") }
        ),
    }
}

/// What a reader must know before the numbers, but for violations.
pub(crate) fn warnings(results: &Results, points: &[Point<'_>]) -> Vec<String> {
    let mut lines = Vec::new();
    for record in &results.trials {
        let id = &record.trial.id;
        if record.measurement.intervals.iter().all(|interval| interval.ok == 0) {
            lines.push(format!("{id}: no operation succeeded; its counters say where packets were dropped"));
        }
        lines.extend(record.invalid.as_ref().map(|reason| format!("{id} is invalid: {reason}")));
        lines.extend(
            record.measurement.recovery.stall().map(|cause| format!("{id} did not recover: {cause}")),
        );
        if let Some(goal) = record.trial.settings.load.precision
            && Point::new(vec![record]).reach(Metric::P99Us).is_none_or(|reach| reach > goal)
        {
            let (goal, time) =
                (Unit::Ratio.show(goal), Unit::Seconds.show(record.measurement.duration_ns as f64 / 1e9));
            lines.push(format!("{id}: its p99 is not known to {goal} after {time}; raise `load.max_duration`, or lower the rate"));
        }
        // An agent's own error is the last line of its log.
        let gist = |cause: &&String| match cause.trim().split_once('\n') {
            Some((first, rest)) => format!("{first} {}", rest.lines().last().unwrap_or_default().trim()),
            None => cause.to_string(),
        };
        for (cause, _) in group_by(&record.broken_attempts, gist) {
            lines.push(format!("{id} ran again after the testbed broke it: {cause}"));
        }
        if let Some(Verdict::Unknown(reason)) = &record.verdict {
            lines.push(format!("{id} could not be checked: {reason}"));
        }
    }
    for point in points.iter().filter(|point| point.lost_a_lease()) {
        let id = &point.first().trial.id;
        lines.push(format!(
            "{id}: a replica lost its lease with no fault, which costs throughput; raise `membership.lease`"
        ));
    }
    let manifest = &results.manifest;
    for later in manifest.resumed.iter().filter(|later| later.finished > 0) {
        let changes = [
            (later.hosts != manifest.hosts).then_some("on other hosts or kernels"),
            ((&later.tool_version, &later.tool_commit) != (&manifest.tool_version, &manifest.tool_commit))
                .then_some("with another build of netlr-bench"),
        ];
        for change in changes.into_iter().flatten() {
            lines.push(format!(
                "after {} trials, the run was resumed {change}; the manifest has both",
                later.finished
            ));
        }
    }
    lines.extend(results.failures.iter().map(|(id, cause)| format!("{id} failed: {cause}")));
    let planned = results.manifest.experiment.trials.len();
    match planned - results.trials.len() - results.failures.len() {
        0 => {}
        missing => lines.push(format!("{missing} of {planned} trials did not run")),
    }
    lines
}

pub(crate) fn summary(
    results: &Results,
    cells: &[Vec<String>],
    judgements: &[Judgement],
    warnings: &[String],
) -> String {
    let manifest = &results.manifest;
    let mut text = format!("{} on {}\n\n", manifest.experiment.name, manifest.origin());
    text += &grid(cells);
    for record in &results.trials {
        if let Some(Verdict::Violation(violation)) = &record.verdict {
            text += &format!("\n{}: {}\n", record.violation_title(), violation.explain(&Names::default()));
        }
    }
    match claims::tally(judgements.iter(), &claims::Verdict::OF_CLAIMS) {
        _ if judgements.is_empty() => {}
        tally if tally.is_empty() => text += "\nExpectations:\n",
        tally => text += &format!("\nClaims: {tally}\n"),
    }
    for row in &verdict_cells(judgements)[1..] {
        text += &format!("{:<17}  {}\n{:19}{}\n", row[0], row[1], "", row[2]);
    }
    if !warnings.is_empty() {
        text += &format!("\n{}\n", warnings.join("\n"));
    }
    printable(&text)
}

/// The header, then a row for each.
pub(crate) fn verdict_cells(judgements: &[Judgement]) -> Vec<Vec<String>> {
    let row = |one: &Judgement| {
        let detail = if one.measured.is_empty() { one.causes.join(" ") } else { one.measured.clone() };
        vec![one.verdict.name().into(), one.title(), detail]
    };
    [["verdict", "statement", "measured"].map(String::from).to_vec()]
        .into_iter()
        .chain(judgements.iter().map(row))
        .collect()
}

/// The header, then a row for each. A violation's proof stands elsewhere.
pub(crate) fn problem_cells(problems: &[&Check]) -> Vec<Vec<String>> {
    let row = |check: &&Check| {
        let lines = if check.finding <= Finding::NewViolation { 1 } else { 6 };
        let detail = check.detail.lines().take(lines).collect::<Vec<_>>().join("\n");
        vec![check.finding.name(), check.experiment.clone(), check.name.clone(), detail]
    };
    let header = ["problem", "experiment", "where", "what"].map(String::from).to_vec();
    [header].into_iter().chain(problems.iter().map(row)).collect()
}

pub(crate) fn problem_lines(problems: &[&Check]) -> String {
    let line = |row: &Vec<String>| {
        let place = [row[1].as_str(), &row[2]].join(", ");
        format!("{}: {}\n  {}\n", row[0], place.trim_start_matches([',', ' ']), row[3].replace('\n', "\n  "))
    };
    printable(&problem_cells(problems)[1..].iter().map(line).collect::<String>())
}

/// Whether a column holds figures, which line up on the right.
pub(crate) fn is_numeric(rows: &[Vec<String>], column: usize) -> bool {
    let mut cells = rows.iter().skip(1).filter_map(|row| row.get(column));
    cells.all(|cell| {
        cell.starts_with(|first: char| first.is_ascii_digit() || "≥+-".contains(first))
            && !cell.contains(char::is_whitespace)
    }) && column > 0
}

/// Rows in aligned columns. The first row is the header.
pub fn grid(rows: &[Vec<String>]) -> String {
    let columns = 0..rows.first().map_or(0, Vec::len);
    let width =
        |column: usize| rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max();
    let layout: Vec<(usize, bool)> =
        columns.map(|column| (width(column).unwrap_or(0), is_numeric(rows, column))).collect();
    let line = |row: &Vec<String>| {
        let pad = |(cell, &(width, right)): (&String, &(usize, bool))| {
            if right { format!("{cell:>width$}") } else { format!("{cell:<width$}") }
        };
        row.iter().zip(&layout).map(pad).collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}
