//! The counts and latencies of one interval of a trial's measured window.

use netlr_api::{Nanos, earlier};
use serde::{Deserialize, Serialize};

use crate::histogram::{Histogram, Packed};

/// A system that keeps up with its load may still have this many operations queued at any moment.
pub(crate) const USUAL_QUEUE: f64 = 10.0;
/// A backlog is left out of the goodput once it exceeds this share of the successes.
pub(crate) const NOTABLE_BACKLOG: f64 = 0.002;

/// The results of one interval. Every field but `completed` describes the operations that were due
/// in the interval. Times count from the start of the measured window.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Interval {
    pub ok: u64,
    pub timed_out: u64,
    pub failed: u64,
    pub writes_ok: u64,
    /// The successes that ended in the interval, whenever they were due.
    pub completed: u64,
    /// The sum of the latencies of the successes.
    pub ok_latency_ns: f64,
    /// The longest latency of a success, and the time at which that operation ended.
    pub slowest: (Nanos, Nanos),
    /// The time at which the first lost operation was due. Older records lack this field.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lost_from_ns: Option<Nanos>,
    /// The time at which the last lost operation was due or, in a closed loop, at which it ended.
    pub lost_until_ns: Nanos,
    pub reads: Packed,
    pub writes: Packed,
}

impl Interval {
    /// Returns the latencies of reads and writes together.
    pub fn latency(&self) -> Histogram {
        let mut all = self.reads.open();
        self.writes.add_to(&mut all);
        all
    }

    /// Returns the number of operations that did not succeed.
    pub fn lost(&self) -> u64 {
        self.timed_out + self.failed
    }

    /// Returns the number of operations that were due in the interval.
    pub fn scheduled(&self) -> u64 {
        self.ok + self.lost()
    }

    /// Returns the number of successes that count as the interval's goodput: those that were due in
    /// it, less any notable backlog that it left.
    pub fn goodput(&self) -> u64 {
        let unfinished = self.ok as f64 - self.completed as f64;
        if unfinished > USUAL_QUEUE + NOTABLE_BACKLOG * self.ok as f64 {
            self.completed
        } else {
            self.ok
        }
    }

    /// Returns the mean latency of the successes. There must be at least one.
    pub(crate) fn mean_latency_ns(&self) -> f64 {
        self.ok_latency_ns / self.ok as f64
    }

    /// Returns whether the counts are plausible, and agree with each other and with the histograms.
    pub(crate) fn is_consistent(&self) -> bool {
        let counts = [self.ok, self.timed_out, self.failed, self.completed];
        counts.iter().all(|count| *count <= u32::MAX.into())
            && self.writes_ok <= self.ok
            && self.reads.count().checked_add(self.writes.count()) == Some(self.scheduled())
    }

    /// Merges every field of `other` into this interval, except for the histograms.
    pub(crate) fn add_counts(&mut self, other: &Interval) {
        self.ok += other.ok;
        self.timed_out += other.timed_out;
        self.failed += other.failed;
        self.writes_ok += other.writes_ok;
        self.completed += other.completed;
        self.ok_latency_ns += other.ok_latency_ns;
        self.slowest = self.slowest.max(other.slowest);
        self.lost_from_ns = earlier(self.lost_from_ns, other.lost_from_ns);
        self.lost_until_ns = self.lost_until_ns.max(other.lost_until_ns);
    }
}
