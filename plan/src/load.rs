//! The load that the clients offer, and how its rate changes over the measured window.

use netlr_api::Nanos;
use serde::{Deserialize, Serialize};

use crate::error::{Conflict, conflict};
use crate::units::{MILLISECOND, SECOND, seconds};

const MAX_BURSTS: u64 = 100_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Load {
    pub pace: Pace,
    pub arrivals: Arrivals,
    pub warmup_ns: Nanos,
    pub duration_ns: Nanos,
    pub timeout_ns: Nanos,
    pub retries: u32,
    /// Writes a second, in place of the workload's ratio.
    pub write_rate: Option<f64>,
    /// The most requests a second that one client sends.
    pub client_limit: Option<f64>,
    pub ramp: Option<Ramp>,
    pub burst: Option<Burst>,
    /// The target for the p99's confidence interval: the largest distance from the p99 to either
    /// end, as a share of the p99.
    pub precision: Option<f64>,
    /// The longest window that may be used to reach `precision`. 0 means ten times `duration_ns`.
    pub max_duration_ns: Nanos,
}

/// How fast the clients send. Each number is the total for all clients.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Pace {
    Rate(f64),
    Max,
    Concurrency(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Arrivals {
    Poisson,
    Constant,
}

/// A rate that goes from `load.rate`, at the start of the measured window, to `to` at its end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ramp {
    pub to: f64,
    /// The number of levels of equal length, from the first rate to the last. 0 means a smooth
    /// ramp.
    pub steps: u32,
}

/// A burst at another rate, which comes at the end of each period of `every_ns`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Burst {
    pub rate: f64,
    pub every_ns: Nanos,
    pub length_ns: Nanos,
}

impl Default for Burst {
    fn default() -> Self {
        Self {
            rate: 0.0,
            every_ns: SECOND,
            length_ns: 100 * MILLISECOND,
        }
    }
}

/// An interval in which the rate is constant, or changes linearly.
#[derive(Clone, Copy, Debug)]
pub struct Stretch {
    pub start: Nanos,
    pub end: Nanos,
    pub first_rate: f64,
    pub last_rate: f64,
}

impl Stretch {
    /// Returns the expected number of operations in the interval.
    pub fn operations(&self) -> f64 {
        self.first_rate.midpoint(self.last_rate) * seconds(self.end - self.start)
    }

    /// Returns the expected number of operations in the interval before `time`.
    pub fn operations_before(&self, time: Nanos) -> f64 {
        let end = time.clamp(self.start, self.end);
        let part = (end - self.start) as f64 / (self.end - self.start) as f64;
        let last_rate = self.first_rate + part * (self.last_rate - self.first_rate);
        Stretch {
            end,
            last_rate,
            ..*self
        }
        .operations()
    }
}

impl Load {
    /// Returns the time at which the last operation is due.
    pub fn end_ns(&self) -> Nanos {
        self.warmup_ns + self.duration_ns
    }

    /// Returns the longest window that `precision` may ask for.
    pub fn longest_ns(&self) -> Nanos {
        match (self.precision, self.max_duration_ns) {
            (None, _) => self.duration_ns,
            (Some(_), 0) => 10 * self.duration_ns,
            (Some(_), most) => most,
        }
    }

    /// Returns the fixed rate, if there is one. With a ramp or bursts, this is the initial rate.
    pub fn rate(&self) -> Option<f64> {
        match self.pace {
            Pace::Rate(rate) => Some(rate),
            _ => None,
        }
    }

    /// Splits the trial, from the start of the warm-up, into intervals. Returns no intervals if the
    /// load has no fixed rate.
    pub fn stretches(&self) -> Vec<Stretch> {
        let Some(rate) = self.rate() else {
            return Vec::new();
        };
        let start = self.warmup_ns;
        let end = self.end_ns();
        let level = |start: Nanos, until: Nanos, rate: f64| Stretch {
            start,
            end: until.min(end),
            first_rate: rate,
            last_rate: rate,
        };
        let mut stretches = vec![level(0, start, rate)];
        match (self.ramp, self.burst) {
            (Some(Ramp { to, steps: 0 }), _) => stretches.push(Stretch {
                last_rate: to,
                ..level(start, end, rate)
            }),
            (Some(Ramp { to, steps }), _) => {
                let edge =
                    |step: u32| start + self.duration_ns * Nanos::from(step) / Nanos::from(steps);
                let rate = |step: u32| rate + (to - rate) * f64::from(step) / f64::from(steps - 1);
                stretches
                    .extend((0..steps).map(|step| level(edge(step), edge(step + 1), rate(step))));
            }
            (None, Some(burst)) => {
                for period in (start..end).step_by(burst.every_ns as usize) {
                    let begins = period + burst.every_ns - burst.length_ns;
                    stretches.extend([
                        level(period, begins, rate),
                        level(begins, begins + burst.length_ns, burst.rate),
                    ]);
                }
            }
            (None, None) => stretches.push(level(start, end, rate)),
        }
        stretches.retain(|stretch| stretch.start < stretch.end);
        stretches
    }

    pub fn is_shaped(&self) -> bool {
        self.ramp.is_some() || self.burst.is_some()
    }

    /// Returns the mean rate over the measured window.
    pub fn mean_rate(&self) -> Option<f64> {
        let measured = self
            .stretches()
            .into_iter()
            .filter(|stretch| stretch.start >= self.warmup_ns);
        let mean =
            measured.map(|stretch| stretch.operations()).sum::<f64>() / seconds(self.duration_ns);
        self.rate()
            .map(|rate| if self.is_shaped() { mean } else { rate })
    }
}

/// Checks a ramp or bursts. `limit` is the highest rate that the clients may offer.
pub(crate) fn check_shape(load: &Load, limit: f64) -> Result<(), Conflict> {
    let (key, second_rate) = match (load.ramp, load.burst) {
        (None, None) => return Ok(()),
        (Some(_), Some(_)) => {
            return conflict("load.burst.rate", "a rate can ramp or burst, but not both");
        }
        (Some(ramp), None) => ("load.ramp.to", ramp.to),
        (None, Some(burst)) if !(1..burst.every_ns).contains(&burst.length_ns) => {
            return conflict(
                "load.burst.length",
                "it must be more than 0, and less than `load.burst.every`",
            );
        }
        (None, Some(burst)) if !(1..=MAX_BURSTS).contains(&(load.duration_ns / burst.every_ns)) => {
            return conflict(
                "load.burst.every",
                format!("it must fit from 1 to {MAX_BURSTS} times into `load.duration`"),
            );
        }
        (None, Some(burst)) => ("load.burst.rate", burst.rate),
    };
    let cause = match load.rate() {
        None => "it needs a number for `load.rate`",
        Some(_) if second_rate == 0.0 => "it is missing; give a rate",
        Some(_) if second_rate > limit => {
            "it is more than `load.client_limit` lets the clients send"
        }
        Some(_) if load.write_rate.is_some() => {
            "it cannot go with `load.write_rate`; use `workload.write_ratio`"
        }
        Some(_) => return Ok(()),
    };
    conflict(key, cause)
}
