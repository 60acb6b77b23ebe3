//! A log that a majority keeps, with a leader for each view. Viewstamped Replication and NOPaxos share
//! it, and differ in how entries reach the replicas.
//!
//! The replicas change views among themselves. The controller only notes which of them are up.

mod followers;
mod log;
mod repair;
mod replica;
mod snapshot;
mod status;
mod views;

use crate::{CostClass, link, ordered};
pub(crate) use log::Entry;
pub(crate) use replica::{Orderer, Quorum};
pub(crate) use status::SessionStart;

/// An entry, which VR calls PREPARE. A stamp precedes its value.
const ENTRY: u8 = link::FORWARD;
/// From the leader: how far its log goes, what is committed, and where it has no-ops.
const SYNC: u8 = link::PROBE;
/// To the leader: the logs agree up to `seq`, and the sender has executed up to `slot`.
const SYNCED: u8 = link::STATUS;
/// The same where each entry causes one, so that it costs time.
const PREPARE_OK: u8 = link::ACK;
const VIEW_STATUS: u8 = 21;
/// Asks for entries. With none it is a probe, numbered in `seq`.
const FETCH: u8 = 22;
/// Its answer if they are trimmed: the store can be copied instead.
const SNAPSHOT: u8 = 23;
/// Between a leader and a client: the group's view is `seq`.
pub(crate) const LEADER: u8 = 28;
/// In an entry, in place of a reply. As a message, the no-ops among the entries that were asked for.
const NO_OP: u8 = 29;
const PROBED: u8 = 30;

/// With room to spare.
const POSITIONS_PER_PACKET: usize = 256;
/// The most entries that are kept for a replica that lags.
const KEPT: u32 = 4 * link::WINDOW;

pub(crate) fn work(op: u8) -> CostClass {
    if let VIEW_STATUS | LEADER = op {
        CostClass::Heartbeat
    } else {
        ordered::work(op)
    }
}

/// The highest of `values` that `count` of them reach.
fn reached_by<T: Ord + Copy>(count: usize, values: impl Iterator<Item = T> + Clone) -> Option<T> {
    values
        .clone()
        .filter(|value| values.clone().filter(|other| other >= value).count() >= count)
        .max()
}
