//! A fault with its end, so that a case can lose one and still make sense.

use netlr_loadgen::Rng;
use netlr_plan::units::MICROSECOND;
use netlr_plan::{Action, Fault};
use rand::RngExt;
use rand::seq::IndexedRandom;

/// From less than a heartbeat to several leases.
const LENGTHS_US: [u32; 6] = [100, 1_000, 3_000, 6_000, 12_000, 25_000];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Port,
    Crash,
    Pause,
    Switch,
    /// Of a switch that is a replica.
    Power,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct FaultInterval {
    kind: Kind,
    replica: u16,
    start_us: u32,
    /// None if it lasts.
    end_us: Option<u32>,
}

impl FaultInterval {
    /// Up to `count`, all over by `within_us`. They overlap freely, but for two of one target.
    pub fn draw(
        count: u32,
        replicas: u32,
        are_switches: bool,
        within_us: u32,
        rng: &mut Rng,
    ) -> Vec<FaultInterval> {
        let mut fault_intervals: Vec<FaultInterval> = Vec::new();
        for _ in 0..count {
            let kind = [Kind::Port, Kind::Crash, Kind::Pause, Kind::Switch][rng.random_range(0..4)];
            let kind = if are_switches { Kind::Power } else { kind };
            // Often just after another, since that is when a recovery is under way.
            let start_us = match fault_intervals.last().filter(|_| rng.random()) {
                Some(last) => {
                    last.end_us
                        .filter(|_| rng.random())
                        .unwrap_or(last.start_us)
                        + rng.random_range(0..4000)
                }
                None => rng.random_range(0..within_us),
            };
            let end_us =
                (start_us + LENGTHS_US.choose(rng).copied().unwrap_or_default()).min(within_us - 1);
            let ends = kind == Kind::Switch || rng.random_ratio(3, 4);
            let interval = FaultInterval {
                kind,
                replica: rng.random_range(0..replicas) as u16,
                start_us,
                end_us: ends.then_some(end_us),
            };
            if start_us < end_us && !fault_intervals.iter().any(|other| other.clashes(&interval)) {
                fault_intervals.push(interval);
            }
        }
        fault_intervals
    }

    fn clashes(&self, other: &FaultInterval) -> bool {
        let target = |interval: &FaultInterval| match interval.kind {
            Kind::Switch => None,
            kind => Some((interval.replica, kind == Kind::Port)),
        };
        let before =
            |a: &FaultInterval, b: &FaultInterval| a.end_us.is_some_and(|end| end < b.start_us);
        target(self) == target(other) && !before(self, other) && !before(other, self)
    }

    pub fn fits(&self, replicas: u32, within_us: u32) -> bool {
        (self.kind == Kind::Switch || u32::from(self.replica) < replicas)
            && self.end_us.unwrap_or(self.start_us) < within_us
    }

    pub fn is_lasting(&self) -> bool {
        matches!(self.kind, Kind::Crash | Kind::Power) || self.end_us.is_none()
    }

    pub fn faults(&self) -> Vec<Fault> {
        let at = |us: u32, action: Action| Fault {
            at_ns: u64::from(us) * MICROSECOND,
            action,
        };
        let (start, end) = match self.kind {
            Kind::Port => (Action::PortDown(self.replica), Action::PortUp(self.replica)),
            Kind::Crash => (Action::Kill(self.replica), Action::Restart(self.replica)),
            Kind::Pause => (Action::Pause(self.replica), Action::Resume(self.replica)),
            Kind::Power => (
                Action::KillSwitch(self.replica as u8),
                Action::RestartSwitch(self.replica as u8),
            ),
            Kind::Switch => {
                let length = self
                    .end_us
                    .map_or(0, |end| u64::from(end - self.start_us) * MICROSECOND);
                return vec![at(self.start_us, Action::SwitchDown(length))];
            }
        };
        [at(self.start_us, start)]
            .into_iter()
            .chain(self.end_us.map(|us| at(us, end)))
            .collect()
    }
}
