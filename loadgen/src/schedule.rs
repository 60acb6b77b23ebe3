//! Decides when each of a client's operations is due.

use std::collections::VecDeque;

use netlr_api::Nanos;
use netlr_plan::units::seconds;
use netlr_plan::{Arrivals, Pace, Settings, Stretch};
use rand::RngExt;
use rand_distr::Exp1;

use crate::Rng;

pub(crate) enum Schedule {
    /// An open loop: operations are due at planned times, whether or not earlier ones have ended.
    Open(OpenLoop),
    /// A closed loop: each worker starts an operation when its previous one ends. The queue holds
    /// the time at which each idle worker became idle.
    Closed(VecDeque<Nanos>),
}

/// The arrivals of an open loop. Their times are absolute, so a late send neither delays later
/// operations nor hides its own lateness.
pub(crate) struct OpenLoop {
    arrivals: Arrivals,
    clients: f64,
    /// The stretches of the load that have not ended, in reverse order, so that the current one is
    /// last.
    stretches: Vec<Stretch>,
    /// The next arrival, as the number of operations that all clients together are expected to
    /// start from the beginning of the current stretch until then. A sum of rounded nanoseconds
    /// would drift.
    position: f64,
    due: Option<Nanos>,
    rng: Rng,
}

impl OpenLoop {
    /// Moves `due` on to this client's next arrival.
    fn advance(&mut self) {
        let gap = match self.arrivals {
            Arrivals::Poisson => self.rng.sample::<f64, _>(Exp1),
            Arrivals::Constant => 1.0,
        };
        self.position += self.clients * gap;
        while let Some(ended) = self
            .stretches
            .pop_if(|stretch| self.position >= stretch.operations())
        {
            self.position = (self.position - ended.operations()).max(0.0);
        }
        self.due = self
            .stretches
            .last()
            .map(|stretch| time_of(stretch, self.position));
    }
}

/// Returns the time by which `operations` are expected in `stretch`, whose rate changes linearly.
fn time_of(stretch: &Stretch, operations: f64) -> Nanos {
    let slope = (stretch.last_rate - stretch.first_rate) / seconds(stretch.end - stretch.start);
    let rate_squared = stretch.first_rate.powi(2) + 2.0 * slope * operations;
    let rate_then = rate_squared.max(0.0).sqrt();
    let mean_rate = stretch.first_rate.midpoint(rate_then);
    stretch.start + (1e9 * operations / mean_rate + 0.5) as Nanos
}

impl Schedule {
    /// Returns the schedule for this client's share of the load. With `rate: max` the schedule is
    /// empty, because each probe of the search runs with a rate of its own.
    pub fn new(settings: &Settings, client: u16, rng: Rng) -> Self {
        let clients = settings.clients;
        match settings.load.pace {
            Pace::Rate(_) => {
                let arrivals = settings.load.arrivals;
                let stretches = settings.load.stretches().into_iter().rev().collect();
                // With constant arrivals the clients take turns, so that their combined requests
                // are evenly spaced too.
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
            Pace::Concurrency(workers) => {
                // The workers are dealt out to the clients in turn, and all are idle at time 0.
                let own_workers = (client.into()..workers).step_by(clients.into());
                Schedule::Closed(own_workers.map(|_| 0).collect())
            }
            Pace::Max => Schedule::Closed(VecDeque::new()),
        }
    }

    pub fn is_closed_loop(&self) -> bool {
        matches!(self, Schedule::Closed(_))
    }

    /// Returns the time at which the next operation is due.
    pub fn peek(&self) -> Option<Nanos> {
        match self {
            Schedule::Open(open) => open.due,
            Schedule::Closed(idle) => idle.front().copied(),
        }
    }

    /// Moves on to the operation after the one that is due next.
    pub fn pop(&mut self) {
        match self {
            Schedule::Open(open) => open.advance(),
            Schedule::Closed(idle) => drop(idle.pop_front()),
        }
    }

    /// Makes a closed loop's worker idle again. An open loop is not affected.
    pub fn operation_ended(&mut self, now: Nanos) {
        if let Schedule::Closed(idle) = self {
            idle.push_back(now);
        }
    }
}
