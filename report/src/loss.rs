//! Finds the main cause of a trial's lost operations, from the counters of dropped packets.

use crate::TrialRecord;
use crate::counters::{Counts, DROPPED_BY_PROGRAM};

const FULL_QUEUE: &str = "a server's queue was full";
const FULL_LINK: &str = "a link's queue was full";
const LATE: &str = "answers came after the timeout";

/// The counters of events that can lose an operation, each with a clause that can follow "because".
const CAUSES: [(&str, &str); 18] = [
    ("dropped_queue_full", FULL_QUEUE),
    ("dropped_too_many_stalled", FULL_QUEUE),
    ("dropped_too_many_waiting", FULL_QUEUE),
    ("link_overflowed", FULL_LINK),
    ("link_lost", "the links lost packets"),
    (
        "dropped_socket_full",
        "the harness's own sockets overflowed",
    ),
    (
        "dropped_while_dead",
        "packets went to a replica that was dead",
    ),
    ("dropped_port_down", "packets went to a port that was down"),
    ("dropped_switch_down", "a switch was down"),
    (
        "dropped_not_serving",
        "packets went to a replica that was out of the view, or had no lease",
    ),
    ("dropped_old_term", "packets belonged to an earlier view"),
    (
        "dropped_unwritten_since_restart",
        "a restarted replica did not have the key",
    ),
    (
        "dropped_no_destination",
        "the switch's program gave packets no port",
    ),
    (
        "dropped_parser_error",
        "the switch's program could not parse packets",
    ),
    (
        "dropped_bad_register_index",
        "the switch's program used a register index that is out of range",
    ),
    ("dropped_looping", "packets went round in a loop"),
    ("refusals", "the protocol refused requests"),
    ("damaged_replies", "replies were damaged"),
];

/// Whether a cause from [`chief_cause`] is a symptom of overload.
pub(crate) fn is_overload(cause: &str) -> bool {
    [FULL_QUEUE, FULL_LINK, LATE].contains(&cause)
}

/// Whether most losses were of operations that `load.client_limit` left no room to retry.
pub(crate) fn is_client_limit(repeats: &[TrialRecord]) -> bool {
    let lost: u64 = repeats.iter().map(|record| record.measurement.lost()).sum();
    let refused = Counts(repeats)
        .total("retries_over_limit")
        .unwrap_or_default();
    lost > 0 && 2.0 * refused >= lost as f64
}

/// Returns the main cause of the losses as a clause that can follow "because", or `None` if nothing
/// was lost.
pub(crate) fn chief_cause(repeats: &[TrialRecord]) -> Option<&'static str> {
    let lost: u64 = repeats.iter().map(|record| record.measurement.lost()).sum();
    if lost == 0 {
        return None;
    }
    if is_client_limit(repeats) {
        return Some("`load.client_limit` left no room to retry them");
    }
    let sums = Counts(repeats).sums();
    let count = |counter: &str| sums.get(counter).copied().unwrap_or_default();
    let explains_most = |counter: &str| 2 * count(counter) >= lost;
    let (most_common, cause) = CAUSES
        .into_iter()
        .max_by_key(|(counter, _)| count(counter))?;
    Some(if explains_most(most_common) {
        cause
    } else if explains_most("extra_replies") {
        LATE
    } else if explains_most("ignored_other_term") {
        "replicas ignored messages whose `term` was not their own term or view"
    } else if explains_most(DROPPED_BY_PROGRAM) {
        // This comes late, because many programs also drop packets by design.
        "the switch's program dropped packets"
    } else if repeats
        .iter()
        .any(|record| record.measurement.queue_is_growing())
    {
        LATE
    } else {
        "no answer came, though no counter shows a dropped packet"
    })
}
