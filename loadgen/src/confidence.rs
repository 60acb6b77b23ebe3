//! 95% confidence intervals.
//!
//! Operations that meet one queue are not independent, so the textbook interval of a percentile is
//! far too narrow. The window is cut into batches, and the spread between those sets the width.

use netlr_plan::Load;
use netlr_plan::units::seconds;
use netlr_protocols::{Access, Nanos};
use serde::{Deserialize, Deserializer, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::Measurement;
use crate::histogram::{self, Histogram, percentile};

/// Few, so that each is long beside the time for which a queue remembers.
const BATCHES: usize = 10;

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
        Bounds { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    /// How far the further end is from `value`, as a share of it.
    pub fn reach(self, value: f64) -> f64 {
        (self.high - value).max(value - self.low) / value
    }
}

/// Half the width of the interval of the mean of independent values. None with fewer than two.
fn margin(values: &[f64]) -> Option<f64> {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    Some(StudentsT::new(0.0, 1.0, count - 1.0).ok()?.inverse_cdf(0.975) * (variance / count).sqrt())
}

/// The latencies of one trial, or of several repeats, in batches.
pub struct Batches {
    all: Histogram,
    ok: u64,
    /// Each repeat's.
    repeats: Vec<Vec<Histogram>>,
}

impl Batches {
    /// Of reads, of writes, or of both.
    pub fn new<'a>(repeats: impl IntoIterator<Item = &'a Measurement>, access: Option<Access>) -> Self {
        let mut batches = Self { all: histogram::empty(), ok: 0, repeats: Vec::new() };
        for measurement in repeats {
            let mut own = vec![histogram::empty(); BATCHES.min(measurement.intervals.len())];
            let count = own.len();
            for (place, interval) in measurement.intervals.iter().enumerate() {
                let batch = &mut own[place * count / measurement.intervals.len()];
                let kinds = [
                    (Access::Read, &interval.reads, interval.ok - interval.writes_ok),
                    (Access::Write, &interval.writes, interval.writes_ok),
                ];
                for (_, latencies, ok) in
                    kinds.into_iter().filter(|(kind, ..)| access.is_none_or(|access| access == *kind))
                {
                    latencies.add_to(batch);
                    batches.ok += ok;
                }
            }
            own.iter().for_each(|batch| histogram::add(&mut batches.all, batch));
            batches.repeats.push(own);
        }
        batches
    }

    /// As [`Batches::bounds`], without the variation between repeats, and no higher than the longest latency.
    pub fn bounds_within(&self, percent: f64) -> Option<Bounds> {
        let (value, _) = Some(percentile(&self.all, percent)).filter(|_| self.ok > 0)?;
        let bounds = self.order_statistics(percent, value);
        Some(Bounds { high: bounds.high.min(self.all.max() as f64), ..bounds })
    }

    /// In nanoseconds. None if nothing succeeded.
    pub fn bounds(&self, percent: f64) -> Option<Bounds> {
        let (value, _) = Some(percentile(&self.all, percent)).filter(|_| self.ok > 0)?;
        let within = self.order_statistics(percent, value);
        let logarithm = |batches: &Vec<Histogram>| {
            let mut all = histogram::empty();
            batches.iter().for_each(|batch| histogram::add(&mut all, batch));
            (!all.is_empty()).then(|| (percentile(&all, percent).0.max(1) as f64).ln())
        };
        let factor =
            margin(&self.repeats.iter().filter_map(logarithm).collect::<Vec<_>>()).unwrap_or(0.0).exp();
        Some(within.and(Bounds { low: value as f64 / factor, high: value as f64 * factor }))
    }

    /// The values at the two ranks between which the percentile lies.
    fn order_statistics(&self, percent: f64, value: u64) -> Bounds {
        let (count, tail) = (self.all.len() as f64, 1.0 - percent / 100.0);
        let above = |histogram: &Histogram| (histogram.len() - histogram.count_between(0, value)) as f64;
        let batches = self.repeats.iter().flatten();
        let share = above(&self.all) / count;
        let excess: Vec<f64> = batches.map(|batch| above(batch) - share * batch.len() as f64).collect();
        let independent = 1.96 * (count * tail * (1.0 - tail)).sqrt();
        let ranks = margin(&excess).map_or(0.0, |margin| margin * excess.len() as f64).max(independent);
        // A run that missed the rare long queues also has too small a spread, so the upper end
        // gets more room: the score interval of a count whose variance grows with its mean.
        let (beyond, step) = (count * tail, ranks.powi(2) / (count * tail).max(f64::MIN_POSITIVE));
        let at = |rank: f64| self.all.value_at_quantile((rank - 0.5) / count) as f64;
        let (low, high) =
            ((count - beyond - ranks).floor(), (count - beyond + ranks + step.min(ranks) / 2.0).ceil() + 1.0);
        Bounds {
            low: if low < 1.0 { 0.0 } else { self.all.lowest_equivalent(at(low) as u64) as f64 },
            high: if high > self.ok as f64 { f64::INFINITY } else { at(high) },
        }
    }
}

/// Of the mean goodput of these repeats. None if they are too short to tell.
pub fn goodput_bounds(repeats: &[&Measurement], load: &Load) -> Option<Bounds> {
    let each: Vec<f64> = repeats.iter().map(|measurement| measurement.goodput_rps()).collect();
    let mean = each.iter().sum::<f64>() / each.len() as f64;
    let mut rates = Vec::new();
    for measurement in repeats {
        let (timeline, holds): (Vec<_>, bool) = (measurement.timeline().collect(), measurement.holds());
        // What a ramp or a burst changes from batch to batch is no chance.
        let stretches = Load { duration_ns: measurement.duration_ns, ..load.clone() }.stretches();
        let expected_before = |time: Nanos| -> f64 {
            stretches.iter().map(|stretch| stretch.operations_before(load.warmup_ns + time)).sum()
        };
        for batch in timeline.chunks(timeline.len().div_ceil(BATCHES).max(1)) {
            let count: u64 = batch.iter().map(|(.., one)| if holds { one.ok } else { one.completed }).sum();
            let (start, length): (Nanos, Nanos) =
                (batch[0].0, batch.iter().map(|(_, length, _)| length).sum());
            let expected = expected_before(start + length) - expected_before(start);
            rates.push((count as f64 - expected) / seconds(length));
        }
    }
    let margin = margin(&rates)?.max(margin(&each).unwrap_or(0.0));
    Some(Bounds { low: (mean - margin).max(0.0), high: mean + margin })
}

/// Of the share of one trial's operations that were lost. Losses come in bunches, so the batches count too.
pub fn loss_margin(measurement: &Measurement) -> f64 {
    let batches = measurement.intervals.chunks(measurement.intervals.len().div_ceil(BATCHES).max(1));
    let lost: Vec<f64> =
        batches.map(|batch| batch.iter().map(|one| one.timed_out + one.failed).sum::<u64>() as f64).collect();
    let (all_lost, ok) =
        (lost.iter().sum::<f64>(), measurement.intervals.iter().map(|one| one.ok).sum::<u64>());
    let independent = 1.96 * (all_lost + 1.0).sqrt();
    (margin(&lost).unwrap_or(0.0) * lost.len() as f64).max(independent) / (all_lost + ok as f64).max(1.0)
}
