//! Estimates a point's goodput, and tells when it is only a lower bound.

use netlr_loadgen::{Bounds, goodput_bounds};

use crate::TrialRecord;
use crate::estimate::{Caveat, Estimate};

/// A closed loop whose goodput reaches this share of `load.client_limit` is held back by that
/// limit.
const NEAR_LIMIT: f64 = 0.98;

impl TrialRecord {
    /// Returns why a search found no rate. Returns `None` if it found one, or if the trial is not a
    /// search.
    pub(crate) fn search_failure(&self) -> Option<Caveat> {
        if self.probes.is_empty() {
            return None;
        }
        if !self.probes.iter().any(|probe| probe.holds) {
            return Some(Caveat::NoRateHolds);
        }
        let surely_held = self.probes.iter().any(|probe| probe.holds && probe.is_sure);
        if surely_held {
            None
        } else {
            Some(Caveat::ProbesTooShort)
        }
    }

    /// Returns the range in which a search's true limit lies, relative to the rate that it reports.
    /// The low end is the highest rate that surely held. The high end is the lowest higher rate
    /// that surely failed, or infinity if there is none.
    fn search_range(&self) -> Bounds {
        if self.probes.is_empty() {
            return Bounds {
                low: 0.0,
                high: 0.0,
            };
        }
        let found = self.offered_rps.unwrap_or_default();
        let sure = |holds: bool| {
            let probes = self
                .probes
                .iter()
                .filter(move |probe| probe.is_sure && probe.holds == holds);
            probes.map(move |probe| probe.offered_rps - found)
        };
        Bounds {
            low: sure(true).reduce(f64::max).unwrap_or_default().min(0.0),
            high: sure(false)
                .filter(|step| *step > 0.0)
                .fold(f64::INFINITY, f64::min),
        }
    }

    /// For a trial that was meant to find the system's limit, returns why the system may be able to
    /// do more than was measured.
    fn goodput_limit(&self) -> Option<Caveat> {
        let near_limit = NEAR_LIMIT * self.trial.settings.rate_limit();
        if self.offered_rps.is_none() {
            return (self.measurement.goodput_rps() >= near_limit).then_some(Caveat::ClientLimit);
        }
        if self.probes.is_empty() {
            return None;
        }
        let failed = self
            .probes
            .iter()
            .filter(|probe| probe.is_sure && !probe.holds);
        let above = failed.filter(|probe| Some(probe.offered_rps) > self.offered_rps);
        if let Some(lowest_failure) = above.min_by(|a, b| a.offered_rps.total_cmp(&b.offered_rps)) {
            return lowest_failure.is_limited.then_some(Caveat::ClientLimit);
        }
        let reached_limit = self
            .probes
            .iter()
            .any(|probe| probe.offered_rps >= near_limit);
        Some(if reached_limit {
            Caveat::ClientLimit
        } else {
            Caveat::SearchLimit
        })
    }

    /// Describes the goodput for a terminal, when the trial has just ended.
    pub fn goodput_text(&self) -> String {
        match estimate(std::slice::from_ref(self)) {
            Estimate::Exact { value, .. } => format!("{value:.0} operations a second"),
            Estimate::AtLeast { value, .. } => format!("at least {value:.0} operations a second"),
            Estimate::Absent(why) => why.reason().into(),
        }
    }
}

/// Estimates the mean goodput of the repeats, of which there is at least one.
pub(crate) fn estimate(repeats: &[TrialRecord]) -> Estimate {
    if let Some(why) = repeats.iter().find_map(TrialRecord::search_failure) {
        return Estimate::Absent(why);
    }
    let mean = |value_of: fn(&TrialRecord) -> f64| {
        repeats.iter().map(value_of).sum::<f64>() / repeats.len() as f64
    };
    let value = mean(|record| record.measurement.goodput_rps());
    let measurements: Vec<_> = repeats.iter().map(|record| &record.measurement).collect();
    let interval =
        goodput_bounds(&measurements, &repeats[0].trial.settings.load).map(|measured| Bounds {
            low: (measured.low + mean(|record| record.search_range().low)).max(0.0),
            high: measured.high + mean(|record| record.search_range().high),
        });
    match repeats.iter().find_map(TrialRecord::goodput_limit) {
        Some(why) => Estimate::AtLeast {
            value,
            interval,
            why,
        },
        None => Estimate::Exact { value, interval },
    }
}
