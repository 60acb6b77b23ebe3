//! Computes 95% confidence intervals for latency, goodput and loss.
//!
//! Operations that pass through one queue are not independent, so the textbook interval of a
//! percentile is far too narrow. Instead, the measured window is cut into batches, and the
//! variation between the batches sets the interval's width.

use netlr_api::{Access, Nanos};
use netlr_plan::Load;
use netlr_plan::units::seconds;
use serde::{Deserialize, Deserializer, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::histogram::{self, Histogram, Packed, percentile};
use crate::interval::NOTABLE_BACKLOG;
use crate::{Interval, Measurement};

/// The number of batches in a window. It is small, so that each batch is much longer than the time
/// over which a queue correlates latencies.
const BATCHES: usize = 10;
/// A percentile has a long tail if at least this many operations lie above it.
const LONG_TAIL: f64 = 50.0;
/// The standard normal quantile for a two-sided 95% interval.
const Z: f64 = 1.96;

/// A confidence interval. `high` is infinite if the data give no upper limit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bounds {
    pub low: f64,
    #[serde(deserialize_with = "infinite_if_null")]
    pub high: f64,
}

/// Reads `null` as infinity. JSON has no infinity, so serde writes it as `null`.
fn infinite_if_null<'de, D: Deserializer<'de>>(number: D) -> Result<f64, D::Error> {
    Ok(Option::deserialize(number)?.unwrap_or(f64::INFINITY))
}

impl Bounds {
    /// Returns the smallest interval that contains both.
    pub fn and(self, other: Bounds) -> Bounds {
        Bounds {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
        }
    }

    /// Returns the interval from `margin` below `value` to `margin` above it, cut off at 0.
    pub fn around(value: f64, margin: f64) -> Bounds {
        Bounds {
            low: (value - margin).max(0.0),
            high: value + margin,
        }
    }

    /// Returns the same interval in another unit.
    pub fn divided_by(self, divisor: f64) -> Bounds {
        Bounds {
            low: self.low / divisor,
            high: self.high / divisor,
        }
    }

    /// Returns the distance from `value` to the further end, as a share of `value`.
    pub fn reach(self, value: f64) -> f64 {
        (self.high - value).max(value - self.low) / value
    }
}

/// Returns half the width of the confidence interval for the mean of independent `values`, or
/// `None` if there are fewer than two.
pub fn margin(values: &[f64]) -> Option<f64> {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values
        .iter()
        .map(|value| (value - mean).powi(2))
        .sum::<f64>()
        / (count - 1.0);
    let student = StudentsT::new(0.0, 1.0, count - 1.0).ok()?;
    let standard_error = (variance / count).sqrt();
    Some(student.inverse_cdf(0.975) * standard_error)
}

/// The latencies of one trial, or of several repeats, in batches.
pub struct Batches {
    all: Histogram,
    ok: u64,
    /// The histograms are kept packed, because one point of a sweep may have a thousand repeats.
    batches: Vec<Packed>,
    repeats: Vec<Packed>,
}

impl Batches {
    /// Collects the latencies of the operations with the given `access`, or of all operations for
    /// `None`.
    pub fn new<'a>(
        repeats: impl IntoIterator<Item = &'a Measurement>,
        access: Option<Access>,
    ) -> Self {
        let mut sum = Self {
            all: histogram::empty(),
            ok: 0,
            batches: Vec::new(),
            repeats: Vec::new(),
        };
        for measurement in repeats {
            let count = BATCHES.min(measurement.intervals.len());
            let mut batches = vec![histogram::empty(); count];
            for (index, interval) in measurement.intervals.iter().enumerate() {
                let batch = &mut batches[index * count / measurement.intervals.len()];
                if access != Some(Access::Write) {
                    interval.reads.add_to(batch);
                    sum.ok += interval.ok - interval.writes_ok;
                }
                if access != Some(Access::Read) {
                    interval.writes.add_to(batch);
                    sum.ok += interval.writes_ok;
                }
            }
            let mut repeat = histogram::empty();
            for batch in &batches {
                histogram::add(&mut repeat, batch);
            }
            histogram::add(&mut sum.all, &repeat);
            sum.batches.extend(batches.iter().map(Packed::new));
            sum.repeats.push(Packed::new(&repeat));
        }
        sum
    }

    /// Returns the latencies of all operations. A lost operation has the timeout as its latency.
    pub fn all(&self) -> &Histogram {
        &self.all
    }

    /// Returns the number of operations that succeeded.
    pub fn ok(&self) -> u64 {
        self.ok
    }

    /// Returns the interval of the mean latency in nanoseconds, or `None` if there are too few
    /// batches.
    pub fn mean_bounds(&self) -> Option<Bounds> {
        let means = |parts: &[Packed]| -> Vec<f64> {
            parts
                .iter()
                .filter(|part| part.count() > 0)
                .map(|part| part.open().mean())
                .collect()
        };
        let within = margin(&means(&self.batches))?;
        let between = margin(&means(&self.repeats)).unwrap_or(0.0);
        Some(Bounds::around(self.all.mean(), within.max(between)))
    }

    /// Returns the interval of a percentile as [`Batches::bounds`] does, but ignores the variation
    /// between repeats, and ends no higher than the longest latency.
    pub fn bounds_within(&self, percent: f64) -> Option<Bounds> {
        if self.ok == 0 {
            return None;
        }
        let (value, _) = percentile(&self.all, percent);
        let bounds = self.order_statistics(percent, value);
        Some(Bounds {
            high: bounds.high.min(self.all.max() as f64),
            ..bounds
        })
    }

    /// Returns the interval of a latency percentile in nanoseconds, or `None` if no operation
    /// succeeded.
    pub fn bounds(&self, percent: f64) -> Option<Bounds> {
        if self.ok == 0 {
            return None;
        }
        let (value, _) = percentile(&self.all, percent);
        let within = self.order_statistics(percent, value);
        // Repeats differ by a factor, so their margin is computed on a logarithmic scale.
        let logarithm =
            |repeat: &Packed| (percentile(&repeat.open(), percent).0.max(1) as f64).ln();
        let per_repeat: Vec<f64> = self
            .repeats
            .iter()
            .filter(|repeat| repeat.count() > 0)
            .map(logarithm)
            .collect();
        let factor = margin(&per_repeat).unwrap_or(0.0).exp();
        Some(within.and(Bounds {
            low: value as f64 / factor,
            high: value as f64 * factor,
        }))
    }

    /// Returns the latencies at the two ranks between which the true percentile lies. `value` is the
    /// measured percentile.
    fn order_statistics(&self, percent: f64, value: u64) -> Bounds {
        let count = self.all.len() as f64;
        let tail_share = 1.0 - percent / 100.0;
        let tail_count = count * tail_share;
        let independent_margin = Z * (tail_count * (1.0 - tail_share)).sqrt();
        let rank_margin = self.rank_margin_of_batches(value).max(independent_margin);

        // A run that missed the rare long queues also has too small a spread, so the upper end
        // gets more room: the score interval of a count whose variance grows with its mean.
        let extra_room = rank_margin.powi(2) / tail_count.max(f64::MIN_POSITIVE);
        let rank = count - tail_count;
        let low_rank = (rank - rank_margin).floor();
        let mut high_rank = (rank + rank_margin + extra_room.min(rank_margin) / 2.0).ceil() + 1.0;
        // With a long tail and no losses, the longest latency is an upper limit even if the whole
        // tail came in one burst.
        if self.ok as f64 == count && tail_count >= LONG_TAIL {
            high_rank = high_rank.min(count);
        }

        let latency_at = |rank: f64| self.all.value_at_quantile((rank - 0.5) / count) as f64;
        let low = if low_rank < 1.0 {
            0.0
        } else {
            self.all.lowest_equivalent(latency_at(low_rank) as u64) as f64
        };
        let high = if high_rank > self.ok as f64 {
            f64::INFINITY
        } else {
            latency_at(high_rank)
        };
        Bounds { low, high }
    }

    /// Returns the margin of the number of latencies above `value`, from how that number varies
    /// between batches.
    fn rank_margin_of_batches(&self, value: u64) -> f64 {
        let count_above =
            |histogram: &Histogram| (histogram.len() - histogram.count_between(0, value)) as f64;
        let share_above = count_above(&self.all) / self.all.len() as f64;
        let excesses: Vec<f64> = self
            .batches
            .iter()
            .map(Packed::open)
            .map(|batch| count_above(&batch) - share_above * batch.len() as f64)
            .collect();
        margin(&excesses).map_or(0.0, |margin| margin * excesses.len() as f64)
    }
}

/// Returns the interval of the mean goodput of these repeats, or `None` if they are too short.
pub fn goodput_bounds(repeats: &[&Measurement], load: &Load) -> Option<Bounds> {
    let per_repeat: Vec<f64> = repeats.iter().map(|repeat| repeat.goodput_rps()).collect();
    let mean = per_repeat.iter().sum::<f64>() / per_repeat.len() as f64;
    let deviations: Vec<f64> = repeats
        .iter()
        .flat_map(|repeat| goodput_deviations(repeat, load))
        .collect();
    let within = margin(&deviations)?;
    let between = margin(&per_repeat).unwrap_or(0.0);
    Some(Bounds::around(mean, within.max(between)))
}

/// Returns each batch's goodput minus the rate that was planned for that batch.
///
/// The planned rate is subtracted because a ramp or a burst changes goodput by design, and such a
/// change should not widen the confidence interval.
fn goodput_deviations(measurement: &Measurement, load: &Load) -> Vec<f64> {
    let counts_completions = measurement.counts_completions();
    // A burst's backlog moves completions from one batch to the next, which is not random either.
    let has_shaped_backlog = load.is_shaped() && measurement.has_backlog(NOTABLE_BACKLOG);
    let successes = |interval: &Interval| {
        if !counts_completions {
            interval.ok
        } else if has_shaped_backlog {
            interval.scheduled()
        } else {
            interval.completed
        }
    };
    let measured_load = Load {
        duration_ns: measurement.duration_ns,
        ..load.clone()
    };
    let stretches = measured_load.stretches();
    let planned_before = |time: Nanos| -> f64 {
        stretches
            .iter()
            .map(|stretch| stretch.operations_before(load.warmup_ns + time))
            .sum()
    };

    let timeline: Vec<_> = measurement.timeline().collect();
    let mut deviations = Vec::new();
    for batch in in_batches(&timeline) {
        let (start, ..) = batch[0];
        let length: Nanos = batch.iter().map(|(_, length, _)| length).sum();
        let count: u64 = batch.iter().map(|(.., interval)| successes(interval)).sum();
        let planned = planned_before(start + length) - planned_before(start);
        deviations.push((count as f64 - planned) / seconds(length));
    }
    deviations
}

/// Splits a window's intervals into at most [`BATCHES`] batches.
fn in_batches<T>(intervals: &[T]) -> impl Iterator<Item = &[T]> {
    intervals.chunks(intervals.len().div_ceil(BATCHES).max(1))
}

/// Returns the margin of the share of one trial's operations that were lost. Losses come in bursts,
/// so the variation between batches counts too.
pub fn loss_margin(measurement: &Measurement) -> f64 {
    let lost: Vec<f64> = in_batches(&measurement.intervals)
        .map(|batch| batch.iter().map(Interval::lost).sum::<u64>() as f64)
        .collect();
    let between_batches = margin(&lost).unwrap_or(0.0) * lost.len() as f64;
    let independent = Z * (measurement.lost() as f64 + 1.0).sqrt();
    between_batches.max(independent) / measurement.scheduled().max(1) as f64
}

/// Returns the interval of the share of these repeats' operations that were lost.
pub fn loss_bounds(repeats: &[&Measurement]) -> Bounds {
    let lost: u64 = repeats.iter().map(|repeat| repeat.lost()).sum();
    let scheduled: u64 = repeats.iter().map(|repeat| repeat.scheduled()).sum();
    let share = |lost: u64, scheduled: u64| lost as f64 / scheduled.max(1) as f64;
    let squares: f64 = repeats
        .iter()
        .map(|repeat| loss_margin(repeat).powi(2))
        .sum();
    let within = squares.sqrt() / repeats.len() as f64;
    let per_repeat: Vec<f64> = repeats
        .iter()
        .map(|repeat| share(repeat.lost(), repeat.scheduled()))
        .collect();
    let between = margin(&per_repeat).unwrap_or(0.0);
    let bounds = Bounds::around(share(lost, scheduled), within.max(between));
    let capped = Bounds {
        high: bounds.high.min(1.0),
        ..bounds
    };
    capped.and(share_bounds(lost as f64, scheduled as f64))
}

/// Returns Wilson's score interval for `part` events in `whole` independent tries.
pub fn share_bounds(part: f64, whole: f64) -> Bounds {
    let spread = Z * (part * (whole - part) / whole.max(1.0) + Z * Z / 4.0).sqrt();
    Bounds::around(part + Z * Z / 2.0, spread).divided_by(whole + Z * Z)
}
