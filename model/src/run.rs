//! What one run leaves behind, whichever driver ran it.

use std::collections::BTreeMap;

use netlr_api::Consistency;
use netlr_api::driver::Counters;
use netlr_checker::{Operation, SEARCH_BUDGET, Verdict};
use netlr_loadgen::{CROWDING, Measurement, OUT_OF_IDS, OVERDUE_US};
use netlr_plan::{Check, HISTORY_BUDGET, Settings};

/// The counter of packets that were lost in the harness's own sockets.
pub const SOCKET_DROPS: &str = "dropped_socket_full";
pub const QUEUE_DROPS: &str = "dropped_queue_full";
/// The counter of the time that a replica was busy, in the measured window.
pub const BUSY_US: &str = "busy_us";
pub(crate) const LINK_DROPS: &str = "link_overflowed";
/// The counter of the time that a process of the harness spent far behind its socket.
pub const BACKLOG_US: &str = "backlog_us";
/// The counter of the time for which a generator or the software switch could have run, and had no core.
pub const CPU_WAIT_US: &str = "cpu_wait_us";
/// Each with the share of the time that is too much, and what it means.
const OUT_OF_CPU: [(&str, f64, &str); 3] = [
    (OVERDUE_US, 0.1, "left its workers idle"),
    (BACKLOG_US, 0.1, "could not keep up with its packets"),
    (CPU_WAIT_US, 0.5, "waited for a core"),
];
/// How many times as bunched as they were due the requests may leave.
const MAX_CROWDING: f64 = 1.5;

/// A role's code panicked or aborted. That is a bug in the system under test, so it is a finding, and the
/// trial is not tried again. The text names the role, and has its last words.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Crash(pub String);

pub struct Run {
    /// Of all clients together.
    pub measurement: Measurement,
    /// By role. They cover the warm-up too.
    pub counters: BTreeMap<String, Counters>,
    pub history: History,
}

impl Run {
    fn total(&self, counter: &str) -> u64 {
        self.counters
            .values()
            .filter_map(|counters| counters.get(counter))
            .sum()
    }

    /// Why the harness, and not the system under test, shaped this result.
    pub fn harness_fault(&self, settings: &Settings) -> Option<String> {
        if self.total(OUT_OF_IDS) > 0 {
            return Some(
                "the closed loop reached the limit of 4G requests and stopped; shorten the trial"
                    .into(),
            );
        }
        let behind = self.counters.iter().find_map(|(role, counters)| {
            OUT_OF_CPU.into_iter().find_map(|(counter, most, meaning)| {
                let share = *counters.get(counter)? as f64 * 1e3 / settings.load.end_ns() as f64;
                (share > most).then(|| {
                    format!(
                        "{role} {meaning}, for {:.0}% of the time",
                        share.min(1.0) * 100.0
                    )
                })
            })
        });
        let [due, sent] = CROWDING.map(|counter| self.total(counter) as f64);
        let bunched = (settings.load.rate().is_some() && sent > MAX_CROWDING * due).then(|| {
            format!(
                "the requests left in bunches, {:.1} times as crowded as their schedule",
                sent / due
            )
        });
        // Only a stalled host explains that, and the figures are then of fewer replicas than they say.
        let network = &settings.network;
        let calm = settings.faults.is_empty()
            && network.loss + network.reorder == 0.0
            && !settings.limits_bandwidth();
        let evicted = (calm && self.total("replicas_evicted") > 0).then(|| {
            "a replica was evicted with no fault to explain it; if its host is busy, raise `membership.lease`".into()
        });
        evicted
            .or_else(|| {
                self.measurement
                    .totals()
                    .harness_fault(self.total(SOCKET_DROPS))
            })
            .or(behind)
            .or(bunched)
    }

    /// None if it is not checked.
    pub fn check(&mut self, settings: &Settings) -> Option<Verdict> {
        // A full queue loses packets as a bad link does, and so voids a promise for perfect links.
        let lost = [QUEUE_DROPS, SOCKET_DROPS, LINK_DROPS]
            .iter()
            .any(|counter| self.total(counter) > 0);
        let void = lost && settings.mode().consistency == Consistency::LinearizableOnPerfectLinks;
        if void && settings.check == Check::LinearizableIfItFits {
            None
        } else {
            self.history.check(settings.check)
        }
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
            (Check::None, _)
            | (
                Check::LinearizableIfItFits | Check::RegularIfItFits | Check::AuthenticIfItFits,
                true,
            ) => None,
            (_, true) => Some(Verdict::Unknown(format!(
                "the history has more than {HISTORY_BUDGET} operations; shorten the trial, or set `check: none`"
            ))),
            (Check::Regular | Check::RegularIfItFits, false) => {
                Some(netlr_checker::check_regular(&mut self.operations))
            }
            (Check::Authentic | Check::AuthenticIfItFits, false) => {
                Some(netlr_checker::check_authentic(&mut self.operations))
            }
            (_, false) => Some(netlr_checker::check(&mut self.operations, SEARCH_BUDGET)),
        }
    }
}
