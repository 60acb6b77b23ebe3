//! How long each fault disturbed the clients.
//!
//! An operation is disturbed if it does not succeed, or takes over a tenth of the timeout. An
//! outage lasts while each interval has more of those than the time before the first fault had.

use netlr_plan::Fault;
use netlr_protocols::Nanos;

use crate::{Interval, Measurement};

pub(crate) const SLOW_SHARE_OF_TIMEOUT: Nanos = 10;

impl Measurement {
    /// For each fault, the time from its end to the end of the outage that follows. None if the
    /// window ends first.
    pub fn recovery_times(&self, faults: &[Fault]) -> Vec<Option<Nanos>> {
        let index = |time: Nanos| (time / self.interval_ns.max(1)) as usize;
        let operations = |interval: &Interval| (interval.ok + interval.timed_out + interval.failed) as f64;
        // The last before the fault has operations that were in flight when it came.
        let calm = self
            .intervals
            .iter()
            .take(faults.first().map_or(0, |first| index(first.at_ns).saturating_sub(1)));
        let usual = calm.clone().map(|interval| interval.disturbed as f64).sum::<f64>()
            / calm.map(operations).sum::<f64>().max(1.0);
        let is_disturbed = |interval: &&Interval| {
            let expected = usual * operations(interval);
            interval.disturbed as f64 > expected + 4.0 * expected.sqrt() + if usual > 0.0 { 2.0 } else { 0.0 }
        };
        let recovery = |fault: &Fault| {
            let after = self.intervals.get(index(fault.end_ns())..)?;
            // A rejoin, say, may disturb only a moment later.
            let quiet = usize::from(!is_disturbed(&after.first()?));
            let outage: Vec<&Interval> = after.iter().skip(quiet).take_while(is_disturbed).collect();
            let last = outage.iter().map(|interval| interval.disturbed_until_ns).max();
            (outage.is_empty() || quiet + outage.len() < after.len())
                .then(|| last.unwrap_or_default().saturating_sub(fault.end_ns()))
        };
        faults.iter().map(recovery).collect()
    }
}
