//! `rate: max`: which rate to try next, and which probes to believe.
//!
//! A rate holds if no queue grows and it loses little more than the background loss. That is the share which
//! is lost at every rate, as on a lossy link, and which therefore says nothing of overload.

use std::ops::Range;

use crate::Measurement;
use crate::measurement::ALLOWED_LOSS;

/// The search ends when a rate that holds and one that does not are this close.
const PRECISION: f64 = 1.02;
const GROWTH: f64 = 4.0;
/// A system holds a rate just under what it gets done when overloaded.
const HINT: f64 = 0.99;
const MAX_GUESSES: usize = 4;
const KNEE: Range<f64> = 0.65..0.9;
const MAX_PROBES: usize = 20;
/// A probe's loss is surely over or under the limit if it is this many standard errors away.
const SURE: f64 = 2.5;
/// The search adds probes until a sure one lies within this factor of those that are not, on each side.
const SURE_PRECISION: f64 = 1.15;
/// A high background loss is known less exactly, so a rate may lose this much of it on top.
const BACKGROUND_MARGIN: f64 = 0.5;
const MOST_MARGIN: f64 = 0.04;
/// A loss below this share is too small to be worth a probe at a lower rate.
const SLIGHT_LOSS: f64 = ALLOWED_LOSS / 2.0;
/// Loss is background if a rate this many times lower keeps [`KEPT_SHARE`] of it. Loss that comes from
/// overload or from contention falls at least as fast as the rate.
const BACKGROUND_SPAN: f64 = 3.0;
const KEPT_SHARE: f64 = 0.6;
/// It takes this many lost operations at the lower rate to tell.
const ENOUGH_LOSSES: u64 = 15;
/// Above this share, overload also loses nearly the same at both rates.
const MOST_BACKGROUND: f64 = 0.5;
/// The operations that a lengthened probe aims for: with no loss or queue so far, and with either.
const OPERATIONS_IF_CLEAN: u64 = 1000;
const OPERATIONS_IN_DOUBT: u64 = 10_000;
/// A probe is lengthened to at most this many times the trial's duration.
const MOST_LENGTHENING: u64 = 10;

/// What one run at a fixed rate showed.
#[derive(Clone, Copy, Debug)]
pub struct Probe {
    pub rate: f64,
    pub operations: u64,
    pub lost: u64,
    pub queue_is_growing: bool,
    /// How many more operations were waiting at the end than at the start.
    pub backlog: f64,
    /// Successes a second. Past saturation that is near the capacity, which saves most probes.
    pub throughput: f64,
}

impl Probe {
    pub fn new(rate: f64, measurement: &Measurement) -> Self {
        Self {
            rate,
            operations: measurement.scheduled(),
            lost: measurement.lost(),
            queue_is_growing: measurement.queue_is_growing(),
            backlog: measurement.backlog(),
            throughput: measurement.completed_rps(),
        }
    }

    fn lost_share(&self) -> f64 {
        self.lost as f64 / self.operations.max(1) as f64
    }

    /// Near its limit a queue drifts up and down by about the square root of the arrivals, and such a
    /// drift looks like growth.
    fn drift(&self) -> f64 {
        (self.operations.max(1) as f64).sqrt()
    }

    /// The variance of its lost share, if the true share is `share`.
    fn variance(&self, share: f64) -> f64 {
        share * (1.0 - share) / self.operations.max(1) as f64
    }
}

/// The search's verdict on a probe.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Holding {
    pub holds: bool,
    /// False if chance could have put the probe's loss, or its queue, on the other side of the limit.
    pub is_sure: bool,
}

pub struct RateSearch {
    lowest: f64,
    first: f64,
    highest: f64,
    probes: Vec<Probe>,
}

impl RateSearch {
    /// What `plan` expects a search to take.
    pub const USUAL_PROBES: u32 = 8;

    pub fn new(lowest: f64, first: f64, highest: f64) -> Self {
        Self {
            lowest: lowest.min(highest),
            first: first.max(lowest).min(highest),
            highest,
            probes: Vec::new(),
        }
    }

    pub fn record(&mut self, probe: Probe) {
        self.probes.push(probe);
    }

    /// How many times as long a probe should be run again, if it is too small to decide anything.
    pub fn lengthening(&self, probe: &Probe) -> Option<u64> {
        let is_clean = probe.lost == 0 && !probe.queue_is_growing;
        let wanted = if is_clean {
            OPERATIONS_IF_CLEAN
        } else {
            OPERATIONS_IN_DOUBT
        };
        let is_lowest = self.probes.iter().all(|other| other.rate > probe.rate);
        // The lowest probe also has to show the background loss.
        let lacks_losses =
            is_lowest && probe.lost < ENOUGH_LOSSES && probe.lost_share() > SLIGHT_LOSS;
        let is_too_small =
            probe.operations < wanted / 2 && (lacks_losses || !self.judge(probe).is_sure);
        is_too_small.then(|| {
            wanted
                .div_ceil(probe.operations.max(1))
                .min(MOST_LENGTHENING)
        })
    }

    fn lowest_probe(&self) -> Option<&Probe> {
        self.probes.iter().min_by(|a, b| a.rate.total_cmp(&b.rate))
    }

    /// The probe that shows the background loss, if there is any.
    fn background_probe(&self) -> Option<Probe> {
        let shows_background = |low: &&Probe| {
            let higher = self
                .probes
                .iter()
                .filter(|high| high.rate >= low.rate * BACKGROUND_SPAN);
            let Some(high) = higher.min_by(|a, b| a.rate.total_cmp(&b.rate)) else {
                return false;
            };
            !low.queue_is_growing
                && low.lost >= ENOUGH_LOSSES
                && high.lost_share() < MOST_BACKGROUND
                && low.lost_share() >= KEPT_SHARE * high.lost_share()
        };
        self.lowest_probe().filter(shows_background).copied()
    }

    /// The share of operations that is lost at every rate.
    pub fn background_loss(&self) -> f64 {
        self.background_probe()
            .map_or(0.0, |probe| probe.lost_share())
    }

    fn judge(&self, probe: &Probe) -> Holding {
        let background = self.background_loss();
        let limit = background + (BACKGROUND_MARGIN * background).clamp(ALLOWED_LOSS, MOST_MARGIN);
        let limit_variance = self
            .background_probe()
            .map_or(0.0, |low| low.variance(background));
        let error = (probe.variance(limit) + limit_variance).sqrt();
        let excess = probe.lost_share() - limit;
        if probe.queue_is_growing {
            return Holding {
                holds: false,
                is_sure: probe.backlog > probe.drift() || excess >= SURE * error,
            };
        }
        Holding {
            holds: excess <= 0.0,
            is_sure: excess.abs() >= SURE * error,
        }
    }

    /// The verdict on each probe, in the order in which they ran.
    pub fn holdings(&self) -> Vec<Holding> {
        self.probes.iter().map(|probe| self.judge(probe)).collect()
    }

    /// The places of the probes with a `wanted` verdict, from the lowest rate to the highest.
    fn places(&self, wanted: impl Fn(Holding) -> bool) -> Vec<usize> {
        let is_wanted = |place: &usize| wanted(self.judge(&self.probes[*place]));
        let mut places: Vec<usize> = (0..self.probes.len()).filter(is_wanted).collect();
        places.sort_by(|a, b| self.probes[*a].rate.total_cmp(&self.probes[*b].rate));
        places
    }

    /// The highest probe that held, by its place among the probes.
    pub fn best(&self) -> Option<usize> {
        self.places(|holding| holding.holds).pop()
    }

    /// The lowest probe above that one, which did not hold.
    pub fn bound(&self) -> Option<usize> {
        self.lowest_above_best(|holding| !holding.holds)
    }

    fn lowest_above_best(&self, wanted: impl Fn(Holding) -> bool) -> Option<usize> {
        let floor = self.best().map_or(0.0, |best| self.probes[best].rate);
        self.places(wanted)
            .into_iter()
            .find(|place| self.probes[*place].rate > floor)
    }

    pub fn next_rate(&self) -> Option<f64> {
        if self.probes.len() >= MAX_PROBES {
            return None;
        }
        let rate = match self.lowest_probe() {
            None => self.first,
            Some(lowest) => self
                .lower_rate(lowest)
                .or_else(|| self.closer_rate())
                .or_else(|| self.knee_rate())
                .or_else(|| self.surer_rate())?,
        };
        // Four digits are plenty, and easier to read.
        Some(
            format!("{rate:.3e}")
                .parse()
                .unwrap_or(rate)
                .clamp(self.lowest, self.highest),
        )
    }

    /// Goes down until a probe holds with next to no loss, or the loss turns out to be background.
    fn lower_rate(&self, lowest: &Probe) -> Option<f64> {
        let is_clean = !lowest.queue_is_growing && lowest.lost_share() <= SLIGHT_LOSS;
        if is_clean || self.background_probe().is_some() || lowest.rate <= self.lowest {
            return None;
        }
        let hint = lowest.throughput * HINT;
        let is_overloaded = lowest.queue_is_growing || lowest.throughput < lowest.rate * KNEE.end;
        if self.probes.len() == 1 && is_overloaded && hint > self.lowest {
            return Some(hint.min(lowest.rate / PRECISION));
        }
        Some(lowest.rate / GROWTH)
    }

    /// Goes up until a rate fails, and then narrows the gap below that rate.
    fn closer_rate(&self) -> Option<f64> {
        let held = self.probes[self.best()?].rate;
        match self.bound().map(|bound| self.probes[bound]) {
            None => (held < self.highest).then_some(held * GROWTH),
            Some(failed) => (failed.rate > held * PRECISION).then(|| self.between(held, failed)),
        }
    }

    /// Guesses from the overloaded system's throughput, and bisects once guesses have gone wrong.
    fn between(&self, low: f64, failed: Probe) -> f64 {
        let hint = failed.throughput * HINT / (1.0 - self.background_loss());
        let step = PRECISION.powf(0.95);
        let holdings = self.holdings();
        let guesses = holdings
            .iter()
            .skip_while(|holding| holding.holds == holdings[0].holds)
            .count();
        // A probe that got nearly all of its rate done was not overloaded, so its throughput is no hint.
        let is_overloaded = failed.queue_is_growing || hint < failed.rate * KNEE.end;
        if guesses > MAX_GUESSES || hint < low / step || !is_overloaded {
            return (low * failed.rate).sqrt();
        }
        hint.min(failed.rate / step).max(low * step)
    }

    /// One probe below the knee, so that the latency curve is no straight line up to it.
    fn knee_rate(&self) -> Option<f64> {
        let held = self.probes[self.best()?].rate;
        let has_one = self
            .probes
            .iter()
            .any(|probe| KNEE.contains(&(probe.rate / held)));
        let is_wanted = self.bound().is_some() && !has_one && held * KNEE.start > self.lowest;
        is_wanted.then_some(held * KNEE.start.midpoint(KNEE.end))
    }

    /// The result's interval runs from the highest sure success to the lowest sure failure. Where probes
    /// between those are not sure, this tries to move each end closer to them.
    fn surer_rate(&self) -> Option<f64> {
        let rate = |place: usize| self.probes[place].rate;
        let held = self
            .places(|holding| holding.holds && holding.is_sure)
            .pop()
            .map(rate)?;
        let failed = self
            .lowest_above_best(|holding| !holding.holds && holding.is_sure)
            .map(rate);
        let is_between =
            |probe: &&Probe| probe.rate > held && failed.is_none_or(|failed| probe.rate < failed);
        let places = self.places(|holding| !holding.is_sure);
        let unsure: Vec<&Probe> = places
            .iter()
            .map(|place| &self.probes[*place])
            .filter(is_between)
            .collect();
        let lowest_unsure = unsure.first()?.rate;
        let highest = unsure.last()?;
        let highest_unsure = highest.rate;
        // An overload of a few times the drift leaves a backlog that is beyond doubt.
        let clear_overload = highest.rate * PRECISION.max(1.0 + SURE / highest.drift());
        let has_room = failed.map_or(clear_overload < self.highest, |failed| {
            failed > clear_overload * PRECISION
        });
        if highest.queue_is_growing && has_room {
            return Some(clear_overload);
        }
        match failed {
            None if highest_unsure < self.highest => Some(highest_unsure * GROWTH.sqrt()),
            Some(failed) if failed > highest_unsure * SURE_PRECISION => {
                Some((failed * highest_unsure).sqrt())
            }
            _ => (lowest_unsure > held * SURE_PRECISION).then(|| (held * lowest_unsure).sqrt()),
        }
    }
}
