//! Measures the goodput of each *phase* of a trial: the periods before, between and after its
//! faults.

use netlr_api::Nanos;
use netlr_plan::units::seconds;
use netlr_plan::{Fault, Settings};

use crate::Measurement;

/// The lowest goodput is taken over stretches of about this many operations, so that the few that
/// are in flight at a stretch's ends hardly matter.
const STRETCH_OPERATIONS: f64 = 200.0;

/// An interval's length, and the numbers of operations that were due and that succeeded in it.
struct IntervalCounts {
    seconds: f64,
    due: f64,
    completed: f64,
}

/// Returns the goodput of these intervals, or `None` if they are empty.
///
/// In an open loop, this is the offered rate times the share of operations that were served. That
/// removes the randomness of the arrivals, which has nothing to do with a fault.
fn goodput(intervals: &[IntervalCounts], settings: &Settings) -> Option<f64> {
    let sum = |field: fn(&IntervalCounts) -> f64| intervals.iter().map(field).sum::<f64>();
    let time = match settings.load.mean_rate() {
        Some(rate) => sum(|interval| interval.due) / rate,
        None => sum(|interval| interval.seconds),
    };
    (time > 0.0).then(|| sum(|interval| interval.completed) / time)
}

impl Measurement {
    /// Returns the whole intervals of each phase, leaving out the time `settling` after each fault.
    ///
    /// Two faults with no whole interval between them make no phase. The first and the last phase
    /// are always there, even if they are empty.
    fn split_into_phases(&self, faults: &[Fault], settling: Nanos) -> Vec<Vec<IntervalCounts>> {
        let starts = [0]
            .into_iter()
            .chain(faults.iter().map(|fault| fault.end_ns() + settling));
        let ends = faults
            .iter()
            .map(|fault| fault.at_ns)
            .chain([self.duration_ns]);
        let mut phases = Vec::new();
        for (index, (from, to)) in starts.zip(ends).enumerate() {
            let phase = self.counts_between(from, to);
            if !phase.is_empty() || index == 0 || index == faults.len() {
                phases.push(phase);
            }
        }
        phases
    }

    /// Returns the counts of the intervals that lie wholly between two times.
    fn counts_between(&self, from: Nanos, to: Nanos) -> Vec<IntervalCounts> {
        self.timeline()
            .filter(|(start, length, _)| *start >= from && start + length <= to)
            .map(|(_, length, interval)| IntervalCounts {
                seconds: seconds(length),
                due: interval.scheduled() as f64,
                completed: interval.completed as f64,
            })
            .collect()
    }

    /// Returns the goodput of each phase, or `None` for a phase that is too short to measure.
    pub fn phases(&self, settings: &Settings) -> Vec<Option<f64>> {
        self.split_into_phases(&settings.faults, 0)
            .iter()
            .map(|phase| goodput(phase, settings))
            .collect()
    }

    /// Returns the goodput before the first fault, followed by the goodput of the worst stretch of
    /// each later phase. The time `settling` after each fault is left out.
    pub fn lows(&self, settings: &Settings, settling: Nanos) -> Vec<Option<f64>> {
        let phases = self.split_into_phases(&settings.faults, settling);
        let before_faults = goodput(&phases[0], settings);
        let stretch_seconds = STRETCH_OPERATIONS / before_faults.unwrap_or(1.0);
        let stretch_intervals = (stretch_seconds / seconds(self.interval_ns)).ceil() as usize;
        let mut lows = vec![before_faults];
        for phase in &phases[1..] {
            let lowest = phase
                .windows(stretch_intervals.min(phase.len()).max(1))
                .filter_map(|stretch| goodput(stretch, settings))
                .reduce(f64::min);
            lows.push(lowest);
        }
        lows
    }
}
