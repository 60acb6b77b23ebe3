//! `summary`, `timeline`, `probes` and `claims`, as CSV and Parquet.

use std::path::Path;

use anyhow::Result;
use netlr_loadgen::Histogram;
use netlr_plan::units::seconds;
use netlr_plan::{Metric, Setting, Unit};

use crate::folder::Results;
use crate::point::{Latency, Micros, Point, Reading};
use crate::table::{Columns, Table};
use crate::{Digest, Probe, TrialRecord};

pub(crate) fn write(directory: &Path, results: &Results) -> Result<()> {
    let summary = summary(results);
    summary.write_csv(&directory.join("summary.csv"))?;
    summary.write_parquet(&directory.join("summary.parquet"))?;
    timeline(&results.trials).write_parquet(&directory.join("timeline.parquet"))?;
    if results.trials.iter().any(|record| !record.probes.is_empty()) {
        probes(&results.trials).write_csv(&directory.join("probes.csv"))?;
    }
    Ok(())
}

pub(crate) fn write_claims(directory: &Path, digests: &[Digest]) -> Result<()> {
    let rows: Vec<_> =
        digests.iter().flat_map(|digest| digest.judgements.iter().map(move |one| (digest, one))).collect();
    if rows.is_empty() {
        return Ok(());
    }
    let (mut table, given) =
        (Columns::of(&rows), |text: &str| Some(text.to_owned()).filter(|text| !text.is_empty()));
    table.text("experiment", |(digest, _)| given(&digest.name));
    table.text("claim", |(_, one)| given(&one.says));
    table.text("scope", |(_, one)| given(&one.scope));
    table.text("verdict", |(_, one)| given(one.verdict.name()));
    table.text("test", |(_, one)| given(&one.test));
    table.text("measured", |(_, one)| given(&one.measured));
    table.text("cause", |(_, one)| given(&one.causes.join(" ")));
    table.text("origin", |(digest, _)| given(&digest.origin));
    table.finish().write_csv(&directory.join("claims.csv"))
}

/// A trial's figures, without the histograms that they came from.
struct Row<'a> {
    record: &'a TrialRecord,
    counts: [u64; COUNTS.len()],
    latencies: Vec<Option<Micros>>,
    point: Point<'a>,
    recovery: Option<Reading>,
}

const COUNTS: [&str; 6] = ["scheduled", "ok", "timed_out", "failed", "reads", "writes"];
const EXPLAINING: [Metric; 10] = [
    Metric::LostShare,
    Metric::Utilisation,
    Metric::WriteMessages,
    Metric::ReadHops,
    Metric::WriteHops,
    Metric::DirtyReadShare,
    Metric::CollisionShare,
    Metric::SlotsTaken,
    Metric::SlotsTakenPeak,
    Metric::Retries,
];
const LATENCIES: [&str; 14] = [
    "mean_us",
    "p50_us",
    "p99_us",
    "p999_us",
    "max_us",
    "send_lag_p99_us",
    "read_p50_us",
    "read_p99_us",
    "read_p999_us",
    "write_p50_us",
    "write_p99_us",
    "write_p999_us",
    "from_send_p50_us",
    "from_send_p99_us",
];

impl<'a> Row<'a> {
    fn new(record: &'a TrialRecord) -> Self {
        let t = record.measurement.totals();
        let at = |histogram: &Histogram, ok: u64, percents: &[f64]| -> Vec<Option<Micros>> {
            percents.iter().map(|percent| Latency::new(histogram, ok).at(*percent)).collect()
        };
        let latencies = [
            vec![Latency::new(&t.all, t.ok).mean()],
            at(&t.all, t.ok, &[50.0, 99.0, 99.9, 100.0]),
            at(&t.send_lag, t.scheduled, &[99.0]),
            at(&t.reads, t.ok - t.writes_ok, &[50.0, 99.0, 99.9]),
            at(&t.writes, t.writes_ok, &[50.0, 99.0, 99.9]),
            at(&t.from_send, t.ok, &[50.0, 99.0]),
        ];
        let counts = [t.scheduled, t.ok, t.timed_out, t.failed, t.reads.len(), t.writes.len()];
        let point = Point::new(vec![record]);
        Self {
            record,
            counts,
            latencies: latencies.concat(),
            recovery: point.metric(Metric::RecoveryMs),
            point,
        }
    }

    fn lower_bounds(&self) -> Option<String> {
        let bounds = LATENCIES
            .iter()
            .zip(&self.latencies)
            .filter(|(_, value)| value.is_some_and(|value| value.is_bound));
        Some(bounds.map(|(name, _)| *name).collect::<Vec<_>>().join(" ")).filter(|names| !names.is_empty())
    }
}

fn summary(results: &Results) -> Table {
    let rows: Vec<Row<'_>> = results.trials.iter().map(Row::new).collect();
    let mut table = Columns::of(&rows);
    table.text("trial", |row| Some(row.record.trial.id.clone()));
    table.text("protocol", |row| Some(row.record.trial.settings.protocol.clone()));
    table.count("replicas", |row| row.record.trial.settings.replicas.into());
    table.count("repeat", |row| row.record.trial.repeat.into());
    let experiment = &results.manifest.experiment;
    for (index, key) in experiment
        .swept
        .iter()
        .enumerate()
        .filter(|(_, key)| !matches!(key.as_str(), "protocol" | "replicas"))
    {
        let all = |wanted: fn(&Setting) -> bool| {
            experiment.trials.iter().all(|trial| trial.swept.get(index).is_some_and(wanted))
        };
        let number = |row: &Row<'_>| row.record.trial.swept.get(index)?.number();
        if key == "seed" || all(|value| matches!(value, Setting::Number(_, Unit::Count | Unit::Bytes))) {
            table.count(key, |row| number(row).unwrap_or_default() as u64);
        } else if all(|value| value.number().is_some()) {
            table.exact(key, number);
        } else {
            table.text(key, |row| row.record.trial.swept.get(index).map(Setting::to_string));
        }
    }
    table.number("offered_rps", |row| row.record.offered_rps);
    table.number("goodput_rps", |row| Some(row.record.measurement.goodput_rps()));
    for (index, name) in COUNTS.iter().enumerate() {
        table.count(name, |row| row.counts[index]);
    }
    for (index, name) in LATENCIES.iter().enumerate() {
        table.number(name, |row| row.latencies[index].map(|value| value.us));
    }
    table.text("lower_bounds", Row::lower_bounds);
    table.bounds("goodput_rps", 1.0, |row| row.point.bounds(Metric::GoodputRps));
    for (kind, prefix) in ["", "read_", "write_"].into_iter().enumerate() {
        for (percent, name) in ["p50_us", "p99_us", "p999_us"].into_iter().enumerate() {
            table.bounds(&format!("{prefix}{name}"), 1e6, |row| row.point.latency_bounds(kind, percent));
        }
    }
    table.exact("duration_s", |row| Some(seconds(row.record.measurement.duration_ns)));
    table.number("completed_rps", |row| Some(row.record.measurement.completed_rps()));
    for metric in EXPLAINING {
        table.exact(metric.name(), |row| {
            row.point.metric(metric).map(|reading| (reading.value * 1e6).round() / 1e6)
        });
    }
    table.text("drops", |row| row.point.drops());
    table
        .number("recovery_ms", |row| row.recovery.filter(|time| !time.is_bound).map(|time| time.value * 1e3));
    table.answer("recovered", |row| row.recovery.map(|time| !time.is_bound));
    table.flag("saturated", |row| row.record.saturated());
    table.flag("unsteady", |row| row.record.unsteady());
    table.flag("valid", |row| row.record.invalid.is_none());
    table.text("invalid_reason", |row| row.record.invalid.clone());
    table.count("attempts", |row| row.record.broken_attempts.len() as u64 + 1);
    table.text("linearizable", |row| Some(row.record.linearizable().into()));
    table.text("switch_kind", |_| Some(results.manifest.switch.name().into()));
    table.flag("simulated", |_| results.manifest.simulated);
    table.flag("emulated", |row| !results.manifest.simulated && row.record.trial.settings.is_emulated());
    table.finish()
}

fn timeline(trials: &[TrialRecord]) -> Table {
    let mut rows = Vec::new();
    for record in trials {
        for (start, length, interval) in record.measurement.timeline() {
            let histogram = interval.latency();
            let latencies =
                [50.0, 99.0, 100.0].map(|percent| Latency::new(&histogram, interval.ok).at(percent));
            rows.push((record, start, length, interval, latencies));
        }
    }
    let mut table = Columns::of(&rows);
    table.text("trial", |(record, ..)| Some(record.trial.id.clone()));
    table.exact("start_s", |(_, start, ..)| Some(seconds(*start)));
    table.exact("length_s", |(_, _, length, ..)| Some(seconds(*length)));
    table.number("goodput_rps", |(_, _, length, interval, _)| Some(interval.ok as f64 / seconds(*length)));
    table.number("completed_rps", |(_, _, length, interval, _)| {
        Some(interval.completed as f64 / seconds(*length))
    });
    table.count("scheduled", |(.., interval, _)| interval.ok + interval.timed_out + interval.failed);
    table.count("ok", |(.., interval, _)| interval.ok);
    table.count("timed_out", |(.., interval, _)| interval.timed_out);
    table.count("failed", |(.., interval, _)| interval.failed);
    for (index, name) in ["p50_us", "p99_us", "max_us"].iter().enumerate() {
        table.number(name, |(.., latencies)| latencies[index].map(|value| value.us));
    }
    table.finish()
}

fn probes(trials: &[TrialRecord]) -> Table {
    let rows: Vec<(&TrialRecord, &Probe)> =
        trials.iter().flat_map(|record| record.probes.iter().map(move |probe| (record, probe))).collect();
    let mut table = Columns::of(&rows);
    table.text("trial", |(record, _)| Some(record.trial.id.clone()));
    table.number("offered_rps", |(_, probe)| Some(probe.offered_rps));
    table.number("goodput_rps", |(_, probe)| Some(probe.goodput_rps));
    table.number("p50_us", |(_, probe)| probe.p50_us);
    table.number("p99_us", |(_, probe)| probe.p99_us);
    for (place, (name, scale)) in
        [("goodput_rps", 1.0), ("p50_us", 1e6), ("p99_us", 1e6)].into_iter().enumerate()
    {
        table.bounds(name, scale, |(_, probe)| probe.bounds[place]);
    }
    table.flag("holds", |(_, probe)| probe.holds);
    table.flag("valid", |(_, probe)| probe.valid);
    table.text("linearizable", |(_, probe)| Some(probe.linearizable.clone()));
    table.finish()
}
