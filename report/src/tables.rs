//! `summary`, `points`, `timeline`, `probes` and `claims`, as CSV and Parquet.

use std::path::Path;

use anyhow::Result;
use netlr_loadgen::Histogram;
use netlr_plan::units::seconds;
use netlr_plan::{Experiment, Metric, Setting, Trial, Unit};
use rayon::prelude::*;

use crate::folder::Results;
use crate::point::{KINDS, Latency, Micros, Point, Reading};
use crate::table::{Columns, Table};
use crate::{Digest, Manifest, Probe, TrialRecord};

pub(crate) const POINTS: &str = "points.csv";

/// Returns the summary and the points.
pub(crate) fn write(directory: &Path, results: &Results, points: &[Point<'_>]) -> Result<[Table; 2]> {
    let (summary, points) = (summary(results), merged(&results.manifest, points));
    summary.write_csv(&directory.join("summary.csv"))?;
    summary.write_parquet(&directory.join("summary.parquet"))?;
    points.write_csv(&directory.join(POINTS))?;
    timeline(&results.trials).write_parquet(&directory.join("timeline.parquet"))?;
    if results.trials.iter().any(|record| !record.probes.is_empty()) {
        probes(&results.trials).write_csv(&directory.join("probes.csv"))?;
    }
    Ok([summary, points])
}

/// From a metric's own unit to its column's.
pub(crate) fn column_factor(name: &str) -> f64 {
    [("_us", 1e6), ("_ms", 1e3)]
        .into_iter()
        .find(|(end, _)| name.ends_with(end))
        .map_or(1.0, |(_, factor)| factor)
}

pub(crate) fn claims(digests: &[Digest]) -> Table {
    let rows: Vec<_> =
        digests.iter().flat_map(|digest| digest.judgements.iter().map(move |one| (digest, one))).collect();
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
    table.finish()
}

pub(crate) fn write_claims(directory: &Path, digests: &[Digest]) -> Result<()> {
    match digests.iter().all(|digest| digest.judgements.is_empty()) {
        true => Ok(()),
        false => claims(digests).write_csv(&directory.join("claims.csv")),
    }
}

/// A column for each swept key that has none yet.
fn swept<'a, R>(table: &mut Columns<'a, R>, experiment: &Experiment, trial: impl Fn(&'a R) -> &'a Trial) {
    let keys = experiment.swept.iter().enumerate();
    for (index, key) in keys.filter(|(_, key)| !matches!(key.as_str(), "protocol" | "replicas")) {
        let all = |wanted: fn(&Setting) -> bool| {
            experiment.trials.iter().all(|trial| trial.swept.get(index).is_some_and(wanted))
        };
        let number = |row: &'a R| trial(row).swept.get(index)?.number();
        if key == "seed" || all(|value| matches!(value, Setting::Number(_, Unit::Count | Unit::Bytes))) {
            table.count(key, |row| number(row).unwrap_or_default() as u64);
        } else if all(|value| value.number().is_some()) {
            table.exact(key, number);
        } else {
            table.text(key, |row| trial(row).swept.get(index).map(Setting::to_string));
        }
    }
}

/// A row for each point, over its repeats.
fn merged(manifest: &Manifest, points: &[Point<'_>]) -> Table {
    let readings = |point: &Point<'_>| {
        Metric::all().map(|metric| (point.metric(metric), point.bounds(metric))).collect()
    };
    let readings: Vec<Vec<_>> = points.par_iter().map(readings).collect();
    let rows: Vec<_> = points.iter().zip(readings).collect();
    let (mut table, experiment) = (Columns::of(&rows), &manifest.experiment);
    table.text("protocol", |(point, _)| Some(point.protocol().into()));
    table.text("variant", |(point, _)| {
        let mut parts: Vec<String> = (experiment.swept.iter().zip(point.swept()))
            .filter(|(key, _)| *key != "protocol")
            .map(|(key, value)| format!("{key} {value}"))
            .collect();
        parts.sort();
        Some(parts.join(", "))
    });
    table.count("replicas", |(point, _)| point.first().trial.settings.replicas.into());
    swept(&mut table, experiment, |(point, _)| &point.first().trial);
    table.count("repeats", |(point, _)| point.repeats.len() as u64);
    table.number("offered_rps", |(point, _)| point.offered_rps());
    for (index, metric) in Metric::all().enumerate() {
        let factor = column_factor(metric.name());
        table.fine(metric.name(), |(_, all)| Some(all[index].0?.value * factor));
        if Point::has_bounds(metric) {
            table.bounds(metric.name(), factor, |(_, all)| all[index].1);
        }
    }
    table.text("lower_bounds", |(_, all)| {
        let bounds =
            Metric::all().zip(all).filter(|(_, (reading, _))| reading.is_some_and(|one| one.is_bound));
        Some(bounds.map(|(metric, _)| metric.name()).collect::<Vec<_>>().join(" "))
    });
    table.flag("saturated", |(point, _)| point.saturated());
    table.flag("valid", |(point, _)| point.valid());
    table.text("linearizable", |(point, _)| Some(point.linearizable().into()));
    table.text("origin", |_| Some(manifest.provenance()));
    table.finish()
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
const EXPLAINING: [Metric; 12] = [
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
    Metric::LinkBytes,
    Metric::ByteSkew,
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
        // Here, where each row has a thread. The point keeps them.
        (0..KINDS.len()).for_each(|kind| _ = point.latency_bounds(kind, 0));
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
    let rows: Vec<Row<'_>> = results.trials.par_iter().map(Row::new).collect();
    let mut table = Columns::of(&rows);
    table.text("trial", |row| Some(row.record.trial.id.clone()));
    table.text("protocol", |row| Some(row.record.trial.settings.protocol.clone()));
    table.count("replicas", |row| row.record.trial.settings.replicas.into());
    table.count("repeat", |row| row.record.trial.repeat.into());
    swept(&mut table, &results.manifest.experiment, |row| &row.record.trial);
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
    let rows = trials.par_iter().flat_map_iter(|record| {
        record.measurement.timeline().map(move |(start, length, interval)| {
            let histogram = interval.latency();
            let latencies =
                [50.0, 99.0, 100.0].map(|percent| Latency::new(&histogram, interval.ok).at(percent));
            (record, start, length, interval, latencies)
        })
    });
    let rows: Vec<_> = rows.collect();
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
