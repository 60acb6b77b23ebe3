//! The schedule of a trial's faults, which both drivers follow.
//!
//! This file decides what happens to which switch, and when. Applying a fault is left to the
//! driver: [`Fabric`](crate::Fabric) changes a simulated switch at once, whereas the real-time
//! controller sends BF Runtime requests and must wait for the links.

use std::collections::VecDeque;

use netlr_api::{Cluster, Nanos, SwitchId};
use netlr_plan::{Action, Settings};

/// A change that a fault makes to one switch.
#[derive(Clone, Copy)]
pub struct SwitchFault {
    pub switch: SwitchId,
    pub change: SwitchChange,
}

#[derive(Clone, Copy)]
pub enum SwitchChange {
    PortDown(u16),
    PortUp(u16),
    /// The switch stops forwarding, and loses its tables and registers.
    PowerOff,
    PowerOn,
}

/// The faults that are still to come, each with its time from the start of the warm-up.
pub struct FaultSchedule<F>(VecDeque<(Nanos, F)>);

impl<F> FaultSchedule<F> {
    /// Returns the time of the next fault.
    #[inline]
    pub fn next_time(&self) -> Option<Nanos> {
        self.0.front().map(|(at, _)| *at)
    }

    /// Removes and returns the next fault and its time, if that fault is due by `now`.
    #[inline]
    pub fn pop_due(&mut self, now: Nanos) -> Option<(Nanos, F)> {
        self.0.pop_front_if(|(at, _)| *at <= now)
    }
}

impl FaultSchedule<Action> {
    /// Returns the faults that name the replica `index`.
    pub(crate) fn of_replica(settings: &Settings, index: u16) -> Self {
        let faults = settings
            .faults
            .iter()
            .filter(|fault| fault.action.replica() == Some(index))
            .map(|fault| (settings.load.warmup_ns + fault.at_ns, fault.action));
        Self(faults.collect())
    }
}

impl FaultSchedule<SwitchFault> {
    /// Returns the faults of all switches and their ports, in the order of their times.
    pub fn of_switches(settings: &Settings, cluster: &Cluster) -> Self {
        let warmup = settings.load.warmup_ns;
        let attachment = |replica: u16| cluster.attachments[cluster.replica(replica).index()];
        let mut faults = Vec::new();
        let mut add = |at, switch, change| faults.push((at, SwitchFault { switch, change }));
        for fault in &settings.faults {
            let start = warmup + fault.at_ns;
            let end = warmup + fault.end_ns();
            match fault.action {
                Action::PortDown(replica) => {
                    let host = attachment(replica);
                    add(start, host.switch, SwitchChange::PortDown(host.port));
                }
                Action::PortUp(replica) => {
                    let host = attachment(replica);
                    add(start, host.switch, SwitchChange::PortUp(host.port));
                }
                Action::SwitchDown(_) => {
                    add(start, 0, SwitchChange::PowerOff);
                    add(end, 0, SwitchChange::PowerOn);
                }
                Action::KillSwitch(switch) => add(start, switch, SwitchChange::PowerOff),
                Action::RestartSwitch(switch) => add(start, switch, SwitchChange::PowerOn),
                Action::Kill(_) | Action::Restart(_) | Action::Pause(_) | Action::Resume(_) => {}
            }
        }
        faults.sort_by_key(|(at, _)| *at);
        Self(faults.into())
    }
}
