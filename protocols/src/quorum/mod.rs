//! A log that a majority keeps, with a leader for each view. Viewstamped Replication and NOPaxos
//! share it, and differ in how entries reach the replicas.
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

use netlr_api::{Cluster, NodeId};

use crate::link;

pub(crate) use log::Entry;
pub(crate) use messages::{MESSAGES, NewLeader};
pub(crate) use replica::{Orderer, Quorum};
pub(crate) use status::SessionStart;

/// The most log positions that one message lists. They fit a packet with room to spare.
const POSITIONS_PER_PACKET: usize = 256;
/// The most entries that are kept for a replica that lags.
const MAX_KEPT: u32 = 4 * link::WINDOW;

/// Returns the leader of a group in a view. The replicas lead in turn, one view each.
pub(crate) fn leader_of(cluster: &Cluster, group: u8, view: u32) -> NodeId {
    let turn = (view % u32::from(cluster.group_size())) as u16;
    cluster.replica(cluster.group(group).start + turn)
}

/// Returns the highest value that at least `count` of `values` reach or exceed.
fn reached_by<T: Ord + Copy>(count: usize, values: impl Iterator<Item = T> + Clone) -> Option<T> {
    values
        .clone()
        .filter(|value| values.clone().filter(|other| other >= value).count() >= count)
        .max()
}
