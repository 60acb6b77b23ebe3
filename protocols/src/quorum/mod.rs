//! A log that a majority keeps, with a leader for each view. Viewstamped Replication and NOPaxos share
//! it, and differ in how entries reach the replicas.
//!
//! The replicas change views among themselves. The controller only notes which of them are up.

mod followers;
mod log;
mod messages;
mod repair;
mod replica;
mod snapshot;
mod status;
mod views;

use crate::link;

pub(crate) use log::Entry;
pub(crate) use messages::{MESSAGES, NewLeader};
pub(crate) use replica::{Orderer, Quorum};
pub(crate) use status::SessionStart;

/// With room to spare.
const POSITIONS_PER_PACKET: usize = 256;
/// The most entries that are kept for a replica that lags.
const KEPT: u32 = 4 * link::WINDOW;

/// The highest of `values` that `count` of them reach.
fn reached_by<T: Ord + Copy>(count: usize, values: impl Iterator<Item = T> + Clone) -> Option<T> {
    values
        .clone()
        .filter(|value| values.clone().filter(|other| other >= value).count() >= count)
        .max()
}
