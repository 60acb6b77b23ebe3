//! What a trial measured, and what that says of the harness and of the system under test.

use netlr_api::{Nanos, earlier};
use netlr_plan::units::{MILLISECOND, seconds};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::Recovery;
use crate::histogram::{self, Histogram, Packed, percentile};

/// The share of operations that a rate may lose, and still hold.
pub const ALLOWED_LOSS: f64 = 0.01;
/// A queue that keeps up may hold this many operations when the window ends.
const USUAL_QUEUE: f64 = 10.0;
/// A backlog at the window's end is left out of the goodput once it is this share of the successes.
pub(crate) const NOTABLE_BACKLOG: f64 = 0.002;
/// A queue grows if the wait rises by this much for each second that passes. An overload of x%
/// makes it rise by x%.
const GROWTH_SLOPE: f64 = 0.002;
/// With fewer, the shortest latency is chance.
const ENOUGH_OPERATIONS: u64 = 30;
/// A trial is unsteady if a third of it differs from another by this factor, in latency or in goodput.
const UNSTEADY_FACTOR: f64 = 1.5;
/// Send lag matters if it adds both this time and this share to a percentile.
const LAG_LIMITS: [(f64, Nanos); 3] = [
    (50.0, MILLISECOND),
    (99.0, MILLISECOND),
    (99.9, 10 * MILLISECOND),
];
const LAG_SHARE: f64 = 0.25;
/// The share of operations that the harness itself may lose.
const HARNESS_LOSS: f64 = 0.001;

/// The measured window, in intervals.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(remote = "Self")]
pub struct Measurement {
    pub duration_ns: Nanos,
    /// The last interval may be shorter.
    pub interval_ns: Nanos,
    pub intervals: Vec<Interval>,
    /// From the due time to the first send.
    pub send_lag: Packed,
    /// Latency from the first send, of the operations that were sent.
    pub from_send: Packed,
    pub recovery: Recovery,
}

impl Serialize for Measurement {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

/// One that was damaged in a file or in a stream must give no figure.
impl<'de> Deserialize<'de> for Measurement {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let read = Self::deserialize(deserializer)?;
        let adds_up = |one: &Interval| {
            [one.ok, one.timed_out, one.failed, one.completed]
                .iter()
                .all(|count| *count <= u32::MAX.into())
                && one.writes_ok <= one.ok
                && one.reads.count().checked_add(one.writes.count()) == Some(one.scheduled())
        };
        let is_sound = read.interval_ns > 0
            && read.duration_ns.div_ceil(read.interval_ns) == read.intervals.len() as u64
            && read.duration_ns > 0
            && read.intervals.iter().all(adds_up)
            && read.from_send.count() <= read.scheduled();
        is_sound
            .then_some(read)
            .ok_or_else(|| de::Error::custom("the measurement's counts do not add up"))
    }
}

/// All but `completed` are of the operations that were due in the interval.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Interval {
    pub ok: u64,
    pub timed_out: u64,
    pub failed: u64,
    pub writes_ok: u64,
    /// Successes that ended in the interval, whenever they were due.
    pub completed: u64,
    /// The sum over the successes.
    pub ok_latency_ns: f64,
    /// The longest latency of a success, and when in the window that one ended.
    pub slowest: (Nanos, Nanos),
    /// When in the window the first that did not succeed was due. The first release did not store it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lost_from_ns: Option<Nanos>,
    /// When in the window the last that did not succeed was due; in a closed loop, when it ended.
    pub lost_until_ns: Nanos,
    pub reads: Packed,
    pub writes: Packed,
}

impl Interval {
    pub fn latency(&self) -> Histogram {
        let mut all = self.reads.open();
        self.writes.add_to(&mut all);
        all
    }

    /// The operations that did not succeed.
    pub fn lost(&self) -> u64 {
        self.timed_out + self.failed
    }

    pub fn scheduled(&self) -> u64 {
        self.ok + self.lost()
    }

    /// The successes that count as its goodput: those that were due in it, less any backlog that it left.
    pub fn goodput(&self) -> u64 {
        let unfinished = self.ok as f64 - self.completed as f64;
        if unfinished > USUAL_QUEUE + NOTABLE_BACKLOG * self.ok as f64 {
            self.completed
        } else {
            self.ok
        }
    }

    fn add_counts(&mut self, other: &Interval) {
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

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}

/// The whole window.
pub struct Totals {
    pub scheduled: u64,
    pub ok: u64,
    pub timed_out: u64,
    pub failed: u64,
    pub writes_ok: u64,
    pub all: Histogram,
    pub reads: Histogram,
    pub writes: Histogram,
    pub send_lag: Histogram,
    pub from_send: Histogram,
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

    /// Each interval with its start and its length.
    pub fn timeline(&self) -> impl Iterator<Item = (Nanos, Nanos, &Interval)> {
        let starts = (0..self.duration_ns).step_by(self.interval_ns.max(1) as usize);
        starts.zip(&self.intervals).map(|(start, interval)| {
            (
                start,
                self.interval_ns.min(self.duration_ns - start),
                interval,
            )
        })
    }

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
        let Interval {
            ok,
            timed_out,
            failed,
            writes_ok,
            ..
        } = counts;
        let send_lag = self.send_lag.open();
        let from_send = self.from_send.open();
        Totals {
            scheduled: ok + timed_out + failed,
            ok,
            timed_out,
            failed,
            writes_ok,
            all,
            reads,
            writes,
            send_lag,
            from_send,
        }
    }

    /// Whether a queue grew over the first `count` intervals. It compares their first and last third, in
    /// two ways that a passing stall does not move.
    pub(crate) fn queue_grows_over(&self, count: usize) -> bool {
        let length = count / 3;
        let third = |index: usize| {
            self.intervals[index * length..][..length]
                .iter()
                .filter(|interval| interval.ok > 0)
        };
        let rise = GROWTH_SLOPE * (length as Nanos * self.interval_ns) as f64;

        // A queue that keeps up runs empty now and then, and lets an operation straight through.
        let kinds: [fn(&Interval) -> &Packed; 2] =
            [|interval| &interval.reads, |interval| &interval.writes];
        let never_empties = kinds.into_iter().any(|kind| {
            let shortest = |index| {
                let histograms = third(index)
                    .map(|interval| kind(interval).open())
                    .filter(|histogram| !histogram.is_empty());
                let (count, least) = histograms.fold((0, u64::MAX), |(count, least), one| {
                    (count + one.len(), least.min(one.min()))
                });
                (count >= ENOUGH_OPERATIONS).then_some(least as f64)
            };
            shortest(0)
                .zip(shortest(2))
                .is_some_and(|(early, late)| late - early > rise)
        });
        // One replica's queue among several shows in the mean instead.
        let typical = |index| {
            median(third(index).map(|interval| interval.ok_latency_ns / interval.ok as f64))
        };
        let (Some(early), Some(middle), Some(late)) = (typical(0), typical(1), typical(2)) else {
            return false;
        };
        never_empties
            || late - early > 2.0 * rise && middle - early > rise / 2.0 && late > middle - rise
    }

    /// Whether the system changed over the window, so that no one figure describes it. A third is
    /// judged by its typical interval, which a passing stall does not move.
    pub fn is_unsteady(&self) -> bool {
        let length = self.intervals.len() / 3;
        let differs = |figure: fn(&Interval) -> Option<f64>, least: f64| {
            let typical = |index: usize| {
                median(
                    self.intervals[index * length..][..length]
                        .iter()
                        .filter_map(figure),
                )
            };
            let thirds: Vec<f64> = (0..3).filter_map(typical).collect();
            thirds.iter().any(|one| {
                *one >= least && thirds.iter().any(|other| *one > UNSTEADY_FACTOR * other)
            })
        };
        differs(
            |one| (one.ok >= ENOUGH_OPERATIONS).then(|| one.ok_latency_ns / one.ok as f64),
            0.0,
        ) || differs(|one| Some(one.ok as f64), ENOUGH_OPERATIONS as f64)
    }

    fn count(&self, field: fn(&Interval) -> u64) -> u64 {
        self.intervals.iter().map(field).sum()
    }

    /// The operations that were due in the window.
    pub fn scheduled(&self) -> u64 {
        self.count(Interval::scheduled)
    }

    /// How many of those succeeded in time.
    pub fn ok(&self) -> u64 {
        self.count(|interval| interval.ok)
    }

    pub fn lost(&self) -> u64 {
        self.count(Interval::lost)
    }

    /// Whether 99% of the operations succeeded in time.
    pub fn nearly_all_succeeded(&self) -> bool {
        self.lost() as f64 <= ALLOWED_LOSS * self.scheduled() as f64
    }

    /// The successes that were still queued at the window's end, less those that were at its start.
    pub(crate) fn backlog(&self) -> f64 {
        self.ok() as f64 - self.count(|interval| interval.completed) as f64
    }

    /// Whether the backlog is more than `share` of all successes.
    pub(crate) fn has_backlog(&self, share: f64) -> bool {
        let excess = self.backlog() - USUAL_QUEUE - share * self.ok() as f64;
        excess > 0.0 && excess > self.in_flight_at_the_end()
    }

    /// The operations that would be on their way at the window's end even with no queue.
    fn in_flight_at_the_end(&self) -> f64 {
        let shortest_ns = self.from_send.open().min();
        let last = self.timeline().last();
        let last_rate = last.map_or(0.0, |(_, length, interval)| {
            interval.ok as f64 / seconds(length)
        });
        last_rate.max(self.per_second(self.ok())) * seconds(shortest_ns)
    }

    /// Whether a queue built up: steadily over the window, or in a rush at its end.
    pub fn queue_is_growing(&self) -> bool {
        self.has_backlog(ALLOWED_LOSS) || self.queue_grows_over(self.intervals.len())
    }

    /// Whether nearly all succeeded, with no queue building up.
    pub fn holds(&self) -> bool {
        self.nearly_all_succeeded() && !self.queue_is_growing()
    }

    /// Successes that ended in the window, a second.
    pub fn completed_rps(&self) -> f64 {
        self.per_second(self.count(|interval| interval.completed))
    }

    /// Whether goodput counts only the successes that ended in the window. A system works off its backlog
    /// after the window, with no new load to compete, and counting that would credit it with more than
    /// it can do.
    pub fn counts_completions(&self) -> bool {
        self.has_backlog(NOTABLE_BACKLOG) || !self.holds()
    }

    /// Successes a second.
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

impl Totals {
    /// Why the harness, and not the system under test, shaped this result. `socket_drops` counts
    /// the packets lost in the sockets of the clients and of the software switch.
    pub fn harness_fault(&self, socket_drops: u64) -> Option<String> {
        let allowed = HARNESS_LOSS * self.scheduled as f64;
        let never_sent = self.scheduled - self.from_send.len();
        if never_sent as f64 > allowed {
            return Some(format!(
                "the generators were too late to send {never_sent} requests at all"
            ));
        }
        if socket_drops as f64 > allowed {
            return Some(format!(
                "the harness's own sockets overflowed, and lost up to {socket_drops} packets"
            ));
        }
        LAG_LIMITS.into_iter().find_map(|(percent, limit)| {
            let [latency, from_send, lag] = [&self.all, &self.from_send, &self.send_lag]
                .map(|histogram| percentile(histogram, percent).0);
            // Operations that time out look the same from both times, so a typical lag counts too.
            let added =
                latency
                    .saturating_sub(from_send)
                    .max(if percent == 50.0 { lag } else { 0 });
            (added > limit && added as f64 > LAG_SHARE * latency as f64).then(|| {
                format!(
                    "the generators ran late, which added {} us to a p{percent} of {} us",
                    added / 1000,
                    latency / 1000
                )
            })
        })
    }
}
