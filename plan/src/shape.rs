//! A rate that changes over the measured window.

use netlr_api::Nanos;
use serde::{Deserialize, Serialize};

use crate::Load;
use crate::resolve::Conflict;
use crate::units::{MILLISECOND, SECOND, seconds};

const MAX_BURSTS: u64 = 100_000;

/// From `load.rate` at the window's start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ramp {
    pub to: f64,
    /// Levels of equal length, from the first rate to the last. With 0, it is smooth.
    pub steps: u32,
}

/// Each period ends with one.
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

/// A time in which the rate changes steadily, if at all.
#[derive(Clone, Copy, Debug)]
pub struct Stretch {
    pub start: Nanos,
    pub end: Nanos,
    pub first_rate: f64,
    pub last_rate: f64,
}

impl Stretch {
    /// How many operations are expected in it.
    pub fn operations(&self) -> f64 {
        self.first_rate.midpoint(self.last_rate) * seconds(self.end - self.start)
    }

    /// How many of those are expected before `time`.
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
    /// From the start of the warm-up to the end, or none if there is no rate.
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

    /// Over the measured window.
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

/// `limit` is the most that the clients may offer.
pub(crate) fn check(load: &Load, limit: f64) -> Result<(), Conflict> {
    let (key, other) = match (load.ramp, load.burst) {
        (None, None) => return Ok(()),
        (Some(_), Some(_)) => {
            return Err((
                "load.burst.rate",
                "a rate can ramp or burst, but not both".into(),
            ));
        }
        (Some(ramp), None) => ("load.ramp.to", ramp.to),
        (None, Some(burst)) if !(1..burst.every_ns).contains(&burst.length_ns) => {
            return Err((
                "load.burst.length",
                "it must be more than 0, and less than `load.burst.every`".into(),
            ));
        }
        (None, Some(burst)) if !(1..=MAX_BURSTS).contains(&(load.duration_ns / burst.every_ns)) => {
            return Err((
                "load.burst.every",
                format!("it must fit from 1 to {MAX_BURSTS} times into `load.duration`"),
            ));
        }
        (None, Some(burst)) => ("load.burst.rate", burst.rate),
    };
    let cause = match load.rate() {
        None => "it needs a number for `load.rate`",
        Some(_) if other == 0.0 => "it is missing; give a rate",
        Some(_) if other > limit => "it is more than `load.client_limit` lets the clients send",
        Some(_) if load.write_rate.is_some() => {
            "it cannot go with `load.write_rate`; use `workload.write_ratio`"
        }
        Some(_) => return Ok(()),
    };
    Err((key, cause.into()))
}
