//! The counts that a role reports at the end of a trial.

use std::collections::BTreeMap;
use std::ops::Deref;

use serde::{Deserialize, Serialize};

/// The name of a controller's counter of groups that end the trial with no live replica that has
/// their data. `explore` expects no progress of such a trial, and a report calls it not recovered.
pub const UNAVAILABLE_GROUPS: &str = "groups_unavailable";

/// The names of the harness's own counters. Results are computed from them, over all roles, so a
/// protocol's counter of the same name would change a result.
pub const HARNESS_COUNTERS: &[&str] = &[
    "backlog_us",
    "busy_us",
    "cpu_wait_us",
    "crowding_due",
    "crowding_sent",
    "damaged_replies",
    "dropped_bad_register_index",
    "dropped_by_program",
    "dropped_foreign",
    "dropped_incomplete",
    "dropped_looping",
    "dropped_no_destination",
    "dropped_parser_error",
    "dropped_port_down",
    "dropped_queue_full",
    "dropped_socket_full",
    "dropped_stray",
    "dropped_switch_down",
    "dropped_unfinished",
    "dropped_while_dead",
    "extra_replies",
    "link_duplicated",
    "link_held_back",
    "link_lost",
    "link_overflowed",
    "messages_received",
    "messages_sent",
    "out_of_request_ids",
    "overdue_us",
    "packets_received",
    "packets_resent",
    "packets_sent",
    "read_hops",
    "read_messages",
    "reads_answered",
    "recirculated",
    "refusals",
    "retries",
    "retries_over_limit",
    "slot_samples",
    "slots_taken_peak",
    "slots_taken_sum",
    "store_commands",
    "store_round_trips",
    "write_hops",
    "write_messages",
    "writes_answered",
];

/// Counts by name. Counts of the same name are added up.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
#[doc(hidden)]
pub struct Counters(BTreeMap<String, u64>);

impl Counters {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn add(&mut self, name: impl Into<String>, count: u64) {
        *self.0.entry(name.into()).or_default() += count;
    }
}

impl Deref for Counters {
    type Target = BTreeMap<String, u64>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<N: Into<String>> Extend<(N, u64)> for Counters {
    fn extend<I: IntoIterator<Item = (N, u64)>>(&mut self, counts: I) {
        for (name, count) in counts {
            self.add(name, count);
        }
    }
}

impl<N: Into<String>> FromIterator<(N, u64)> for Counters {
    fn from_iter<I: IntoIterator<Item = (N, u64)>>(counts: I) -> Self {
        let mut counters = Self::new();
        counters.extend(counts);
        counters
    }
}

impl IntoIterator for Counters {
    type Item = (String, u64);
    type IntoIter = std::collections::btree_map::IntoIter<String, u64>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a> IntoIterator for &'a Counters {
    type Item = (&'a String, &'a u64);
    type IntoIter = std::collections::btree_map::Iter<'a, String, u64>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.iter()
    }
}
