//! Samples into histograms, in memory that does not grow with the length of a trial.

use std::mem;

use netlr_api::{Access, Nanos, earlier};
use netlr_plan::units::MILLISECOND;
use netlr_plan::{Load, Pace, Settings};

use crate::histogram::{self, Histogram, Packed};
use crate::{Interval, Measurement, Recovery};

const FEWEST_INTERVALS: Nanos = 40;
const MOST_INTERVALS: Nanos = 1000;
const USUAL_INTERVAL: Nanos = 100 * MILLISECOND;
const MAX_UNPACKED: usize = 1 << 18;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Ok,
    TimedOut,
    /// An attempt was refused, so a later one had less time.
    TimedOutAfterRefusal,
    Failed,
    /// The generator was so late that the timeout had passed.
    NeverSent,
}

/// What became of one operation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    pub due: Nanos,
    pub sent: Nanos,
    pub ended: Nanos,
    pub access: Access,
    pub ending: Ending,
}

pub struct Recorder {
    load: Load,
    interval_ns: Nanos,
    intervals: Vec<Interval>,
    /// Latencies that are not in their interval's histograms yet: reads, then writes.
    unpacked: Vec<[Vec<u64>; 2]>,
    /// The intervals before this one have run out of time.
    settled: usize,
    send_lag: Histogram,
    from_send: Histogram,
    recovery: Recovery,
}

/// 100 ms, or the nearest round length that gives a sensible number of intervals.
fn interval_for(duration: Nanos) -> Nanos {
    let round = (0..18).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u64.pow(power)));
    let usual = round
        .clone()
        .take_while(|length| *length <= USUAL_INTERVAL.min(duration / FEWEST_INTERVALS))
        .last();
    let least = round
        .clone()
        .find(|length| duration.div_ceil(*length) <= MOST_INTERVALS);
    usual.max(least).unwrap_or(duration)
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
            settled: 0,
            send_lag: histogram::empty(),
            from_send: histogram::empty(),
            recovery: Recovery::new(settings),
        }
    }

    fn interval_at(&self, time: Nanos) -> Option<usize> {
        let offset = time
            .checked_sub(self.load.warmup_ns)
            .filter(|offset| *offset < self.load.duration_ns)?;
        Some((offset / self.interval_ns) as usize)
    }

    pub fn record(&mut self, sample: &Sample) {
        self.recovery.record(sample);
        let ok = sample.ending == Ending::Ok;
        let timeout = self.load.timeout_ns;
        if let Some(index) = self.interval_at(sample.ended).filter(|_| ok) {
            self.intervals[index].completed += 1;
        }
        let Some(index) = self.interval_at(sample.due) else {
            return;
        };
        let interval = &mut self.intervals[index];
        match sample.ending {
            Ending::Ok => interval.ok += 1,
            Ending::Failed => interval.failed += 1,
            Ending::TimedOut | Ending::TimedOutAfterRefusal | Ending::NeverSent => {
                interval.timed_out += 1
            }
        }
        interval.writes_ok += u64::from(ok && sample.access == Access::Write);
        // What did not succeed ranks at the timeout, so that it never improves a percentile.
        let (latency, from_send) = if ok {
            (sample.ended - sample.due, sample.ended - sample.sent)
        } else {
            (timeout, timeout)
        };
        if ok {
            interval.ok_latency_ns += latency as f64;
            interval.slowest = interval
                .slowest
                .max((latency, sample.ended - self.load.warmup_ns));
        } else {
            // A closed loop's worker could try nothing else meanwhile.
            let until = if let Pace::Concurrency(_) = self.load.pace {
                sample.ended
            } else {
                sample.due
            };
            interval.lost_from_ns = earlier(
                interval.lost_from_ns,
                Some(sample.due - self.load.warmup_ns),
            );
            interval.lost_until_ns = interval.lost_until_ns.max(until - self.load.warmup_ns);
        }
        histogram::record(&mut self.send_lag, sample.sent - sample.due);
        if sample.ending != Ending::NeverSent {
            histogram::record(&mut self.from_send, from_send);
        }
        let unpacked = &mut self.unpacked[index][usize::from(sample.access == Access::Write)];
        unpacked.push(latency);
        if unpacked.len() >= MAX_UNPACKED {
            self.pack(index);
        }
        while self.load.warmup_ns + (self.settled as Nanos + 1) * self.interval_ns + timeout
            < sample.due
        {
            self.pack(self.settled);
            self.settled += 1;
        }
    }

    fn pack(&mut self, index: usize) {
        let Interval { reads, writes, .. } = &mut self.intervals[index];
        for (packed, values) in [reads, writes]
            .into_iter()
            .zip(mem::take(&mut self.unpacked[index]))
        {
            if !values.is_empty() {
                let mut open = packed.open();
                values
                    .into_iter()
                    .for_each(|value| histogram::record(&mut open, value));
                *packed = Packed::new(&open);
            }
        }
    }

    pub fn finish(mut self) -> Measurement {
        (0..self.intervals.len()).for_each(|index| self.pack(index));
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
