//! Collects samples into a [`Measurement`], in memory that does not grow with the length of a
//! trial.

use std::mem;

use netlr_api::{Access, Nanos, earlier};
use netlr_plan::units::MILLISECOND;
use netlr_plan::{Load, Pace, Settings};

use crate::histogram::{self, Histogram, Packed};
use crate::{Ending, Interval, Measurement, Recovery, Sample};

const MIN_INTERVALS: Nanos = 40;
const MAX_INTERVALS: Nanos = 1000;
const USUAL_INTERVAL: Nanos = 100 * MILLISECOND;
/// An interval's latencies are packed early once it has this many reads or writes.
const MAX_UNPACKED: usize = 1 << 18;

/// The latencies of one interval that are not yet in its histograms.
#[derive(Clone, Default)]
struct Unpacked {
    reads: Vec<Nanos>,
    writes: Vec<Nanos>,
}

/// Builds a [`Measurement`] from the samples of a trial.
pub struct Recorder {
    load: Load,
    interval_ns: Nanos,
    intervals: Vec<Interval>,
    /// One entry for each interval.
    unpacked: Vec<Unpacked>,
    /// The first interval whose operations may still be in flight. All earlier ones are packed.
    first_unsettled: usize,
    send_lag: Histogram,
    from_send: Histogram,
    recovery: Recovery,
}

/// Returns the length of an interval: 100 ms, or the nearest round length that divides `duration` into
/// between [`MIN_INTERVALS`] and [`MAX_INTERVALS`] intervals.
fn interval_for(duration: Nanos) -> Nanos {
    let round_lengths =
        || (0..18).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u64.pow(power)));
    let longest_wanted = USUAL_INTERVAL.min(duration / MIN_INTERVALS);
    let preferred = round_lengths()
        .take_while(|length| *length <= longest_wanted)
        .last();
    let shortest_allowed =
        round_lengths().find(|length| duration.div_ceil(*length) <= MAX_INTERVALS);
    preferred.max(shortest_allowed).unwrap_or(duration)
}

/// Adds `latencies` to a packed histogram.
fn add_latencies(packed: &mut Packed, latencies: Vec<Nanos>) {
    if latencies.is_empty() {
        return;
    }
    let mut open = packed.open();
    for latency in latencies {
        histogram::record(&mut open, latency);
    }
    *packed = Packed::new(&open);
}

impl Recorder {
    pub fn new(settings: &Settings) -> Self {
        let load = &settings.load;
        let interval_ns = interval_for(load.duration_ns);
        let count = load.duration_ns.div_ceil(interval_ns) as usize;
        Self {
            load: load.clone(),
            interval_ns,
            intervals: vec![Interval::default(); count],
            unpacked: vec![Default::default(); count],
            first_unsettled: 0,
            send_lag: histogram::empty(),
            from_send: histogram::empty(),
            recovery: Recovery::new(settings),
        }
    }

    /// Returns the index of the interval that contains `time`, or `None` outside the measured
    /// window.
    fn interval_at(&self, time: Nanos) -> Option<usize> {
        let offset = time
            .checked_sub(self.load.warmup_ns)
            .filter(|offset| *offset < self.load.duration_ns)?;
        Some((offset / self.interval_ns) as usize)
    }

    /// Records a sample in the interval in which it was due. A success also counts as completed in
    /// the interval in which it ended.
    pub fn record(&mut self, sample: &Sample) {
        self.recovery.record(sample);
        let is_ok = sample.ending == Ending::Ok;
        if is_ok && let Some(index) = self.interval_at(sample.ended) {
            self.intervals[index].completed += 1;
        }
        let Some(index) = self.interval_at(sample.due) else {
            return;
        };

        // A lost operation ranks at the timeout, so that losing it never improves a percentile.
        let mut latency = self.load.timeout_ns;
        let mut from_send = self.load.timeout_ns;
        if is_ok {
            latency = sample.ended - sample.due;
            from_send = sample.ended - sample.sent;
            self.count_success(index, sample, latency);
        } else {
            self.count_loss(index, sample);
        }
        histogram::record(&mut self.send_lag, sample.sent - sample.due);
        if sample.ending != Ending::NeverSent {
            histogram::record(&mut self.from_send, from_send);
        }

        let unpacked = match sample.access {
            Access::Read => &mut self.unpacked[index].reads,
            Access::Write => &mut self.unpacked[index].writes,
        };
        unpacked.push(latency);
        if unpacked.len() >= MAX_UNPACKED {
            self.pack(index);
        }
        while self.last_timeout_of(self.first_unsettled) < sample.due {
            self.pack(self.first_unsettled);
            self.first_unsettled += 1;
        }
    }

    fn count_success(&mut self, index: usize, sample: &Sample, latency: Nanos) {
        let interval = &mut self.intervals[index];
        interval.ok += 1;
        if sample.access == Access::Write {
            interval.writes_ok += 1;
        }
        interval.ok_latency_ns += latency as f64;
        let ended = sample.ended - self.load.warmup_ns;
        interval.slowest = interval.slowest.max((latency, ended));
    }

    fn count_loss(&mut self, index: usize, sample: &Sample) {
        let interval = &mut self.intervals[index];
        if sample.ending == Ending::Failed {
            interval.failed += 1;
        } else {
            interval.timed_out += 1;
        }
        // In a closed loop, the loss lasts until the operation ends, because its worker can try
        // nothing else until then.
        let until = match self.load.pace {
            Pace::Concurrency(_) => sample.ended,
            _ => sample.due,
        };
        let window_start = self.load.warmup_ns;
        interval.lost_from_ns = earlier(interval.lost_from_ns, Some(sample.due - window_start));
        interval.lost_until_ns = interval.lost_until_ns.max(until - window_start);
    }

    /// Returns the time by which every operation that was due in the interval has ended.
    fn last_timeout_of(&self, index: usize) -> Nanos {
        self.load.warmup_ns + (index as Nanos + 1) * self.interval_ns + self.load.timeout_ns
    }

    /// Moves the interval's unpacked latencies into its histograms.
    fn pack(&mut self, index: usize) {
        let unpacked = mem::take(&mut self.unpacked[index]);
        let interval = &mut self.intervals[index];
        add_latencies(&mut interval.reads, unpacked.reads);
        add_latencies(&mut interval.writes, unpacked.writes);
    }

    pub fn finish(mut self) -> Measurement {
        for index in 0..self.intervals.len() {
            self.pack(index);
        }
        Measurement {
            duration_ns: self.load.duration_ns,
            interval_ns: self.interval_ns,
            intervals: self.intervals,
            send_lag: Packed::new(&self.send_lag),
            from_send: Packed::new(&self.from_send),
            recovery: self.recovery,
        }
    }
}
