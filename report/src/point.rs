//! One point of a sweep, with its repeats merged. A point keeps estimates and no records, so that
//! thousands fit in memory.

use netlr_api::Access;
use netlr_loadgen::{Batches, Packed, loss_bounds};
use netlr_plan::units::seconds;
use netlr_plan::{Claim, Metric, Setting, Test, Trial, Unit};

use crate::counters::Counts;
use crate::estimate::{Caveat, Estimate};
use crate::evidence::Evidence;
use crate::format::rounded;
use crate::{Probe, TrialRecord, goodput, recovery};

/// The percentiles that have a confidence interval.
pub(crate) const PERCENTS: [f64; 3] = [50.0, 99.0, 99.9];
/// The kinds of operation that have their own percentiles: all, reads and writes.
pub(crate) const KINDS: [Option<Access>; 3] = [None, Some(Access::Read), Some(Access::Write)];

/// For a metric that is a percentile, returns its indices in [`KINDS`] and [`PERCENTS`].
pub(crate) fn percentile_of(metric: Metric) -> Option<(usize, usize)> {
    match metric {
        Metric::P50Us => Some((0, 0)),
        Metric::P99Us => Some((0, 1)),
        Metric::P999Us => Some((0, 2)),
        Metric::ReadP50Us => Some((1, 0)),
        Metric::ReadP99Us => Some((1, 1)),
        Metric::WriteP50Us => Some((2, 0)),
        Metric::WriteP99Us => Some((2, 1)),
        _ => None,
    }
}

/// Returns a key that the repeats of one point share, and no other trial of the experiment has.
pub(crate) fn point_key(trial: &Trial) -> String {
    format!("{:?}", trial.swept)
}

/// One interval of a trial's window.
pub(crate) struct TimelineEntry {
    /// The interval's middle, in seconds.
    pub time: f64,
    pub completed_rps: f64,
    pub p50: Estimate,
    pub p99: Estimate,
    pub max: Estimate,
}

pub(crate) struct Point<'a> {
    /// The first repeat, as it was planned.
    pub trial: &'a Trial,
    pub repeats: usize,
    pub ok: u64,
    pub scheduled: u64,
    /// The mean offered rate, or `None` for a closed loop.
    pub offered_rps: Option<f64>,
    pub valid: bool,
    pub saturated: bool,
    pub unsteady: bool,
    /// The checker's worst answer on any repeat.
    pub linearizable: &'static str,
    /// Why some repeat has no result that a test could pass on.
    pub unusable: Option<Caveat>,
    pub evidence: Evidence,
    /// The first repeat's probes. Each repeat does its own search, so probes cannot be merged.
    pub probes: Vec<Probe>,
    /// The first repeat's timeline.
    pub timeline: Vec<TimelineEntry>,
    /// The latency percentiles, indexed as [`KINDS`] and then as [`PERCENTS`].
    pub percentiles: [[Estimate; 3]; 3],
    /// An estimate for each metric, in the order of [`Metric::all`].
    estimates: Vec<Estimate>,
    phases: Vec<(Test, Vec<Estimate>)>,
    latencies: Packed,
}

fn timeline(record: &TrialRecord) -> Vec<TimelineEntry> {
    let entries = record
        .measurement
        .timeline()
        .map(|(start, length, interval)| {
            let latencies = interval.latency();
            TimelineEntry {
                time: seconds(start) + seconds(length) / 2.0,
                completed_rps: interval.completed as f64 / seconds(length),
                p50: Estimate::percentile(&latencies, interval.ok, 50.0),
                p99: Estimate::percentile(&latencies, interval.ok, 99.0),
                max: Estimate::percentile(&latencies, interval.ok, 100.0),
            }
        });
    entries.collect()
}

/// Estimates a percentile from the merged histogram, because an average of percentiles is not a
/// percentile.
fn percentile(batches: &Batches, percent: f64) -> Estimate {
    let interval = batches.bounds(percent).map(|nanos| nanos.divided_by(1e9));
    Estimate::percentile(batches.all(), batches.ok(), percent).with_interval(interval)
}

impl<'a> Point<'a> {
    /// Merges the `repeats`, of which there is at least one. The point also keeps the phases that
    /// any of the `claims` tests.
    pub fn new(trial: &'a Trial, repeats: &[TrialRecord], claims: &[Claim]) -> Self {
        let measurements: Vec<_> = repeats.iter().map(|record| &record.measurement).collect();
        let batches = KINDS.map(|kind| Batches::new(measurements.iter().copied(), kind));
        let all = &batches[0];
        let ok = all.ok();
        let scheduled = all.all().len();
        let counts = Counts(repeats);

        // A search that found no rate has only the latency of some probe, which is no result.
        let search_failure = repeats.iter().find_map(TrialRecord::search_failure);
        let latency = |measured: Estimate| search_failure.map_or(measured, Estimate::Absent);
        let percentiles = batches
            .each_ref()
            .map(|kind| PERCENTS.map(|at| latency(percentile(kind, at))));
        let estimate = |metric: Metric| match (metric, percentile_of(metric)) {
            (_, Some((kind, percent))) => percentiles[kind][percent],
            (Metric::GoodputRps, _) => goodput::estimate(repeats),
            (Metric::LostShare, _) => {
                let share = (scheduled > 0).then(|| (scheduled - ok) as f64 / scheduled as f64);
                Estimate::counted(share).with_interval(Some(loss_bounds(&measurements)))
            }
            (Metric::MeanUs, _) => {
                let interval = all.mean_bounds().map(|nanos| nanos.divided_by(1e9));
                latency(Estimate::mean(all.all(), ok).with_interval(interval))
            }
            (Metric::RecoveryMs, _) => recovery::estimate(repeats),
            _ => counts.estimate(metric),
        };

        let mut phases: Vec<(Test, Vec<Estimate>)> = Vec::new();
        if !trial.settings.faults.is_empty() {
            for claim in claims {
                let is_known = phases.iter().any(|(test, _)| *test == claim.test);
                if !is_known && let Some(estimates) = recovery::phases(repeats, &claim.test) {
                    phases.push((claim.test.clone(), estimates));
                }
            }
        }
        let offered: Option<f64> = repeats.iter().map(|record| record.offered_rps).sum();
        let served_nothing = measurements.iter().any(|measurement| measurement.ok() == 0);
        let has_answer = |answer: &&str| {
            repeats
                .iter()
                .any(|record| record.linearizable() == *answer)
        };
        let worst_answer = ["no", "unknown", "unchecked", "authentic", "regular"]
            .into_iter()
            .find(has_answer);
        Self {
            trial,
            repeats: repeats.len(),
            ok,
            scheduled,
            offered_rps: offered.map(|sum| sum / repeats.len() as f64),
            valid: repeats.iter().all(|record| record.invalid.is_none()),
            saturated: repeats.iter().any(TrialRecord::saturated),
            unsteady: repeats.iter().any(TrialRecord::unsteady),
            linearizable: worst_answer.unwrap_or("yes"),
            unusable: search_failure.or(served_nothing.then_some(Caveat::NothingServed)),
            evidence: Evidence::new(repeats),
            probes: repeats[0].probes.clone(),
            timeline: timeline(&repeats[0]),
            percentiles,
            estimates: Metric::all().map(estimate).collect(),
            phases,
            latencies: Packed::new(all.all()),
        }
    }

    pub fn protocol(&self) -> &'a str {
        &self.trial.settings.protocol
    }

    pub fn swept(&self) -> &'a [Setting] {
        &self.trial.swept
    }

    pub fn is_search(&self) -> bool {
        !self.probes.is_empty()
    }

    /// Whether the point is a search that found no rate.
    pub fn has_no_rate(&self) -> bool {
        self.estimate(Metric::GoodputRps).value().is_none()
    }

    pub fn estimate(&self, metric: Metric) -> Estimate {
        self.estimates[metric as usize]
    }

    /// Returns the estimate that a verdict uses. A verdict must be able to fail when a value is
    /// absent because the system did badly. So if all operations were lost, their latency is at
    /// least the timeout, and if no rate holds, the goodput is 0.
    pub fn judged(&self, metric: Metric) -> Estimate {
        match self.estimate(metric) {
            Estimate::Absent(Caveat::NothingServed) => Estimate::at_least(
                seconds(self.trial.settings.load.timeout_ns),
                Caveat::AmongLost,
            ),
            Estimate::Absent(Caveat::NoRateHolds) if metric == Metric::GoodputRps => {
                Estimate::exact(0.0)
            }
            estimate => estimate,
        }
    }

    /// Returns the latency of all operations at each of these percentiles.
    pub fn spectrum(&self, percents: &[f64]) -> Vec<Estimate> {
        let latencies = self.latencies.open();
        let at = |percent: &f64| match self.estimate(Metric::P50Us) {
            absent @ Estimate::Absent(_) => absent,
            _ => Estimate::percentile(&latencies, self.ok, *percent),
        };
        percents.iter().map(at).collect()
    }

    /// Returns the goodput of each phase between faults, as a claim's `test` needs it.
    pub fn phases(&self, test: &Test) -> &[Estimate] {
        self.phases
            .iter()
            .find(|(tested, _)| tested == test)
            .map_or(&[], |(_, phases)| phases)
    }

    /// Summarises on one line the metrics and counters that may explain the point's result.
    pub fn explanation(&self) -> String {
        let phrase = |metric: Metric, words: &str| {
            let value = self.estimate(metric).value().filter(|value| *value > 0.0)?;
            Some(words.replace("{}", &rounded(value, metric.unit())))
        };
        let goodput = match self.estimate(Metric::GoodputRps) {
            Estimate::Exact { value, .. } => format!("goodput {}", rounded(value, Unit::PerSecond)),
            Estimate::AtLeast { value, .. } => {
                format!("goodput ≥{}", rounded(value, Unit::PerSecond))
            }
            Estimate::Absent(why) => why.reason().into(),
        };
        let parts = [
            Some(goodput),
            phrase(Metric::LostShare, "{} lost"),
            phrase(Metric::Utilisation, "the busiest server is {} busy"),
            phrase(
                Metric::WriteMessages,
                "{} messages there for each write answered",
            ),
            phrase(Metric::WriteHops, "{} hops a write"),
            phrase(Metric::DirtyReadShare, "{} of reads are of dirty keys"),
            phrase(Metric::CollisionShare, "{} of writes meet a taken slot"),
            self.evidence.incidents.clone(),
            self.evidence
                .drops
                .as_ref()
                .map(|drops| format!("dropped: {drops}")),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
    }
}
