//! Defines the columns of the tables `summary`, `points`, `timeline` and `probes`.

use netlr_api::Nanos;
use netlr_loadgen::{Histogram, Interval};
use netlr_plan::units::seconds;
use netlr_plan::{Experiment, Metric, Setting, Trial, Unit, group_by};
use rayon::prelude::*;

use crate::estimate::{Caveat, Estimate};
use crate::point::{Point, TimelineEntry};
use crate::table::{Columns, Table, column_factor};
use crate::{Manifest, Probe, TrialRecord};

/// A trial's record, and its estimates as a point of one repeat.
pub(crate) type Measured<'a> = (TrialRecord, Point<'a>);

/// Adds a column for each swept key, except `protocol` and `replicas`, which always have one.
fn add_swept_columns<'a, R>(
    table: &mut Columns<'a, R>,
    experiment: &Experiment,
    trial: impl Fn(&'a R) -> &'a Trial,
) {
    let keys = experiment.swept.iter().enumerate();
    for (index, key) in keys.filter(|(_, key)| !matches!(key.as_str(), "protocol" | "replicas")) {
        // The column's type comes from all planned trials, so that it is the same in every batch of
        // rows.
        let all = |wanted: fn(&Setting) -> bool| {
            experiment
                .trials
                .iter()
                .all(|trial| trial.swept.get(index).is_some_and(wanted))
        };
        let number = |row: &'a R| trial(row).swept.get(index)?.number();
        if key == "seed"
            || all(|value| matches!(value, Setting::Number(_, Unit::Count | Unit::Bytes)))
        {
            table.count(key, |row| number(row).unwrap_or_default() as u64);
        } else if all(|value| value.number().is_some()) {
            table.exact(key, number);
        } else {
            table.text(key, |row| {
                trial(row).swept.get(index).map(Setting::to_string)
            });
        }
    }
}

/// Lists the names of the estimates that are only lower bounds.
fn lower_bounds<'a>(estimates: impl Iterator<Item = (&'a str, Estimate)>) -> String {
    let names: Vec<&str> = estimates
        .filter(|(_, estimate)| estimate.is_lower_bound())
        .map(|(name, _)| name)
        .collect();
    names.join(" ")
}

/// Explains why any of a point's metrics is a lower bound or absent, as in `p99_us p999_us: a lower
/// bound, because ...`.
fn caveats(point: &Point<'_>) -> Option<String> {
    let explained = Metric::all()
        .filter_map(|metric| Some((metric.name(), point.estimate(metric).explanation()?)));
    let sentence = |(explanation, metrics): (String, Vec<(&str, String)>)| {
        let names: Vec<&str> = metrics.iter().map(|(name, _)| *name).collect();
        format!("{}: {explanation}", names.join(" "))
    };
    let sentences: Vec<String> = group_by(explained, |(_, text)| text.clone())
        .into_iter()
        .map(sentence)
        .collect();
    (!sentences.is_empty()).then(|| sentences.join("; "))
}

/// Builds a table with a row for each point, over its merged repeats.
pub(crate) fn points(manifest: &Manifest, points: &[Point<'_>]) -> Table {
    let experiment = &manifest.experiment;
    let mut table = Columns::of(points);
    table.text("protocol", |point| Some(point.protocol().into()));
    table.text("variant", |point| {
        let mut parts: Vec<String> = (experiment.swept.iter().zip(point.swept()))
            .filter(|(key, _)| *key != "protocol")
            .map(|(key, value)| format!("{key} {value}"))
            .collect();
        parts.sort();
        Some(parts.join(", "))
    });
    table.count("replicas", |point| point.trial.settings.replicas.into());
    add_swept_columns(&mut table, experiment, |point| point.trial);
    table.count("repeats", |point| point.repeats as u64);
    table.number("offered_rps", |point| point.offered_rps);
    for metric in Metric::all() {
        let name = metric.name();
        let factor = column_factor(name);
        table.significant(name, |point| Some(point.estimate(metric).value()? * factor));
        match metric.unit() {
            _ if matches!(metric, Metric::RecoveryMs | Metric::SlotsTakenPeak) => {}
            Unit::Seconds | Unit::PerSecond => {
                table.bounds(name, factor, |point| point.estimate(metric).interval())
            }
            _ => table.significant_bounds(name, |point| point.estimate(metric).interval()),
        }
    }
    table.text("lower_bounds", |point| {
        Some(lower_bounds(
            Metric::all().map(|metric| (metric.name(), point.estimate(metric))),
        ))
    });
    table.flag("saturated", |point| point.saturated);
    table.flag("valid", |point| point.valid);
    table.text("linearizable", |point| Some(point.linearizable.into()));
    table.text("origin", |_| Some(manifest.provenance()));
    table.text("loss_cause", |point| {
        point.evidence.loss_cause.map(String::from)
    });
    table.text("caveats", caveats);
    table.finish()
}

/// A trial's row of the summary, without the histograms that its values came from.
struct SummaryRow<'a> {
    record: &'a TrialRecord,
    point: &'a Point<'a>,
    counts: [u64; COUNTS.len()],
    /// The latencies, in the order of [`LATENCIES`].
    latencies: Vec<Estimate>,
}

const COUNTS: [&str; 6] = ["scheduled", "ok", "timed_out", "failed", "reads", "writes"];
/// The metrics that help to explain a trial's goodput and latency.
const EXPLANATORY_METRICS: [Metric; 12] = [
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

impl<'a> SummaryRow<'a> {
    fn new((record, point): &'a Measured<'a>) -> Self {
        let totals = record.measurement.totals();
        let at = |latencies: &Histogram, ok: u64, percent: f64| match record.search_failure() {
            Some(why) => Estimate::Absent(why),
            None => Estimate::percentile(latencies, ok, percent),
        };
        let [all, reads, writes] = &point.percentiles;
        let latencies = [
            &[point.estimate(Metric::MeanUs)][..],
            all,
            &[
                at(&totals.all, totals.ok, 100.0),
                at(&totals.send_lag, totals.scheduled, 99.0),
            ],
            reads,
            writes,
            &[
                at(&totals.from_send, totals.ok, 50.0),
                at(&totals.from_send, totals.ok, 99.0),
            ],
        ];
        let counts = [
            totals.scheduled,
            totals.ok,
            totals.timed_out,
            totals.failed,
            totals.reads.len(),
            totals.writes.len(),
        ];
        Self {
            record,
            point,
            counts,
            latencies: latencies.concat(),
        }
    }

    fn lower_bounds(&self) -> Option<String> {
        let goodput = (
            Metric::GoodputRps.name(),
            self.point.estimate(Metric::GoodputRps),
        );
        let latencies = LATENCIES.into_iter().zip(self.latencies.iter().copied());
        Some(lower_bounds([goodput].into_iter().chain(latencies))).filter(|names| !names.is_empty())
    }
}

/// Builds a table with a row for each trial.
pub(crate) fn summary(manifest: &Manifest, trials: &[Measured<'_>]) -> Table {
    let rows: Vec<SummaryRow<'_>> = trials.par_iter().map(SummaryRow::new).collect();
    let mut table = Columns::of(&rows);
    table.text("trial", |row| Some(row.record.trial.id.clone()));
    table.text("protocol", |row| {
        Some(row.record.trial.settings.protocol.clone())
    });
    table.count("replicas", |row| row.record.trial.settings.replicas.into());
    table.count("repeat", |row| row.record.trial.repeat.into());
    add_swept_columns(&mut table, &manifest.experiment, |row| &row.record.trial);
    table.number("offered_rps", |row| row.record.offered_rps);
    table.number("goodput_rps", |row| {
        row.point.estimate(Metric::GoodputRps).value()
    });
    for (index, name) in COUNTS.iter().enumerate() {
        table.count(name, |row| row.counts[index]);
    }
    for (index, name) in LATENCIES.iter().enumerate() {
        table.number(name, |row| micros(row.latencies[index]));
    }
    table.text("lower_bounds", SummaryRow::lower_bounds);
    table.bounds("goodput_rps", 1.0, |row| {
        row.point.estimate(Metric::GoodputRps).interval()
    });
    for (kind, prefix) in ["", "read_", "write_"].into_iter().enumerate() {
        for (percent, name) in ["p50_us", "p99_us", "p999_us"].into_iter().enumerate() {
            table.bounds(&format!("{prefix}{name}"), 1e6, |row| {
                row.point.percentiles[kind][percent].interval()
            });
        }
    }
    table.exact("duration_s", |row| {
        Some(seconds(row.record.measurement.duration_ns))
    });
    table.number("completed_rps", |row| {
        Some(row.record.measurement.completed_rps())
    });
    for metric in EXPLANATORY_METRICS {
        table.exact(metric.name(), |row| {
            row.point
                .estimate(metric)
                .value()
                .map(|value| (value * 1e6).round() / 1e6)
        });
    }
    table.text("drops", |row| row.point.evidence.drops.clone());
    table.number("recovery_ms", |row| {
        match row.point.estimate(Metric::RecoveryMs) {
            Estimate::Exact { value, .. } => Some(value * 1e3),
            _ => None,
        }
    });
    table.optional_flag("recovered", |row| {
        match row.point.estimate(Metric::RecoveryMs).caveat() {
            None => Some(true),
            Some(Caveat::NotRecovered) => Some(false),
            Some(_) => None,
        }
    });
    table.flag("saturated", |row| row.point.saturated);
    table.flag("unsteady", |row| row.point.unsteady);
    table.flag("valid", |row| row.record.invalid.is_none());
    table.text("invalid_reason", |row| row.record.invalid.clone());
    table.count("attempts", |row| {
        row.record.broken_attempts.len() as u64 + 1
    });
    table.text("linearizable", |row| Some(row.record.linearizable().into()));
    table.text("switch_kind", |_| Some(manifest.switch.name().into()));
    table.flag("simulated", |_| manifest.simulated);
    table.flag("emulated", |row| {
        !manifest.simulated && row.record.trial.settings.is_emulated()
    });
    table.text("loss_cause", |row| {
        row.point.evidence.loss_cause.map(String::from)
    });
    table.text("caveats", |row| caveats(row.point));
    table.finish()
}

fn micros(latency: Estimate) -> Option<f64> {
    latency.value().map(|seconds| seconds * 1e6)
}

/// Builds a table with a row for each interval of each trial.
pub(crate) fn timeline(trials: &[Measured<'_>]) -> Table {
    struct TimelineRow<'a> {
        trial: &'a str,
        start: Nanos,
        length: Nanos,
        interval: &'a Interval,
        entry: &'a TimelineEntry,
    }
    let mut rows = Vec::new();
    for (record, point) in trials {
        let intervals = record.measurement.timeline().zip(&point.timeline);
        for ((start, length, interval), entry) in intervals {
            rows.push(TimelineRow {
                trial: &record.trial.id,
                start,
                length,
                interval,
                entry,
            });
        }
    }
    let mut table = Columns::of(&rows);
    table.text("trial", |row| Some(row.trial.into()));
    table.exact("start_s", |row| Some(seconds(row.start)));
    table.exact("length_s", |row| Some(seconds(row.length)));
    table.number("goodput_rps", |row| {
        Some(row.interval.goodput() as f64 / seconds(row.length))
    });
    table.number("completed_rps", |row| {
        Some(row.interval.completed as f64 / seconds(row.length))
    });
    table.count("scheduled", |row| row.interval.scheduled());
    table.count("ok", |row| row.interval.ok);
    table.count("timed_out", |row| row.interval.timed_out);
    table.count("failed", |row| row.interval.failed);
    table.number("p50_us", |row| micros(row.entry.p50));
    table.number("p99_us", |row| micros(row.entry.p99));
    table.number("max_us", |row| micros(row.entry.max));
    table.finish()
}

/// Builds a table with a row for each probe of each search.
pub(crate) fn probes(trials: &[Measured<'_>]) -> Table {
    let rows: Vec<(&TrialRecord, &Probe)> = trials
        .iter()
        .flat_map(|(record, _)| record.probes.iter().map(move |probe| (record, probe)))
        .collect();
    let mut table = Columns::of(&rows);
    table.text("trial", |(record, _)| Some(record.trial.id.clone()));
    table.number("offered_rps", |(_, probe)| Some(probe.offered_rps));
    table.number("goodput_rps", |(_, probe)| Some(probe.goodput_rps));
    table.number("p50_us", |(_, probe)| probe.p50_us);
    table.number("p99_us", |(_, probe)| probe.p99_us);
    table.bounds("goodput_rps", 1.0, |(_, probe)| probe.bounds[0]);
    table.bounds("p50_us", 1e6, |(_, probe)| probe.bounds[1]);
    table.bounds("p99_us", 1e6, |(_, probe)| probe.bounds[2]);
    table.flag("holds", |(_, probe)| probe.holds);
    table.flag("valid", |(_, probe)| probe.valid);
    table.text("linearizable", |(_, probe)| {
        Some(probe.linearizable.clone())
    });
    table.flag("sure", |(_, probe)| probe.is_sure);
    table.significant("lost_share", |(_, probe)| probe.lost_share);
    table.finish()
}
