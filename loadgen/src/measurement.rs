//! The results of a trial, and the tests of whether the system kept up with its load.

use netlr_api::Nanos;
use netlr_plan::units::seconds;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::histogram::{self, Packed};
use crate::interval::{NOTABLE_BACKLOG, USUAL_QUEUE};
use crate::{Interval, Recovery, Totals};

/// The share of operations that a system may lose, and still count as sustaining its rate.
pub const ALLOWED_LOSS: f64 = 0.01;
/// A queue is growing if the waiting time rises by this many seconds in each second. An overload of
/// x% makes it rise by x%.
const GROWTH_SLOPE: f64 = 0.002;
/// With fewer operations than this, their shortest or mean latency is mostly chance.
const ENOUGH_OPERATIONS: u64 = 30;
/// A trial is unsteady if one third of it differs from another by this factor, in latency or in
/// goodput.
const UNSTEADY_FACTOR: f64 = 1.5;

/// The results of a trial's measured window, which follows the warm-up, divided into intervals.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(remote = "Self")]
pub struct Measurement {
    pub duration_ns: Nanos,
    /// The length of each interval. The last one may be shorter.
    pub interval_ns: Nanos,
    pub intervals: Vec<Interval>,
    /// The times from when an operation was due until it was first sent.
    pub send_lag: Packed,
    /// The latencies counted from the first send, of the operations that were sent.
    pub from_send: Packed,
    pub recovery: Recovery,
}

impl Serialize for Measurement {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

/// Rejects a measurement that was damaged in a file or a stream, so that no result is computed from it.
impl<'de> Deserialize<'de> for Measurement {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let read = Self::deserialize(deserializer)?;
        let is_consistent = read.interval_ns > 0
            && read.duration_ns.div_ceil(read.interval_ns) == read.intervals.len() as u64
            && read.duration_ns > 0
            && read.intervals.iter().all(Interval::is_consistent)
            && read.from_send.count() <= read.scheduled();
        if !is_consistent {
            return Err(de::Error::custom("the measurement's counts do not add up"));
        }
        Ok(read)
    }
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}

/// Splits `intervals` into three parts of equal length, and leaves out any remainder at the end.
fn thirds(intervals: &[Interval]) -> [&[Interval]; 3] {
    let length = intervals.len() / 3;
    [0, 1, 2].map(|index| &intervals[index * length..][..length])
}

fn with_successes(intervals: &[Interval]) -> impl Iterator<Item = &Interval> {
    intervals.iter().filter(|interval| interval.ok > 0)
}

/// Returns the shortest latency in the chosen histogram of these intervals, or `None` if they have too
/// few operations.
fn shortest_latency(intervals: &[Interval], choose: fn(&Interval) -> &Packed) -> Option<f64> {
    let mut count = 0;
    let mut shortest = u64::MAX;
    for interval in with_successes(intervals) {
        let latencies = choose(interval).open();
        if !latencies.is_empty() {
            count += latencies.len();
            shortest = shortest.min(latencies.min());
        }
    }
    (count >= ENOUGH_OPERATIONS).then_some(shortest as f64)
}

impl Measurement {
    /// Adds another client's measurement of the same trial.
    pub fn merge(&mut self, other: &Measurement) {
        for (sum, part) in self.intervals.iter_mut().zip(&other.intervals) {
            sum.add_counts(part);
            sum.reads.merge(&part.reads);
            sum.writes.merge(&part.writes);
        }
        self.send_lag.merge(&other.send_lag);
        self.from_send.merge(&other.from_send);
        self.recovery.merge(&other.recovery);
    }

    /// Returns the start, the length and the results of each interval.
    pub fn timeline(&self) -> impl Iterator<Item = (Nanos, Nanos, &Interval)> {
        let starts = (0..self.duration_ns).step_by(self.interval_ns.max(1) as usize);
        starts.zip(&self.intervals).map(|(start, interval)| {
            let length = self.interval_ns.min(self.duration_ns - start);
            (start, length, interval)
        })
    }

    /// Adds up all intervals.
    pub fn totals(&self) -> Totals {
        let mut counts = Interval::default();
        let mut reads = histogram::empty();
        let mut writes = histogram::empty();
        for interval in &self.intervals {
            counts.add_counts(interval);
            interval.reads.add_to(&mut reads);
            interval.writes.add_to(&mut writes);
        }
        let mut all = reads.clone();
        histogram::add(&mut all, &writes);
        Totals {
            scheduled: counts.scheduled(),
            ok: counts.ok,
            timed_out: counts.timed_out,
            failed: counts.failed,
            writes_ok: counts.writes_ok,
            all,
            reads,
            writes,
            send_lag: self.send_lag.open(),
            from_send: self.from_send.open(),
        }
    }

    /// Returns whether a queue grew over the first `count` intervals.
    ///
    /// The first and the last third of those intervals are compared by their shortest latency and by
    /// their typical mean latency, because a short stall changes neither.
    pub(crate) fn queue_grows_over(&self, count: usize) -> bool {
        let thirds = thirds(&self.intervals[..count]);
        let [first, _, last] = thirds;
        // The least rise in latency from one third to the next that counts as growth.
        let rise = GROWTH_SLOPE * (first.len() as Nanos * self.interval_ns) as f64;

        // A queue that keeps up is empty now and then, and lets an operation straight through.
        let shortest_rises = |choose: fn(&Interval) -> &Packed| match (
            shortest_latency(first, choose),
            shortest_latency(last, choose),
        ) {
            (Some(early), Some(late)) => late - early > rise,
            _ => false,
        };
        let never_empties = shortest_rises(|interval| &interval.reads)
            || shortest_rises(|interval| &interval.writes);

        // If only one of several replicas has a growing queue, it shows in the mean instead.
        let means =
            thirds.map(|third| median(with_successes(third).map(Interval::mean_latency_ns)));
        let [Some(early), Some(middle), Some(late)] = means else {
            return false;
        };
        let mean_rises =
            late - early > 2.0 * rise && middle - early > rise / 2.0 && late > middle - rise;
        never_empties || mean_rises
    }

    /// Returns whether the system changed over the window, so that no single number describes it.
    pub fn is_unsteady(&self) -> bool {
        let latency = |interval: &Interval| {
            (interval.ok >= ENOUGH_OPERATIONS).then(|| interval.mean_latency_ns())
        };
        let successes = |interval: &Interval| Some(interval.ok as f64);
        self.thirds_differ(latency, 0.0) || self.thirds_differ(successes, ENOUGH_OPERATIONS as f64)
    }

    /// Returns whether `metric` in one third of the window is at least `minimum`, and is more than
    /// [`UNSTEADY_FACTOR`] times that in another third.
    ///
    /// Each third is judged by its median interval, which a short stall does not change.
    fn thirds_differ(&self, metric: fn(&Interval) -> Option<f64>, minimum: f64) -> bool {
        let medians: Vec<f64> = thirds(&self.intervals)
            .into_iter()
            .filter_map(|third| median(third.iter().filter_map(metric)))
            .collect();
        let exceeds_another = |high: f64| medians.iter().any(|low| high > UNSTEADY_FACTOR * low);
        medians
            .iter()
            .any(|&high| high >= minimum && exceeds_another(high))
    }

    fn count(&self, field: fn(&Interval) -> u64) -> u64 {
        self.intervals.iter().map(field).sum()
    }

    /// Returns the number of operations that were due in the window.
    pub fn scheduled(&self) -> u64 {
        self.count(Interval::scheduled)
    }

    /// Returns the number of those operations that succeeded in time.
    pub fn ok(&self) -> u64 {
        self.count(|interval| interval.ok)
    }

    /// Returns the number of those operations that timed out or failed.
    pub fn lost(&self) -> u64 {
        self.count(Interval::lost)
    }

    /// Returns whether at least 99% of the operations succeeded in time.
    pub fn nearly_all_succeeded(&self) -> bool {
        self.lost() as f64 <= ALLOWED_LOSS * self.scheduled() as f64
    }

    /// Returns the number of successes that were still queued at the window's end, minus the number
    /// that were queued at its start.
    pub(crate) fn backlog(&self) -> f64 {
        self.ok() as f64 - self.count(|interval| interval.completed) as f64
    }

    /// Returns whether the backlog is more than `share` of all successes, beyond the operations
    /// that are normally queued or in flight.
    pub(crate) fn has_backlog(&self, share: f64) -> bool {
        let excess = self.backlog() - USUAL_QUEUE - share * self.ok() as f64;
        excess > 0.0 && excess > self.in_flight_at_the_end()
    }

    /// Estimates how many operations would be in flight at the window's end even with no queue.
    fn in_flight_at_the_end(&self) -> f64 {
        let shortest_ns = self.from_send.open().min();
        let last = self.timeline().last();
        let last_rate = last.map_or(0.0, |(_, length, interval)| {
            interval.ok as f64 / seconds(length)
        });
        last_rate.max(self.per_second(self.ok())) * seconds(shortest_ns)
    }

    /// Returns whether a queue built up, either steadily over the window or suddenly at its end.
    pub fn queue_is_growing(&self) -> bool {
        self.has_backlog(ALLOWED_LOSS) || self.queue_grows_over(self.intervals.len())
    }

    /// Returns whether the system sustained its rate: nearly all operations succeeded, and no queue
    /// built up.
    pub fn holds(&self) -> bool {
        self.nearly_all_succeeded() && !self.queue_is_growing()
    }

    /// Returns the successes per second, counting those that ended in the window.
    pub fn completed_rps(&self) -> f64 {
        self.per_second(self.count(|interval| interval.completed))
    }

    /// Returns whether goodput counts only the successes that ended in the window.
    ///
    /// A system works off its backlog after the window, when no new load competes with it. Counting
    /// those operations would credit the system with more than it can do.
    pub fn counts_completions(&self) -> bool {
        self.has_backlog(NOTABLE_BACKLOG) || !self.holds()
    }

    /// Returns the successes per second.
    pub fn goodput_rps(&self) -> f64 {
        let due_in_window = self.per_second(self.ok());
        if self.counts_completions() {
            due_in_window.min(self.completed_rps())
        } else {
            due_in_window
        }
    }

    fn per_second(&self, count: u64) -> f64 {
        count as f64 / seconds(self.duration_ns)
    }
}
