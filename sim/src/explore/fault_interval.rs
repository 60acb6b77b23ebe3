//! A fault paired with its end, so that shrinking can remove both and leave a valid case.

use netlr_loadgen::Rng;
use netlr_plan::units::MICROSECOND;
use netlr_plan::{Action, Fault};
use rand::RngExt;
use rand::seq::IndexedRandom;

/// The possible lengths of a fault, which range from less than a heartbeat period to several
/// leases.
const LENGTHS_US: [u32; 6] = [100, 1_000, 3_000, 6_000, 12_000, 25_000];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    /// A replica's port goes down.
    Port,
    /// A replica is killed, and loses its data.
    Crash,
    /// A replica's process is paused.
    Pause,
    /// The switch stops forwarding.
    SwitchDown,
    /// A switch that is itself a replica is killed.
    SwitchCrash,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct FaultInterval {
    kind: Kind,
    replica: u16,
    start_us: u32,
    /// The end of the fault, or `None` if it is permanent.
    end_us: Option<u32>,
}

impl FaultInterval {
    /// Draws up to `count` faults that start, and unless permanent also end, before `within_us`.
    /// Faults may overlap, unless they have the same target.
    pub fn draw(
        count: u32,
        replicas: u32,
        replicas_are_switches: bool,
        within_us: u32,
        rng: &mut Rng,
    ) -> Vec<FaultInterval> {
        let mut fault_intervals: Vec<FaultInterval> = Vec::new();
        for _ in 0..count {
            let kind =
                [Kind::Port, Kind::Crash, Kind::Pause, Kind::SwitchDown][rng.random_range(0..4)];
            let kind = if replicas_are_switches {
                Kind::SwitchCrash
            } else {
                kind
            };
            let start_us = draw_start(fault_intervals.last(), within_us, rng);
            let length_us = LENGTHS_US.choose(rng).copied().unwrap_or_default();
            let end_us = (start_us + length_us).min(within_us - 1);
            let ends = kind == Kind::SwitchDown || rng.random_ratio(3, 4);
            let interval = FaultInterval {
                kind,
                replica: rng.random_range(0..replicas) as u16,
                start_us,
                end_us: ends.then_some(end_us),
            };
            if start_us < end_us
                && !fault_intervals
                    .iter()
                    .any(|other| other.overlaps_on_same_target(&interval))
            {
                fault_intervals.push(interval);
            }
        }
        fault_intervals
    }

    fn overlaps_on_same_target(&self, other: &FaultInterval) -> bool {
        // A replica's port and its process count as different targets.
        let target = |interval: &FaultInterval| match interval.kind {
            Kind::SwitchDown => None,
            kind => Some((interval.replica, kind == Kind::Port)),
        };
        let before =
            |a: &FaultInterval, b: &FaultInterval| a.end_us.is_some_and(|end| end < b.start_us);
        target(self) == target(other) && !before(self, other) && !before(other, self)
    }

    /// Returns whether the fault is valid in a case with this many replicas, whose hostile period
    /// ends at `within_us`.
    pub fn fits(&self, replicas: u32, within_us: u32) -> bool {
        (self.kind == Kind::SwitchDown || u32::from(self.replica) < replicas)
            && self.end_us.unwrap_or(self.start_us) < within_us
    }

    /// Returns whether the replica loses its data, or never comes back.
    pub fn loses_replica(&self) -> bool {
        matches!(self.kind, Kind::Crash | Kind::SwitchCrash) || self.end_us.is_none()
    }

    /// Returns the experiment's faults that start and end this interval.
    pub fn faults(&self) -> Vec<Fault> {
        let at = |us: u32, action: Action| Fault {
            at_ns: u64::from(us) * MICROSECOND,
            action,
        };
        let (start, end) = match self.kind {
            Kind::Port => (Action::PortDown(self.replica), Action::PortUp(self.replica)),
            Kind::Crash => (Action::Kill(self.replica), Action::Restart(self.replica)),
            Kind::Pause => (Action::Pause(self.replica), Action::Resume(self.replica)),
            Kind::SwitchCrash => (
                Action::KillSwitch(self.replica as u8),
                Action::RestartSwitch(self.replica as u8),
            ),
            Kind::SwitchDown => {
                let length = self
                    .end_us
                    .map_or(0, |end| u64::from(end - self.start_us) * MICROSECOND);
                return vec![at(self.start_us, Action::SwitchDown(length))];
            }
        };
        let mut faults = vec![at(self.start_us, start)];
        if let Some(end_us) = self.end_us {
            faults.push(at(end_us, end));
        }
        faults
    }
}

/// Draws the start of a fault. Half of the time it is just after the start or the end of the
/// `previous` fault, because a recovery is then under way.
fn draw_start(previous: Option<&FaultInterval>, within_us: u32, rng: &mut Rng) -> u32 {
    if let Some(previous) = previous
        && rng.random::<bool>()
    {
        let after_us = match previous.end_us {
            Some(end_us) if rng.random::<bool>() => end_us,
            _ => previous.start_us,
        };
        return after_us + rng.random_range(0..4000);
    }
    rng.random_range(0..within_us)
}
