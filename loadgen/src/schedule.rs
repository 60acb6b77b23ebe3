//! When operations are due.

use std::collections::VecDeque;

use netlr_plan::{Arrivals, Pace, Settings};
use netlr_protocols::Nanos;
use rand::RngExt;
use rand_distr::Exp1;

use crate::Rng;

pub(crate) enum Schedule {
    Open(OpenLoop),
    /// When each idle worker became idle.
    Closed(VecDeque<Nanos>),
}

/// Times are absolute, so a late send delays nothing after it and forgives nothing.
pub(crate) struct OpenLoop {
    arrivals: Arrivals,
    mean_gap: f64,
    /// The next arrival, in mean gaps. Adding up rounded nanoseconds would drift.
    position: f64,
    rng: Rng,
}

impl OpenLoop {
    fn advance(&mut self) {
        self.position += match self.arrivals {
            Arrivals::Poisson => self.rng.sample::<f64, _>(Exp1),
            Arrivals::Constant => 1.0,
        };
    }
}

impl Schedule {
    /// This client's share of the load. `rate: max` has none: each of its probes has a rate.
    pub fn new(settings: &Settings, client: u16, rng: Rng) -> Self {
        let clients = settings.clients;
        match settings.load.pace {
            Pace::Rate(rate) => {
                let (arrivals, mean_gap) = (settings.load.arrivals, 1e9 * f64::from(clients) / rate);
                // Constant clients take turns, so that together they are evenly spaced too.
                let position = if arrivals == Arrivals::Constant {
                    f64::from(client) / f64::from(clients) - 1.0
                } else {
                    0.0
                };
                let mut open = OpenLoop { arrivals, mean_gap, position, rng };
                open.advance();
                Schedule::Open(open)
            }
            Pace::Concurrency(workers) => {
                Schedule::Closed((client.into()..workers).step_by(clients.into()).map(|_| 0).collect())
            }
            Pace::Max => Schedule::Closed(VecDeque::new()),
        }
    }

    pub fn peek(&self) -> Option<Nanos> {
        match self {
            Schedule::Open(open) => Some((open.position * open.mean_gap + 0.5) as Nanos),
            Schedule::Closed(idle) => idle.front().copied(),
        }
    }

    pub fn pop(&mut self) {
        match self {
            Schedule::Open(open) => open.advance(),
            Schedule::Closed(idle) => drop(idle.pop_front()),
        }
    }

    pub fn operation_ended(&mut self, now: Nanos) {
        if let Schedule::Closed(idle) = self {
            idle.push_back(now);
        }
    }
}
