//! One point of a sweep, with its repeats merged.

use std::sync::OnceLock;

use netlr_loadgen::{Batches, Bounds, Histogram, Outage, Packed, goodput_bounds, percentile};
use netlr_plan::units::seconds;
use netlr_plan::{Metric, Setting, group_by};
use netlr_protocols::Access;
use rayon::prelude::*;

use crate::TrialRecord;

/// The percentiles that have a confidence interval, of all operations, of reads and of writes.
pub(crate) const PERCENTS: [f64; 3] = [50.0, 99.0, 99.9];
pub(crate) const KINDS: [Option<Access>; 3] = [None, Some(Access::Read), Some(Access::Write)];

/// Its places in [`KINDS`] and [`PERCENTS`].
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

/// A latency in microseconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Micros {
    pub us: f64,
    /// It falls among the operations that did not succeed, so the truth is at least this.
    pub is_bound: bool,
}

/// A metric's value, in its unit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reading {
    pub value: f64,
    /// The truth is at least this.
    pub is_bound: bool,
}

impl Reading {
    pub fn exact(value: f64) -> Self {
        Self { value, is_bound: false }
    }
}

impl From<Micros> for Reading {
    fn from(Micros { us, is_bound }: Micros) -> Self {
        Self { value: us / 1e6, is_bound }
    }
}

pub(crate) struct Latency<'a> {
    histogram: &'a Histogram,
    ok: u64,
}

impl<'a> Latency<'a> {
    pub fn new(histogram: &'a Histogram, ok: u64) -> Self {
        Self { histogram, ok }
    }

    /// None if nothing succeeded: there is no latency to speak of.
    pub fn at(&self, percent: f64) -> Option<Micros> {
        (self.ok > 0).then(|| {
            let (value, rank) = percentile(self.histogram, percent);
            Micros { us: value as f64 / 1e3, is_bound: rank > self.ok }
        })
    }

    pub fn mean(&self) -> Option<Micros> {
        (self.ok > 0)
            .then(|| Micros { us: self.histogram.mean() / 1e3, is_bound: self.ok < self.histogram.len() })
    }
}

pub(crate) struct Point<'a> {
    /// Never empty.
    pub repeats: Vec<&'a TrialRecord>,
    pub ok: u64,
    pub scheduled: u64,
    pub goodput_rps: f64,
    writes_ok: u64,
    latency: Packed,
    reads: Packed,
    writes: Packed,
    /// In seconds, by kind and by percentile.
    bounds: [OnceLock<[Option<Bounds>; 3]>; 3],
}

impl<'a> Point<'a> {
    pub fn new(repeats: Vec<&'a TrialRecord>) -> Self {
        let (mut ok, mut writes_ok, mut scheduled, mut goodput) = (0, 0, 0, 0.0);
        let [mut latency, mut reads, mut writes]: [Packed; 3] = Default::default();
        for record in &repeats {
            let totals = record.measurement.totals();
            ok += totals.ok;
            writes_ok += totals.writes_ok;
            scheduled += totals.scheduled;
            goodput += record.measurement.goodput_rps();
            latency.merge(&Packed::new(&totals.all));
            reads.merge(&Packed::new(&totals.reads));
            writes.merge(&Packed::new(&totals.writes));
        }
        Self {
            goodput_rps: goodput / repeats.len() as f64,
            repeats,
            ok,
            writes_ok,
            scheduled,
            latency,
            reads,
            writes,
            bounds: Default::default(),
        }
    }

    pub fn first(&self) -> &'a TrialRecord {
        self.repeats[0]
    }

    pub fn protocol(&self) -> &'a str {
        &self.first().trial.settings.protocol
    }

    pub fn swept(&self) -> &'a [Setting] {
        &self.first().trial.swept
    }

    /// From the merged histogram. An average of percentiles would be no percentile.
    pub fn percentiles(&self, percents: impl IntoIterator<Item = f64>) -> Vec<Option<Micros>> {
        let histogram = self.latency.open();
        percents.into_iter().map(|percent| Latency::new(&histogram, self.ok).at(percent)).collect()
    }

    /// With how many succeeded, by a place in [`KINDS`].
    fn of_kind(&self, kind: usize) -> (&Packed, u64) {
        [(&self.latency, self.ok), (&self.reads, self.ok - self.writes_ok), (&self.writes, self.writes_ok)]
            [kind]
    }

    /// The metric for a verdict. Where all operations were lost, their latency is at least the timeout.
    pub fn judged(&self, metric: Metric) -> Option<Reading> {
        self.metric(metric).or_else(|| {
            let kind = if metric == Metric::MeanUs { 0 } else { percentile_of(metric)?.0 };
            let timeout = seconds(self.first().trial.settings.load.timeout_ns);
            (!self.of_kind(kind).0.open().is_empty()).then_some(Reading { value: timeout, is_bound: true })
        })
    }

    pub fn metric(&self, metric: Metric) -> Option<Reading> {
        if let Some((kind, percent)) = percentile_of(metric) {
            let (latency, ok) = self.of_kind(kind);
            return Latency::new(&latency.open(), ok).at(PERCENTS[percent]).map(Reading::from);
        }
        match metric {
            Metric::GoodputRps => Some(Reading::exact(self.goodput_rps)),
            Metric::LostShare => (self.scheduled > 0)
                .then(|| Reading::exact((self.scheduled - self.ok) as f64 / self.scheduled as f64)),
            Metric::MeanUs => Latency::new(&self.latency.open(), self.ok).mean().map(Reading::from),
            Metric::RecoveryMs => self.recovery(),
            _ => self.counted(metric).map(Reading::exact),
        }
    }

    /// By places in [`KINDS`] and [`PERCENTS`].
    pub fn latency_bounds(&self, kind: usize, percent: usize) -> Option<Bounds> {
        let all = || {
            let batches = Batches::new(self.repeats.iter().map(|record| &record.measurement), KINDS[kind]);
            PERCENTS.map(|percent| {
                batches
                    .bounds(percent)
                    .map(|Bounds { low, high }| Bounds { low: low / 1e9, high: high / 1e9 })
            })
        };
        self.bounds[kind].get_or_init(all)[percent]
    }

    /// A metric's 95% confidence interval, if it has one.
    pub fn bounds(&self, metric: Metric) -> Option<Bounds> {
        match metric {
            Metric::GoodputRps => {
                let bounds = goodput_bounds(
                    &self.repeats.iter().map(|record| &record.measurement).collect::<Vec<_>>(),
                    &self.first().trial.settings.load,
                )?;
                // A search knows its limit only up to the next rate that it tried.
                let step = self.repeats.iter().map(|record| record.search_step()).sum::<f64>()
                    / self.repeats.len() as f64;
                Some(Bounds { high: bounds.high + step, ..bounds })
            }
            _ => percentile_of(metric).and_then(|(kind, percent)| self.latency_bounds(kind, percent)),
        }
    }

    pub fn has_bounds(metric: Metric) -> bool {
        metric == Metric::GoodputRps || percentile_of(metric).is_some()
    }

    /// How far the further end of the interval is, as a share of the figure.
    pub fn reach(&self, metric: Metric) -> Option<f64> {
        Some(self.bounds(metric)?.reach(self.metric(metric)?.value)).filter(|reach| reach.is_finite())
    }

    /// The worst of its repeats. Where an outage outlasts the window, what is left of that is a bound.
    fn recovery(&self) -> Option<Reading> {
        let faults = &self.first().trial.settings.faults;
        let left = self.first().measurement.duration_ns.saturating_sub(faults.last()?.end_ns());
        let mut worst = Reading::exact(0.0);
        for record in &self.repeats {
            match record.measurement.outage(faults)? {
                Outage::Ended(time) => worst.value = worst.value.max(seconds(time)),
                Outage::Lasting => worst = Reading { value: worst.value.max(seconds(left)), is_bound: true },
            }
        }
        Some(worst)
    }

    pub fn offered_rps(&self) -> Option<f64> {
        let sum: Option<f64> = self.repeats.iter().map(|record| record.offered_rps).sum();
        sum.map(|sum| sum / self.repeats.len() as f64)
    }

    pub fn saturated(&self) -> bool {
        self.repeats.iter().any(|record| record.saturated())
    }

    pub fn valid(&self) -> bool {
        self.repeats.iter().all(|record| record.invalid.is_none())
    }

    /// The worst of its repeats.
    pub fn linearizable(&self) -> &'static str {
        let any = |answer: &&str| self.repeats.iter().any(|record| record.linearizable() == *answer);
        ["no", "unknown", "unchecked", "authentic", "regular"].into_iter().find(any).unwrap_or("yes")
    }
}

pub(crate) fn merge_repeats(trials: &[TrialRecord]) -> Vec<Point<'_>> {
    group_by(trials, |record| format!("{:?}", record.trial.swept))
        .into_par_iter()
        .map(|(_, repeats)| Point::new(repeats))
        .collect()
}
