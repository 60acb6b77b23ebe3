//! The counters that may explain a point's result: its drops, stalls and resends.

use std::collections::BTreeMap;

use crate::counters::{Counts, DROPPED_BY_PROGRAM};
use crate::{TrialRecord, loss};

/// A summary of the counters that may explain a point's result.
pub(crate) struct Evidence {
    /// The main cause of the point's lost operations, if it lost any.
    pub loss_cause: Option<&'static str>,
    /// The packets that were dropped, by cause.
    pub drops: Option<String>,
    /// The counts of stalls, resends, evictions and retries.
    pub incidents: Option<String>,
    /// The messages that the protocol sent again, for each operation that was answered.
    pub resent_share: f64,
    /// Whether a replica stopped serving with no fault to cause it.
    pub lost_a_lease: bool,
    /// False if the switches keep the values.
    pub has_replica_hosts: bool,
}

impl Evidence {
    /// Collects the evidence of a point's `repeats`, of which there is at least one.
    pub fn new(repeats: &[TrialRecord]) -> Self {
        let sums = Counts(repeats).sums();
        let stopped_serving =
            sums.contains_key("replicas_evicted") || sums.contains_key("dropped_not_serving");
        Self {
            has_replica_hosts: repeats[0].has_replica_hosts(),
            loss_cause: loss::chief_cause(repeats),
            drops: list_counts(&sums, drop_label),
            incidents: list_counts(&sums, incident_label),
            resent_share: sum_by_suffix(&sums, "_resent")
                / sum_by_suffix(&sums, "_answered").max(1.0),
            lost_a_lease: repeats[0].trial.settings.faults.is_empty() && stopped_serving,
        }
    }
}

/// Returns the label of a counter of dropped packets, and `None` for any other counter.
fn drop_label(counter: &str) -> Option<&str> {
    match counter {
        DROPPED_BY_PROGRAM => None,
        "link_lost" | "link_overflowed" => Some(counter),
        _ => counter.strip_prefix("dropped_"),
    }
}

/// Returns the label of a counter of stalls, resends, evictions or retries.
fn incident_label(counter: &str) -> Option<&str> {
    let suffixes = ["_stalled", "_resent", "_evicted", "retries"];
    let is_incident = suffixes.iter().any(|suffix| counter.ends_with(suffix));
    is_incident.then_some(counter)
}

/// Lists the counters that have a label, sorted by it, as in `link_lost 3, queue_full 20`.
fn list_counts(sums: &BTreeMap<&str, u64>, label_of: fn(&str) -> Option<&str>) -> Option<String> {
    let mut by_label = BTreeMap::new();
    for (counter, sum) in sums {
        if let Some(label) = label_of(counter) {
            by_label.insert(label, *sum);
        }
    }
    let parts: Vec<String> = by_label
        .iter()
        .map(|(name, sum)| format!("{name} {sum}"))
        .collect();
    (!parts.is_empty()).then(|| parts.join(", "))
}

fn sum_by_suffix(sums: &BTreeMap<&str, u64>, suffix: &str) -> f64 {
    sums.iter()
        .filter(|(counter, _)| counter.ends_with(suffix))
        .map(|(_, sum)| *sum as f64)
        .sum()
}
