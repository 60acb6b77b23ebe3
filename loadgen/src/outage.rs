//! How long each fault disturbed the clients, judged against the time before the first fault.

use netlr_plan::Fault;
use netlr_plan::units::MILLISECOND;
use netlr_protocols::Nanos;

use crate::histogram::{self, percentile};
use crate::{Interval, Measurement};

/// An operation is slow from this many times the usual p99.
const SLOW_FACTOR: Nanos = 4;
/// With a replica fewer, latency stays higher, and that is no outage.
const NEVER_SLOW: Nanos = 10 * MILLISECOND;
/// Where more than this is usually lost, a fault would not stand out.
const MOST_USUAL_LOSS: f64 = 0.5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outage {
    /// The longest time from the end of a fault to the end of what it disturbed.
    Ended(Nanos),
    Lasting,
}

/// What is usual.
struct Calm {
    lost_share: f64,
    slow_share: f64,
    slow_from: Nanos,
    has_reads: bool,
    has_writes: bool,
}

fn lost(interval: &Interval) -> u64 {
    interval.timed_out + interval.failed
}

fn slow(interval: &Interval, from: Nanos) -> u64 {
    match interval.slowest.0 > from {
        true => interval.latency().count_between(from, u64::MAX).saturating_sub(lost(interval)),
        false => 0,
    }
}

fn successes(intervals: &[Interval]) -> (bool, bool) {
    (intervals.iter().any(|one| one.ok > one.writes_ok), intervals.iter().any(|one| one.writes_ok > 0))
}

/// Whether `count` is more than chance would make of the `usual` share.
fn stands_out(count: u64, usual: f64, interval: &Interval) -> bool {
    let expected = usual * (interval.ok + lost(interval)) as f64;
    count as f64 > expected + 4.0 * expected.sqrt() + if usual > 0.0 { 2.0 } else { 0.0 }
}

impl Calm {
    fn new(intervals: &[Interval]) -> Self {
        let mut latency = histogram::empty();
        intervals.iter().for_each(|interval| histogram::add(&mut latency, &interval.latency()));
        let share = |count: u64| count as f64 / latency.len().max(1) as f64;
        let slow_from = (SLOW_FACTOR * percentile(&latency, 99.0).0).max(NEVER_SLOW);
        let (has_reads, has_writes) = successes(intervals);
        Self {
            lost_share: share(intervals.iter().map(lost).sum()),
            slow_share: share(intervals.iter().map(|interval| slow(interval, slow_from)).sum()),
            slow_from,
            has_reads,
            has_writes,
        }
    }
}

impl Measurement {
    fn index(&self, time: Nanos) -> usize {
        ((time / self.interval_ns.max(1)) as usize).min(self.intervals.len())
    }

    /// The intervals before this one have no operation that was in flight at `fault`.
    fn before(&self, fault: Option<&Fault>) -> usize {
        fault.map_or(self.intervals.len(), |fault| self.index(fault.at_ns).saturating_sub(1))
    }

    /// None with no fault, or no calm time before the first to compare with.
    pub fn outage(&self, faults: &[Fault]) -> Option<Outage> {
        let calm = Calm::new(&self.intervals[..self.before(Some(faults.first()?))]);
        if !(calm.has_reads || calm.has_writes) || calm.lost_share > MOST_USUAL_LOSS {
            return None;
        }
        let (mut longest, mut end) = (0, None);
        for (place, fault) in faults.iter().enumerate().rev() {
            // One that lasts into the next fault ends when that one's does.
            end = self.outage_end(&calm, fault, self.before(faults.get(place + 1))).or(end);
            let Some(end) = end else { return Some(Outage::Lasting) };
            longest = longest.max(end.saturating_sub(fault.end_ns()));
        }
        Some(Outage::Ended(longest))
    }

    fn outage_end(&self, calm: &Calm, fault: &Fault, limit: usize) -> Option<Nanos> {
        let (mut until, mut after) = (fault.end_ns(), self.index(fault.end_ns()) + 1);
        // What was due before the fault can hold up a closed loop until long after it.
        for (index, interval) in self.intervals.iter().enumerate().take(limit).skip(self.before(Some(fault)))
        {
            // Slowness after a calm stretch is more likely a noisy machine's.
            if index <= self.index(until) + 1
                && stands_out(slow(interval, calm.slow_from), calm.slow_share, interval)
            {
                (until, after) = (until.max(interval.slowest.1), after.max(index + 1));
            }
            if stands_out(lost(interval), calm.lost_share, interval) {
                (until, after) = (until.max(interval.lost_until_ns), after.max(index + 1));
            }
        }
        let (reads, writes) = successes(self.intervals.get(after..limit)?);
        (reads >= calm.has_reads && writes >= calm.has_writes).then_some(until)
    }
}
