//! 95% confidence intervals.
//!
//! Operations that meet one queue are not independent, so the textbook interval of a percentile is
//! far too narrow. The window is cut into batches, and the spread between those sets the width.

use netlr_api::{Access, Nanos};
use netlr_plan::Load;
use netlr_plan::units::seconds;
use serde::{Deserialize, Deserializer, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::histogram::{self, Histogram, Packed, percentile};
use crate::measurement::NOTABLE_BACKLOG;
use crate::{Interval, Measurement};

/// Few, so that each is long beside the time for which a queue remembers.
const BATCHES: usize = 10;
/// Operations above a percentile.
const LONG_TAIL: f64 = 50.0;

/// `high` is infinite where the data set no limit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bounds {
    pub low: f64,
    #[serde(deserialize_with = "infinite_if_null")]
    pub high: f64,
}

/// JSON has no infinity, and writes it as `null`.
fn infinite_if_null<'de, D: Deserializer<'de>>(number: D) -> Result<f64, D::Error> {
    Ok(Option::deserialize(number)?.unwrap_or(f64::INFINITY))
}

impl Bounds {
    /// Wide enough for both.
    pub fn and(self, other: Bounds) -> Bounds {
        Bounds {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
        }
    }

    /// From `margin` below `value` to `margin` above, and never below 0.
    pub fn around(value: f64, margin: f64) -> Bounds {
        Bounds {
            low: (value - margin).max(0.0),
            high: value + margin,
        }
    }

    /// The same interval in another unit.
    pub fn divided_by(self, divisor: f64) -> Bounds {
        Bounds {
            low: self.low / divisor,
            high: self.high / divisor,
        }
    }

    /// How far the further end is from `value`, as a share of it.
    pub fn reach(self, value: f64) -> f64 {
        (self.high - value).max(value - self.low) / value
    }
}

/// Half the width of the interval of the mean of independent values. None with fewer than two.
pub fn margin(values: &[f64]) -> Option<f64> {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values
        .iter()
        .map(|value| (value - mean).powi(2))
        .sum::<f64>()
        / (count - 1.0);
    Some(
        StudentsT::new(0.0, 1.0, count - 1.0)
            .ok()?
            .inverse_cdf(0.975)
            * (variance / count).sqrt(),
    )
}

/// The latencies of one trial, or of several repeats, in batches.
pub struct Batches {
    all: Histogram,
    ok: u64,
    /// These are packed, since a point may have a thousand repeats.
    batches: Vec<Packed>,
    repeats: Vec<Packed>,
}

impl Batches {
    /// Of reads, of writes, or of both.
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
            for (place, interval) in measurement.intervals.iter().enumerate() {
                let batch = &mut batches[place * count / measurement.intervals.len()];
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
            batches
                .iter()
                .for_each(|batch| histogram::add(&mut repeat, batch));
            histogram::add(&mut sum.all, &repeat);
            sum.batches.extend(batches.iter().map(Packed::new));
            sum.repeats.push(Packed::new(&repeat));
        }
        sum
    }

    /// The latencies of all operations, with those that were lost at the timeout.
    pub fn all(&self) -> &Histogram {
        &self.all
    }

    /// How many of the operations succeeded.
    pub fn ok(&self) -> u64 {
        self.ok
    }

    /// The interval of the mean latency, in nanoseconds. None with too few batches to tell.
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

    /// As [`Batches::bounds`], without the variation between repeats, and no higher than the longest latency.
    pub fn bounds_within(&self, percent: f64) -> Option<Bounds> {
        let (value, _) = Some(percentile(&self.all, percent)).filter(|_| self.ok > 0)?;
        let bounds = self.order_statistics(percent, value);
        Some(Bounds {
            high: bounds.high.min(self.all.max() as f64),
            ..bounds
        })
    }

    /// In nanoseconds. None if nothing succeeded.
    pub fn bounds(&self, percent: f64) -> Option<Bounds> {
        let (value, _) = Some(percentile(&self.all, percent)).filter(|_| self.ok > 0)?;
        let within = self.order_statistics(percent, value);
        let logarithm =
            |repeat: &Packed| (percentile(&repeat.open(), percent).0.max(1) as f64).ln();
        let each: Vec<f64> = self
            .repeats
            .iter()
            .filter(|repeat| repeat.count() > 0)
            .map(logarithm)
            .collect();
        let factor = margin(&each).unwrap_or(0.0).exp();
        Some(within.and(Bounds {
            low: value as f64 / factor,
            high: value as f64 * factor,
        }))
    }

    /// The values at the two ranks between which the percentile lies.
    fn order_statistics(&self, percent: f64, value: u64) -> Bounds {
        let count = self.all.len() as f64;
        let tail = 1.0 - percent / 100.0;
        let above =
            |histogram: &Histogram| (histogram.len() - histogram.count_between(0, value)) as f64;
        let batches = self.batches.iter().map(Packed::open);
        let share = above(&self.all) / count;
        let excess: Vec<f64> = batches
            .map(|batch| above(&batch) - share * batch.len() as f64)
            .collect();
        let independent = 1.96 * (count * tail * (1.0 - tail)).sqrt();
        let ranks = margin(&excess)
            .map_or(0.0, |margin| margin * excess.len() as f64)
            .max(independent);
        // A run that missed the rare long queues also has too small a spread, so the upper end
        // gets more room: the score interval of a count whose variance grows with its mean.
        let beyond = count * tail;
        let step = ranks.powi(2) / (count * tail).max(f64::MIN_POSITIVE);
        let at = |rank: f64| self.all.value_at_quantile((rank - 0.5) / count) as f64;
        let low = (count - beyond - ranks).floor();
        let high = (count - beyond + ranks + step.min(ranks) / 2.0).ceil() + 1.0;
        // With so long a tail and nothing lost, the longest latency is a limit even if the tail came in one bunch.
        let has_limit = self.ok as f64 == count && beyond >= LONG_TAIL;
        let high = if has_limit { high.min(count) } else { high };
        Bounds {
            low: if low < 1.0 {
                0.0
            } else {
                self.all.lowest_equivalent(at(low) as u64) as f64
            },
            high: if high > self.ok as f64 {
                f64::INFINITY
            } else {
                at(high)
            },
        }
    }
}

/// Of the mean goodput of these repeats. None if they are too short to tell.
pub fn goodput_bounds(repeats: &[&Measurement], load: &Load) -> Option<Bounds> {
    let each: Vec<f64> = repeats
        .iter()
        .map(|measurement| measurement.goodput_rps())
        .collect();
    let mean = each.iter().sum::<f64>() / each.len() as f64;
    let mut rates = Vec::new();
    for measurement in repeats {
        let timeline: Vec<_> = measurement.timeline().collect();
        let counts_completions = measurement.counts_completions();
        // A burst's backlog shifts completions from batch to batch, and that is no chance either.
        let has_shaped_backlog = load.is_shaped() && measurement.has_backlog(NOTABLE_BACKLOG);
        let successes = |interval: &Interval| match counts_completions {
            true if has_shaped_backlog => interval.scheduled(),
            true => interval.completed,
            false => interval.ok,
        };
        // What a ramp or a burst changes from batch to batch is no chance.
        let stretches = Load {
            duration_ns: measurement.duration_ns,
            ..load.clone()
        }
        .stretches();
        let expected_before = |time: Nanos| -> f64 {
            stretches
                .iter()
                .map(|stretch| stretch.operations_before(load.warmup_ns + time))
                .sum()
        };
        for batch in timeline.chunks(timeline.len().div_ceil(BATCHES).max(1)) {
            let count: u64 = batch.iter().map(|(.., interval)| successes(interval)).sum();
            let (start, length): (Nanos, Nanos) =
                (batch[0].0, batch.iter().map(|(_, length, _)| length).sum());
            let expected = expected_before(start + length) - expected_before(start);
            rates.push((count as f64 - expected) / seconds(length));
        }
    }
    let margin = margin(&rates)?.max(margin(&each).unwrap_or(0.0));
    Some(Bounds::around(mean, margin))
}

/// Of the share of one trial's operations that were lost. Losses come in bunches, so the batches count too.
pub fn loss_margin(measurement: &Measurement) -> f64 {
    let batches = measurement
        .intervals
        .chunks(measurement.intervals.len().div_ceil(BATCHES).max(1));
    let lost: Vec<f64> = batches
        .map(|batch| batch.iter().map(Interval::lost).sum::<u64>() as f64)
        .collect();
    let bunched = margin(&lost).unwrap_or(0.0) * lost.len() as f64;
    let independent = 1.96 * (measurement.lost() as f64 + 1.0).sqrt();
    bunched.max(independent) / measurement.scheduled().max(1) as f64
}

/// The interval of the share of these repeats' operations that were lost.
pub fn loss_bounds(repeats: &[&Measurement]) -> Bounds {
    let lost: u64 = repeats.iter().map(|repeat| repeat.lost()).sum();
    let scheduled: u64 = repeats.iter().map(|repeat| repeat.scheduled()).sum();
    let share = |lost: u64, scheduled: u64| lost as f64 / scheduled.max(1) as f64;
    let squares: f64 = repeats
        .iter()
        .map(|repeat| loss_margin(repeat).powi(2))
        .sum();
    let within = squares.sqrt() / repeats.len() as f64;
    let each: Vec<f64> = repeats
        .iter()
        .map(|repeat| share(repeat.lost(), repeat.scheduled()))
        .collect();
    let between = margin(&each).unwrap_or(0.0);
    let bounds = Bounds::around(share(lost, scheduled), within.max(between));
    Bounds {
        high: bounds.high.min(1.0),
        ..bounds
    }
    .and(share_bounds(lost as f64, scheduled as f64))
}

/// Wilson's interval for `part` events in `whole` independent tries.
pub fn share_bounds(part: f64, whole: f64) -> Bounds {
    const Z: f64 = 1.96;
    let spread = Z * (part * (whole - part) / whole.max(1.0) + Z * Z / 4.0).sqrt();
    Bounds::around(part + Z * Z / 2.0, spread).divided_by(whole + Z * Z)
}
