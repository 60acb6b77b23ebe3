//! Goodput from fault to fault.

use netlr_api::Nanos;
use netlr_plan::units::seconds;
use netlr_plan::{Fault, Settings};

use crate::Measurement;

/// A stretch has about this many operations, so that the few in flight at its ends hardly count.
const STRETCH_OPERATIONS: f64 = 200.0;

/// Of one interval.
struct Counts {
    seconds: f64,
    due: f64,
    completed: f64,
}

/// In an open loop it is the offered rate times the share that was served, since the chance of the
/// arrivals is no part of what a fault does.
fn goodput(intervals: &[Counts], settings: &Settings) -> Option<f64> {
    let sum = |count: fn(&Counts) -> f64| intervals.iter().map(count).sum::<f64>();
    let time = settings
        .load
        .mean_rate()
        .map_or(sum(|one| one.seconds), |rate| sum(|one| one.due) / rate);
    (time > 0.0).then(|| sum(|one| one.completed) / time)
}

impl Measurement {
    /// The whole intervals before each fault and after the last, leaving out `settling` after each.
    /// Two faults may have none between them, and then make no phase.
    fn split(&self, faults: &[Fault], settling: Nanos) -> Vec<Vec<Counts>> {
        let starts = [0]
            .into_iter()
            .chain(faults.iter().map(|fault| fault.end_ns() + settling));
        let ends = faults
            .iter()
            .map(|fault| fault.at_ns)
            .chain([self.duration_ns]);
        let phase = |(from, to): (Nanos, Nanos)| -> Vec<Counts> {
            let within = self
                .timeline()
                .filter(|(start, length, _)| *start >= from && start + length <= to);
            within
                .map(|(_, length, one)| Counts {
                    seconds: seconds(length),
                    due: one.scheduled() as f64,
                    completed: one.completed as f64,
                })
                .collect()
        };
        let is_kept = |(place, phase): &(usize, Vec<Counts>)| {
            !phase.is_empty() || [0, faults.len()].contains(place)
        };
        starts
            .zip(ends)
            .map(phase)
            .enumerate()
            .filter(is_kept)
            .map(|(_, phase)| phase)
            .collect()
    }

    /// The goodput of each phase, unless it is too short to have one.
    pub fn phases(&self, settings: &Settings) -> Vec<Option<f64>> {
        self.split(&settings.faults, 0)
            .iter()
            .map(|phase| goodput(phase, settings))
            .collect()
    }

    /// The goodput before the first fault, and then that of each later phase's worst stretch.
    pub fn lows(&self, settings: &Settings, settling: Nanos) -> Vec<Option<f64>> {
        let phases = self.split(&settings.faults, settling);
        let first = goodput(&phases[0], settings);
        let stretch =
            (STRETCH_OPERATIONS / first.unwrap_or(1.0) / seconds(self.interval_ns)).ceil() as usize;
        let low = |phase: &Vec<Counts>| {
            let stretches = phase.windows(stretch.min(phase.len()).max(1));
            stretches
                .filter_map(|stretch| goodput(stretch, settings))
                .reduce(f64::min)
        };
        [first]
            .into_iter()
            .chain(phases[1..].iter().map(low))
            .collect()
    }
}
