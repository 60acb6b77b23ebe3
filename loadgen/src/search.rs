//! The search behind `rate: max`: which rate to try next, and which results to trust.
//!
//! A *probe* is one run at a fixed rate. A rate *holds* if no queue grows and the probe loses
//! little more than the *background loss*. That is the share of operations that is lost at every
//! rate, as on a lossy link, and which therefore says nothing about overload.

use std::ops::Range;

use crate::Measurement;
use crate::measurement::ALLOWED_LOSS;

/// The search ends when a rate that holds and a rate that does not are within this factor.
const PRECISION: f64 = 1.02;
/// The factor by which the rate rises or falls until the limit is enclosed.
const GROWTH: f64 = 4.0;
/// A system is expected to sustain this share of the throughput that it has when overloaded.
const CAPACITY_SHARE: f64 = 0.99;
/// After this many guesses from throughput, the search bisects instead.
const MAX_GUESSES: usize = 4;
/// The range of rates, as shares of the highest rate that holds, just below the knee of the latency
/// curve.
const KNEE: Range<f64> = 0.65..0.9;
const MAX_PROBES: usize = 20;
/// A probe's verdict is *sure* if its loss is at least this many standard errors from the limit.
const SURE_ERRORS: f64 = 2.5;
/// The search adds probes until, on each side of the unsure probes, a sure one lies within this
/// factor.
const SURE_PRECISION: f64 = 1.15;
/// A high background loss is known less exactly, so a rate may lose this share of it in addition.
/// The addition is at least [`ALLOWED_LOSS`], and at most [`MAX_MARGIN`].
const BACKGROUND_MARGIN: f64 = 0.5;
const MAX_MARGIN: f64 = 0.04;
/// A loss below this share is too small to be worth a probe at a lower rate.
const SLIGHT_LOSS: f64 = ALLOWED_LOSS / 2.0;
/// Loss is background if a rate this many times lower keeps [`KEPT_SHARE`] of it. Loss that comes from
/// overload or from contention falls at least as fast as the rate.
const BACKGROUND_SPAN: f64 = 3.0;
const KEPT_SHARE: f64 = 0.6;
/// The probe at the lower rate must lose this many operations to show a background loss.
const ENOUGH_LOSSES: u64 = 15;
/// A loss above this share is never background, because a heavy overload also loses nearly the same
/// share at both rates.
const MAX_BACKGROUND: f64 = 0.5;
/// The operations that a lengthened probe aims for, if it showed no loss and no growing queue.
const OPERATIONS_IF_CLEAN: u64 = 1000;
/// The operations that a lengthened probe aims for otherwise.
const OPERATIONS_IN_DOUBT: u64 = 10_000;
/// A probe is lengthened to at most this many times the trial's duration.
const MAX_LENGTHENING: u64 = 10;

/// The result of one run at a fixed rate.
#[derive(Clone, Copy, Debug)]
pub struct Probe {
    pub rate: f64,
    pub operations: u64,
    pub lost: u64,
    pub queue_is_growing: bool,
    /// How many more operations were waiting at the end than at the start.
    pub backlog: f64,
    /// The successes per second. Under overload this is near the capacity, so it saves most probes.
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

    /// Returns how far the queue's length may drift by chance. Near its limit, a queue drifts by
    /// about the square root of the number of arrivals, and that can look like growth.
    fn drift(&self) -> f64 {
        (self.operations.max(1) as f64).sqrt()
    }

    /// Returns the variance of the probe's lost share, if the true share is `share`.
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

/// The state of a search for the highest rate that holds.
pub struct RateSearch {
    lowest: f64,
    first: f64,
    highest: f64,
    probes: Vec<Probe>,
}

impl RateSearch {
    /// The number of probes that `plan` assumes when it estimates how long a search takes.
    pub const USUAL_PROBES: u32 = 8;

    /// Creates a search that starts at the rate `first`, and stays between `lowest` and `highest`.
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

    /// If `probe` has too few operations to decide anything, returns how many times as long it
    /// should be when it is run again.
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
                .min(MAX_LENGTHENING)
        })
    }

    fn lowest_probe(&self) -> Option<&Probe> {
        self.probes.iter().min_by(|a, b| a.rate.total_cmp(&b.rate))
    }

    /// Returns the lowest probe, if its loss is background loss.
    fn background_probe(&self) -> Option<Probe> {
        let low = self.lowest_probe()?;
        let high = self
            .probes
            .iter()
            .filter(|probe| probe.rate >= low.rate * BACKGROUND_SPAN)
            .min_by(|a, b| a.rate.total_cmp(&b.rate))?;
        let shows_background = !low.queue_is_growing
            && low.lost >= ENOUGH_LOSSES
            && high.lost_share() < MAX_BACKGROUND
            && low.lost_share() >= KEPT_SHARE * high.lost_share();
        shows_background.then_some(*low)
    }

    /// Returns the share of operations that is lost at every rate.
    pub fn background_loss(&self) -> f64 {
        self.background_probe()
            .map_or(0.0, |probe| probe.lost_share())
    }

    fn judge(&self, probe: &Probe) -> Holding {
        let background = self.background_loss();
        let limit = background + (BACKGROUND_MARGIN * background).clamp(ALLOWED_LOSS, MAX_MARGIN);
        let limit_variance = self
            .background_probe()
            .map_or(0.0, |low| low.variance(background));
        let standard_error = (probe.variance(limit) + limit_variance).sqrt();
        let excess = probe.lost_share() - limit;
        if probe.queue_is_growing {
            return Holding {
                holds: false,
                is_sure: probe.backlog > probe.drift() || excess >= SURE_ERRORS * standard_error,
            };
        }
        Holding {
            holds: excess <= 0.0,
            is_sure: excess.abs() >= SURE_ERRORS * standard_error,
        }
    }

    /// Returns the verdict on each probe, in the order in which the probes ran.
    pub fn holdings(&self) -> Vec<Holding> {
        self.probes.iter().map(|probe| self.judge(probe)).collect()
    }

    /// Returns the indices of the probes with a `wanted` verdict, from the lowest rate to the
    /// highest.
    fn indices_by_rate(&self, wanted: impl Fn(Holding) -> bool) -> Vec<usize> {
        let is_wanted = |index: &usize| wanted(self.judge(&self.probes[*index]));
        let mut indices: Vec<usize> = (0..self.probes.len()).filter(is_wanted).collect();
        indices.sort_by(|a, b| self.probes[*a].rate.total_cmp(&self.probes[*b].rate));
        indices
    }

    /// Returns the index of the probe with the highest rate that held.
    pub fn best(&self) -> Option<usize> {
        self.indices_by_rate(|holding| holding.holds).pop()
    }

    /// Returns the index of the probe with the lowest rate above the best one. That probe did not
    /// hold.
    pub fn bound(&self) -> Option<usize> {
        self.lowest_above_best(|holding| !holding.holds)
    }

    fn lowest_above_best(&self, wanted: impl Fn(Holding) -> bool) -> Option<usize> {
        let floor = self.best().map_or(0.0, |best| self.probes[best].rate);
        self.indices_by_rate(wanted)
            .into_iter()
            .find(|index| self.probes[*index].rate > floor)
    }

    /// Returns the rate for the next probe, or `None` if the search is finished.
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
        // Four significant digits are precise enough, and are easier to read.
        let rounded: f64 = format!("{rate:.3e}").parse().unwrap_or(rate);
        Some(rounded.clamp(self.lowest, self.highest))
    }

    /// Returns a lower rate, until a probe holds with almost no loss or the loss proves to be
    /// background.
    fn lower_rate(&self, lowest: &Probe) -> Option<f64> {
        let is_clean = !lowest.queue_is_growing && lowest.lost_share() <= SLIGHT_LOSS;
        if is_clean || self.background_probe().is_some() || lowest.rate <= self.lowest {
            return None;
        }
        let guess = lowest.throughput * CAPACITY_SHARE;
        let is_overloaded = lowest.queue_is_growing || lowest.throughput < lowest.rate * KNEE.end;
        if self.probes.len() == 1 && is_overloaded && guess > self.lowest {
            return Some(guess.min(lowest.rate / PRECISION));
        }
        Some(lowest.rate / GROWTH)
    }

    /// Returns a higher rate until one fails, and from then on a rate in the gap below the failed
    /// one.
    fn closer_rate(&self) -> Option<f64> {
        let held = self.probes[self.best()?].rate;
        match self.bound().map(|bound| self.probes[bound]) {
            None => (held < self.highest).then_some(held * GROWTH),
            Some(failed) => {
                (failed.rate > held * PRECISION).then(|| self.rate_between(held, failed))
            }
        }
    }

    /// Returns a rate between `low`, which held, and the `failed` probe. The rate is a guess from
    /// the overloaded system's throughput or, once guesses have gone wrong, the geometric mean.
    fn rate_between(&self, low: f64, failed: Probe) -> f64 {
        let guess = failed.throughput * CAPACITY_SHARE / (1.0 - self.background_loss());
        let step = PRECISION.powf(0.95);
        let holdings = self.holdings();
        // Every probe since the first change of verdict counts as a guess.
        let guesses = holdings
            .iter()
            .skip_while(|holding| holding.holds == holdings[0].holds)
            .count();
        // A probe that completed nearly all of its rate was not overloaded, so its throughput says
        // nothing about the capacity.
        let is_overloaded = failed.queue_is_growing || guess < failed.rate * KNEE.end;
        if guesses > MAX_GUESSES || guess < low / step || !is_overloaded {
            return (low * failed.rate).sqrt();
        }
        guess.min(failed.rate / step).max(low * step)
    }

    /// Returns a rate just below the knee if no probe is there yet, so that the latency curve is
    /// not drawn as a straight line up to the limit.
    fn knee_rate(&self) -> Option<f64> {
        let held = self.probes[self.best()?].rate;
        let has_knee_probe = self
            .probes
            .iter()
            .any(|probe| KNEE.contains(&(probe.rate / held)));
        let is_wanted =
            self.bound().is_some() && !has_knee_probe && held * KNEE.start > self.lowest;
        is_wanted.then_some(held * KNEE.start.midpoint(KNEE.end))
    }

    /// Returns a rate that narrows the result's confidence interval, which runs from the highest
    /// sure success to the lowest sure failure. If there are unsure probes between those two, the
    /// rate tries to move one end closer to them.
    fn surer_rate(&self) -> Option<f64> {
        let rate_of = |index: usize| self.probes[index].rate;
        let sure_successes = self.indices_by_rate(|holding| holding.holds && holding.is_sure);
        let held = rate_of(*sure_successes.last()?);
        let failed = self
            .lowest_above_best(|holding| !holding.holds && holding.is_sure)
            .map(rate_of);
        let unsure: Vec<&Probe> = self
            .indices_by_rate(|holding| !holding.is_sure)
            .into_iter()
            .map(|index| &self.probes[index])
            .filter(|probe| probe.rate > held && failed.is_none_or(|failed| probe.rate < failed))
            .collect();
        let lowest_unsure = unsure.first()?.rate;
        let highest = unsure.last()?;
        let highest_unsure = highest.rate;
        // An overload of a few times the drift leaves a backlog that is beyond doubt.
        let clear_overload = highest.rate * PRECISION.max(1.0 + SURE_ERRORS / highest.drift());
        let has_room = match failed {
            Some(failed) => failed > clear_overload * PRECISION,
            None => clear_overload < self.highest,
        };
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
