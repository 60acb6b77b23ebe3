//! When operations are due.

use std::collections::VecDeque;

use netlr_api::Nanos;
use netlr_plan::units::seconds;
use netlr_plan::{Arrivals, Pace, Settings, Stretch};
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
    clients: f64,
    /// Those still to come, the current one last.
    stretches: Vec<Stretch>,
    /// The next arrival, in operations expected of all clients since the current stretch began.
    /// Adding up rounded nanoseconds would drift.
    position: f64,
    due: Option<Nanos>,
    rng: Rng,
}

impl OpenLoop {
    fn advance(&mut self) {
        self.position += self.clients
            * match self.arrivals {
                Arrivals::Poisson => self.rng.sample::<f64, _>(Exp1),
                Arrivals::Constant => 1.0,
            };
        while let Some(over) = self
            .stretches
            .pop_if(|stretch| self.position >= stretch.operations())
        {
            self.position = (self.position - over.operations()).max(0.0);
        }
        // The time by which this many are expected, at a rate that changes steadily.
        self.due = self.stretches.last().map(
            |Stretch {
                 start,
                 end,
                 first_rate,
                 last_rate,
             }| {
                let change = (last_rate - first_rate) / seconds(end - start);
                let rate_then = (first_rate.powi(2) + 2.0 * change * self.position)
                    .max(0.0)
                    .sqrt();
                start + (1e9 * self.position / first_rate.midpoint(rate_then) + 0.5) as Nanos
            },
        );
    }
}

impl Schedule {
    /// This client's share of the load. `rate: max` has none: each of its probes has a rate.
    pub fn new(settings: &Settings, client: u16, rng: Rng) -> Self {
        let clients = settings.clients;
        match settings.load.pace {
            Pace::Rate(_) => {
                let arrivals = settings.load.arrivals;
                let stretches = settings.load.stretches().into_iter().rev().collect();
                // Constant clients take turns, so that together they are evenly spaced too.
                let position = if arrivals == Arrivals::Constant {
                    f64::from(client) - f64::from(clients)
                } else {
                    0.0
                };
                let mut open = OpenLoop {
                    arrivals,
                    clients: clients.into(),
                    stretches,
                    position,
                    due: None,
                    rng,
                };
                open.advance();
                Schedule::Open(open)
            }
            Pace::Concurrency(workers) => Schedule::Closed(
                (client.into()..workers)
                    .step_by(clients.into())
                    .map(|_| 0)
                    .collect(),
            ),
            Pace::Max => Schedule::Closed(VecDeque::new()),
        }
    }

    pub fn peek(&self) -> Option<Nanos> {
        match self {
            Schedule::Open(open) => open.due,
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
