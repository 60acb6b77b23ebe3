//! What is usual in a trial before its first fault, and which intervals stand out against that.

use netlr_api::Nanos;
use netlr_plan::Settings;
use netlr_plan::units::MILLISECOND;

use crate::Interval;
use crate::histogram::{self, percentile};

/// An operation is slow from this many times the usual p99.
const SLOW_FACTOR: Nanos = 4;
/// With a replica fewer, latency stays higher, and that is no outage.
const NEVER_SLOW: Nanos = 10 * MILLISECOND;
/// Where more than this is usually lost, a fault would not stand out.
const MOST_USUAL_LOSS: f64 = 0.5;
/// A count stands out if it is this many standard deviations above what is usual.
const DEVIATIONS: f64 = 4.0;
/// The same for a sum over many intervals. It is a single test, so it has fewer chances of a false alarm.
const DEVIATIONS_OF_SUM: f64 = 3.0;

pub(crate) struct Calm {
    operations: f64,
    lost: f64,
    /// Whether operations are lost even with no fault.
    pub is_lossy: bool,
    /// The latencies from which an operation is slow, each with the share that is usually slower.
    slow_limits: Vec<(Nanos, f64)>,
    /// How long before a fault an operation can have been due, and still be in flight when it strikes.
    pub in_flight: Nanos,
}

/// Whether `count` is more than chance would make of the `usual` share of an interval's operations.
fn stands_out(count: u64, usual: f64, interval: &Interval) -> bool {
    let expected = usual * interval.scheduled() as f64;
    let slack = if usual > 0.0 {
        DEVIATIONS * expected.sqrt() + 2.0
    } else {
        0.0
    };
    count as f64 > expected + slack
}

fn slower_than(latency: Nanos, interval: &Interval) -> u64 {
    if interval.slowest.0 <= latency {
        return 0;
    }
    interval
        .latency()
        .count_between(latency, u64::MAX)
        .saturating_sub(interval.lost())
}

impl Calm {
    /// None if too little succeeded in these intervals to compare with.
    pub fn new(intervals: &[Interval], settings: &Settings) -> Option<Self> {
        let mut latency = histogram::empty();
        intervals
            .iter()
            .for_each(|interval| histogram::add(&mut latency, &interval.latency()));
        let operations = latency.len() as f64;
        let lost = intervals.iter().map(Interval::lost).sum::<u64>() as f64;
        if operations == 0.0 || lost > MOST_USUAL_LOSS * operations {
            return None;
        }
        // Lost operations rank at the timeout, so percentiles are taken of the successes alone.
        let usual = |percent: f64| percentile(&latency, percent * (1.0 - lost / operations)).0;
        let loses_packets = settings.network.loss > 0.0;
        // On a lossy link some operations wait for a retry, even if none has done so yet.
        let unseen_slow = if loses_packets { DEVIATIONS } else { 0.0 };
        let slow_limit = |percent: &f64| {
            let slow_from = (SLOW_FACTOR * usual(*percent)).max(NEVER_SLOW);
            let slow: u64 = intervals
                .iter()
                .map(|interval| slower_than(slow_from, interval))
                .sum();
            (slow_from, (slow as f64 + unseen_slow) / operations)
        };
        // Those retries can make up the p99. An outage then shows in how many operations need one.
        let percents: &[f64] = if loses_packets {
            &[50.0, 99.0]
        } else {
            &[99.0]
        };
        Some(Self {
            operations,
            lost,
            is_lossy: lost > 0.0 || loses_packets,
            slow_limits: percents.iter().map(slow_limit).collect(),
            in_flight: SLOW_FACTOR * usual(99.0),
        })
    }

    /// The interval's lost operations, or 0 if they are no more than usual.
    pub fn unusual_losses(&self, interval: &Interval) -> u64 {
        // A short calm time may have had few losses by luck, so the usual share is its upper limit.
        let most_usual = (self.lost + 2.0 * self.lost.sqrt() + DEVIATIONS) / self.operations;
        let usual = if self.is_lossy { most_usual } else { 0.0 };
        if stands_out(interval.lost(), usual, interval) {
            interval.lost()
        } else {
            0
        }
    }

    /// The interval's slow operations, or 0 if they are no more than usual.
    pub fn unusual_delays(&self, interval: &Interval) -> u64 {
        let unusual = |&(slow_from, usual_share): &(Nanos, f64)| {
            let slow = slower_than(slow_from, interval);
            stands_out(slow, usual_share, interval).then_some(slow)
        };
        self.slow_limits.iter().find_map(unusual).unwrap_or(0)
    }

    /// Whether these intervals together lose more than the calm time did, though no single one may show it.
    pub fn is_exceeded_by<'a>(&self, intervals: impl IntoIterator<Item = &'a Interval>) -> bool {
        let mut operations = 0.0;
        let mut lost = 0.0;
        for interval in intervals {
            operations += interval.scheduled() as f64;
            lost += interval.lost() as f64;
        }
        // If both lose the same share, each loss falls into `intervals` with this chance.
        let chance = operations / (operations + self.operations);
        let all_lost = lost + self.lost;
        lost > all_lost * chance
            + DEVIATIONS_OF_SUM * (all_lost * chance * (1.0 - chance)).sqrt()
            + 1.0
    }
}
