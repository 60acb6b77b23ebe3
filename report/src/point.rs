//! One point of a sweep, with its repeats merged.

use std::collections::HashMap;

use netlr_loadgen::{Histogram, Packed, percentile};
use netlr_plan::Setting;

use crate::TrialRecord;

/// A latency in microseconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Micros {
    pub us: f64,
    /// It falls among the operations that did not succeed, so the truth is at least this.
    pub is_bound: bool,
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
    latency: Packed,
}

impl<'a> Point<'a> {
    fn new(repeats: Vec<&'a TrialRecord>) -> Self {
        let (mut ok, mut scheduled, mut goodput, mut latency) = (0, 0, 0.0, Packed::default());
        for record in &repeats {
            let totals = record.measurement.totals();
            ok += totals.ok;
            scheduled += totals.scheduled;
            goodput += record.measurement.goodput_rps();
            latency.merge(&Packed::new(&totals.all));
        }
        Self { goodput_rps: goodput / repeats.len() as f64, repeats, ok, scheduled, latency }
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

    pub fn offered_rps(&self) -> Option<f64> {
        let sum: Option<f64> = self.repeats.iter().map(|record| record.offered_rps).sum();
        sum.map(|sum| sum / self.repeats.len() as f64)
    }

    pub fn valid(&self) -> bool {
        self.repeats.iter().all(|record| record.invalid.is_none())
    }

    /// The worst of its repeats.
    pub fn linearizable(&self) -> &'static str {
        let any = |answer: &&str| self.repeats.iter().any(|record| record.linearizable() == *answer);
        ["no", "unknown", "unchecked"].into_iter().find(any).unwrap_or("yes")
    }
}

pub(crate) fn merge_repeats(trials: &[TrialRecord]) -> Vec<Point<'_>> {
    group_by(trials, |record| format!("{:?}", record.trial.swept))
        .into_iter()
        .map(|(_, repeats)| Point::new(repeats))
        .collect()
}

/// Groups stand in the order of their first members.
pub(crate) fn group_by<T>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> String,
) -> Vec<(String, Vec<T>)> {
    let (mut groups, mut places) = (Vec::<(String, Vec<T>)>::new(), HashMap::new());
    for item in items {
        let place = *places.entry(key(&item)).or_insert_with_key(|key| {
            groups.push((key.clone(), Vec::new()));
            groups.len() - 1
        });
        groups[place].1.push(item);
    }
    groups
}
