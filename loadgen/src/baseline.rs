//! The loss and latency of a trial before its first fault, and tests of later intervals against them.

use netlr_api::Nanos;
use netlr_plan::Settings;
use netlr_plan::units::MILLISECOND;

use crate::Interval;
use crate::histogram::{self, percentile};

/// An operation is slow if it takes more than this many times the baseline's p99.
const SLOW_FACTOR: Nanos = 4;
/// A latency below this is never slow. Latency stays higher after a replica is lost, and that is not
/// an outage.
const MIN_SLOW_LATENCY: Nanos = 10 * MILLISECOND;
/// If the baseline loses more than this share of operations, a fault would not stand out from it.
const MAX_BASELINE_LOSS: f64 = 0.5;
/// A count stands out if it is this many standard deviations above the expected count.
const DEVIATIONS: f64 = 4.0;
/// The same threshold for a sum over many intervals. It is lower because the sum is tested only once,
/// and so has fewer chances of a false alarm.
const DEVIATIONS_OF_SUM: f64 = 3.0;

/// The behaviour of the system before the first fault.
pub(crate) struct Baseline {
    operations: f64,
    lost: f64,
    /// Whether operations are lost even with no fault.
    pub is_lossy: bool,
    slow_limits: Vec<SlowLimit>,
    /// How long before a fault an operation can have been due, and still be in flight at the fault.
    pub in_flight: Nanos,
}

/// A latency above which an operation counts as slow.
struct SlowLimit {
    latency: Nanos,
    /// The share of operations that are slower than this even with no fault.
    usual_share: f64,
}

/// Returns whether `count` exceeds `usual_share` of the interval's operations by more than chance.
fn stands_out(count: u64, usual_share: f64, interval: &Interval) -> bool {
    let expected = usual_share * interval.scheduled() as f64;
    let slack = if usual_share > 0.0 {
        DEVIATIONS * expected.sqrt() + 2.0
    } else {
        0.0
    };
    count as f64 > expected + slack
}

/// Counts the interval's successful operations that were slower than `latency`.
fn slower_than(latency: Nanos, interval: &Interval) -> u64 {
    let (longest_latency, _) = interval.slowest;
    if longest_latency <= latency {
        return 0;
    }
    interval
        .latency()
        .count_between(latency, u64::MAX)
        .saturating_sub(interval.lost())
}

impl Baseline {
    /// Returns `None` if too few operations succeeded in these intervals to serve as a baseline.
    pub fn new(intervals: &[Interval], settings: &Settings) -> Option<Self> {
        let mut latencies = histogram::empty();
        for interval in intervals {
            histogram::add(&mut latencies, &interval.latency());
        }
        let operations = latencies.len() as f64;
        let lost = intervals.iter().map(Interval::lost).sum::<u64>() as f64;
        if operations == 0.0 || lost > MAX_BASELINE_LOSS * operations {
            return None;
        }
        // Lost operations rank at the timeout, so percentiles are taken of the successes alone.
        let usual_latency =
            |percent: f64| percentile(&latencies, percent * (1.0 - lost / operations)).0;
        let loses_packets = settings.network.loss > 0.0;
        // On a lossy link some operations wait for a retry, even if none has done so yet.
        let unseen_slow = if loses_packets { DEVIATIONS } else { 0.0 };
        // Those retries can make up the p99. An outage then shows in how many operations need a
        // retry, so a second limit is based on the median.
        let percents: &[f64] = if loses_packets {
            &[50.0, 99.0]
        } else {
            &[99.0]
        };
        let mut slow_limits = Vec::new();
        for &percent in percents {
            let latency = (SLOW_FACTOR * usual_latency(percent)).max(MIN_SLOW_LATENCY);
            let slow: u64 = intervals
                .iter()
                .map(|interval| slower_than(latency, interval))
                .sum();
            slow_limits.push(SlowLimit {
                latency,
                usual_share: (slow as f64 + unseen_slow) / operations,
            });
        }
        Some(Self {
            operations,
            lost,
            is_lossy: lost > 0.0 || loses_packets,
            slow_limits,
            in_flight: SLOW_FACTOR * usual_latency(99.0),
        })
    }

    /// Returns the number of the interval's lost operations, or 0 if they are no more than usual.
    pub fn unusual_losses(&self, interval: &Interval) -> u64 {
        // A short baseline may have had few losses by luck, so an upper limit of its share is used.
        let upper_share = (self.lost + 2.0 * self.lost.sqrt() + DEVIATIONS) / self.operations;
        let usual_share = if self.is_lossy { upper_share } else { 0.0 };
        if stands_out(interval.lost(), usual_share, interval) {
            interval.lost()
        } else {
            0
        }
    }

    /// Returns the number of the interval's slow operations, or 0 if they are no more than usual.
    pub fn unusual_delays(&self, interval: &Interval) -> u64 {
        for limit in &self.slow_limits {
            let slow = slower_than(limit.latency, interval);
            if stands_out(slow, limit.usual_share, interval) {
                return slow;
            }
        }
        0
    }

    /// Returns whether these intervals together lose a larger share than the baseline did. That can
    /// be so even if no single interval stands out.
    pub fn is_exceeded_by<'a>(&self, intervals: impl IntoIterator<Item = &'a Interval>) -> bool {
        let mut operations = 0.0;
        let mut lost = 0.0;
        for interval in intervals {
            operations += interval.scheduled() as f64;
            lost += interval.lost() as f64;
        }
        // If both periods lose the same share, each loss falls into `intervals` with this chance.
        let chance = operations / (operations + self.operations);
        let all_lost = lost + self.lost;
        let expected = all_lost * chance;
        let deviation = (expected * (1.0 - chance)).sqrt();
        lost > expected + DEVIATIONS_OF_SUM * deviation + 1.0
    }
}
