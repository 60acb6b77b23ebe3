//! The result of one run under either driver, and the checks of its validity and its history.

use std::collections::BTreeMap;

use netlr_api::Consistency;
use netlr_api::driver::Counters;
use netlr_checker::{Operation, SEARCH_BUDGET, Verdict};
use netlr_loadgen::{CROWDING, Measurement, OUT_OF_IDS, OVERDUE_US};
use netlr_plan::{Check, HISTORY_BUDGET, Settings};

/// The counter of packets that were lost in the harness's own sockets.
pub const SOCKET_DROPS: &str = "dropped_socket_full";
/// The counter of packets that were dropped because a host's or a switch's queue was full.
pub const QUEUE_DROPS: &str = "dropped_queue_full";
/// The counter of the time that a replica was busy, in the measured window.
pub const BUSY_US: &str = "busy_us";
/// The counter of packets that were dropped because a link's buffer was full.
pub(crate) const LINK_DROPS: &str = "link_overflowed";
/// The counter of the time for which a process of the harness had a long backlog in its socket.
pub const BACKLOG_US: &str = "backlog_us";
/// The counter of the time for which a generator or the software switch could have run, and had no core.
pub const CPU_WAIT_US: &str = "cpu_wait_us";

/// A counter of microseconds that shows that a role of the harness was short of CPU.
struct CpuShortage {
    counter: &'static str,
    /// The largest share of the run's time that is acceptable.
    max_share: f64,
    /// What the role did, for the message to the user.
    symptom: &'static str,
}

const CPU_SHORTAGES: [CpuShortage; 3] = [
    CpuShortage {
        counter: OVERDUE_US,
        max_share: 0.1,
        symptom: "left its workers idle",
    },
    CpuShortage {
        counter: BACKLOG_US,
        max_share: 0.1,
        symptom: "could not keep up with its packets",
    },
    CpuShortage {
        counter: CPU_WAIT_US,
        max_share: 0.5,
        symptom: "waited for a core",
    },
];
/// The limit on the burstiness of the requests as they were sent, relative to that of their
/// schedule.
const MAX_CROWDING: f64 = 1.5;

/// A role's code panicked or aborted. That is a bug in the system under test, so it is reported and
/// the trial is not retried. The text names the role, and quotes the end of its log.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Crash(pub String);

pub struct Run {
    /// The measurements of all clients, merged.
    pub measurement: Measurement,
    /// Each role's counters, which include the warm-up.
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

    /// Returns a reason if the harness, and not the system under test, shaped this result.
    pub fn harness_fault(&self, settings: &Settings) -> Option<String> {
        if self.total(OUT_OF_IDS) > 0 {
            return Some(
                "the closed loop reached the limit of 4G requests and stopped; shorten the trial"
                    .into(),
            );
        }
        self.unexplained_eviction(settings)
            .or_else(|| {
                let socket_drops = self.total(SOCKET_DROPS);
                self.measurement.totals().harness_fault(socket_drops)
            })
            .or_else(|| self.cpu_shortage(settings))
            .or_else(|| self.bursty_sending(settings))
    }

    /// Reports an eviction in a run that has no faults. Only a stalled host explains one, and the
    /// results then describe fewer replicas than they claim.
    fn unexplained_eviction(&self, settings: &Settings) -> Option<String> {
        let network = &settings.network;
        let is_fault_free = settings.faults.is_empty()
            && network.loss + network.reorder == 0.0
            && !settings.limits_bandwidth();
        (is_fault_free && self.total("replicas_evicted") > 0).then(|| {
            "a replica was evicted with no fault to explain it; if its host is busy, raise `membership.lease`".into()
        })
    }

    /// Reports the first role that was short of CPU for too much of the run.
    fn cpu_shortage(&self, settings: &Settings) -> Option<String> {
        for (role, counters) in &self.counters {
            for shortage in &CPU_SHORTAGES {
                let Some(&microseconds) = counters.get(shortage.counter) else {
                    continue;
                };
                let share = microseconds as f64 * 1e3 / settings.load.end_ns() as f64;
                if share > shortage.max_share {
                    let symptom = shortage.symptom;
                    let percent = share.min(1.0) * 100.0;
                    return Some(format!("{role} {symptom}, for {percent:.0}% of the time"));
                }
            }
        }
        None
    }

    /// Reports an open loop whose requests left in much larger bursts than they were scheduled in.
    fn bursty_sending(&self, settings: &Settings) -> Option<String> {
        let [due, sent] = CROWDING.map(|counter| self.total(counter) as f64);
        let is_bursty = settings.load.rate().is_some() && sent > MAX_CROWDING * due;
        is_bursty.then(|| {
            format!(
                "the requests left in bunches, {:.1} times as crowded as their schedule",
                sent / due
            )
        })
    }

    /// Checks the history as the settings ask. Returns `None` if the check is skipped.
    pub fn check(&mut self, settings: &Settings) -> Option<Verdict> {
        // A full queue loses packets as a lossy link does, so a guarantee that assumes perfect
        // links no longer applies.
        let lost_packets = [QUEUE_DROPS, SOCKET_DROPS, LINK_DROPS]
            .iter()
            .any(|counter| self.total(counter) > 0);
        let guarantee_is_void =
            lost_packets && settings.mode().consistency == Consistency::LinearizableOnPerfectLinks;
        if guarantee_is_void && settings.check == Check::LinearizableIfItFits {
            None
        } else {
            self.history.check(settings.check)
        }
    }
}

/// The operations of all clients. If they exceed `HISTORY_BUDGET`, none are kept.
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

    /// Returns the verdict of `check`. Returns `None` if no check is wanted, or if the check is
    /// optional and the history was too long to keep.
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
