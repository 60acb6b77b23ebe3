//! Estimates the effect of a point's faults: the time to recover, and the goodput of each phase
//! between faults.

use netlr_api::UNAVAILABLE_GROUPS;
use netlr_loadgen::{Bounds, Outage, margin};
use netlr_plan::units::seconds;
use netlr_plan::{Action, Test};

use crate::TrialRecord;
use crate::estimate::{Caveat, Estimate};

impl TrialRecord {
    /// Whether the trial has replica hosts. It has none if the switches store the values.
    pub(crate) fn has_replica_hosts(&self) -> bool {
        self.counters.keys().any(|role| role.starts_with("replica"))
    }

    /// Whether the switch that every request needs is down at the end, even if no request has
    /// failed for it yet.
    fn has_lost_its_switch(&self) -> bool {
        let mut faults = self.trial.settings.faults.iter().map(|fault| fault.action);
        let last = faults
            .rfind(|action| matches!(action, Action::KillSwitch(0) | Action::RestartSwitch(0)));
        last == Some(Action::KillSwitch(0)) && self.has_replica_hosts()
    }

    /// Returns the outage that the trial's faults caused, or `None` if it has no fault.
    pub(crate) fn outage(&self) -> Option<Outage> {
        let settings = &self.trial.settings;
        let seen = self.measurement.outage(settings)?;
        // At a low rate the clients can miss a dead group for a while, but the controller knows of it.
        let mut unavailable = self
            .counters
            .values()
            .filter_map(|counters| counters.get(UNAVAILABLE_GROUPS));
        let is_lost = unavailable.any(|groups| *groups > 0) || self.has_lost_its_switch();
        if is_lost && !matches!(seen, Outage::Lasting(_)) {
            let since_last_fault = self
                .measurement
                .duration_ns
                .saturating_sub(settings.faults.last()?.end_ns());
            return Some(Outage::Lasting(since_last_fault));
        }
        Some(seen)
    }
}

/// Estimates the time to recover, as the worst of the repeats.
pub(crate) fn estimate(repeats: &[TrialRecord]) -> Estimate {
    let mut longest: f64 = 0.0;
    let mut is_lasting = false;
    let mut unknown = None;
    for record in repeats {
        match record.outage() {
            None => return Estimate::Absent(Caveat::NothingToCount),
            Some(Outage::Ended(time)) => longest = longest.max(seconds(time)),
            Some(Outage::Lasting(time)) => {
                longest = longest.max(seconds(time));
                is_lasting = true;
            }
            Some(Outage::Unconfirmed) => unknown = Some(Caveat::RecoveryUnconfirmed),
            Some(Outage::NoBaseline) => unknown = Some(Caveat::NoCalmTime),
        }
    }
    if is_lasting {
        return Estimate::at_least(longest, Caveat::NotRecovered);
    }
    unknown.map_or(Estimate::exact(longest), Estimate::Absent)
}

/// Returns the goodput of each phase as `test` needs it, averaged over the repeats. Returns `None`
/// if the test is not about phases.
pub(crate) fn phases(repeats: &[TrialRecord], test: &Test) -> Option<Vec<Estimate>> {
    let levels = |record: &TrialRecord| match test {
        Test::Phases(_) => Some(record.measurement.phases(&record.trial.settings)),
        Test::Recovers(settling) => {
            Some(record.measurement.lows(&record.trial.settings, *settling))
        }
        _ => None,
    };
    let per_repeat: Vec<Vec<Option<f64>>> = repeats.iter().map(levels).collect::<Option<_>>()?;
    let phase = |index: usize| {
        let values: Vec<f64> = per_repeat
            .iter()
            .map(|levels| *levels.get(index)?)
            .collect::<Option<_>>()?;
        let value = values.iter().sum::<f64>() / values.len() as f64;
        Some(Estimate::Exact {
            value,
            interval: margin(&values).map(|margin| Bounds::around(value, margin)),
        })
    };
    let estimates = (0..per_repeat[0].len())
        .map(|index| phase(index).unwrap_or(Estimate::Absent(Caveat::NothingToCount)));
    Some(estimates.collect())
}
