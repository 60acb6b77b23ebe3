//! What one run leaves behind, whichever driver ran it.

use std::collections::BTreeMap;

use netlr_checker::{Operation, SEARCH_BUDGET, Verdict};
use netlr_loadgen::Measurement;
use netlr_plan::{Check, HISTORY_BUDGET};
use netlr_protocols::Counters;

/// The counter of packets that were lost in the harness's own sockets.
pub const SOCKET_DROPS: &str = "dropped_socket_full";

pub struct Run {
    /// Of all clients together.
    pub measurement: Measurement,
    /// By role. They cover the warm-up too.
    pub counters: BTreeMap<String, Counters>,
    pub history: History,
}

impl Run {
    pub fn harness_fault(&self) -> Option<String> {
        let socket_drops = self.counters.values().filter_map(|counters| counters.get(SOCKET_DROPS)).sum();
        self.measurement.totals().harness_fault(socket_drops)
    }
}

/// All clients' operations, up to the budget.
#[derive(Default)]
pub struct History {
    pub operations: Vec<Operation>,
    overflowed: bool,
}

impl History {
    pub fn extend(&mut self, operations: impl ExactSizeIterator<Item = Operation>) {
        self.overflowed |= self.operations.len() + operations.len() > HISTORY_BUDGET;
        if self.overflowed {
            self.operations = Vec::new();
        } else {
            self.operations.extend(operations);
        }
    }

    /// None if it is not checked.
    pub fn check(&mut self, check: Check) -> Option<Verdict> {
        match (check, self.overflowed) {
            (Check::None, _) | (Check::LinearizableIfItFits, true) => None,
            (Check::Linearizable, true) => Some(Verdict::Unknown(format!(
                "the history has more than {HISTORY_BUDGET} operations; shorten the trial, or set `check: none`"
            ))),
            (_, false) => Some(netlr_checker::check(&mut self.operations, SEARCH_BUDGET)),
        }
    }
}
