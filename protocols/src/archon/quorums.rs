//! The choice of the replicas that serve a read.

use netlr_api::Cluster;
use netlr_kit::View;

/// Returns the replicas that reads go to: those that are up, or all if those are not a majority.
pub(super) fn readers(cluster: &Cluster, view: &View, group: u8) -> Vec<u16> {
    let members = view.members(group);
    if members.len() >= cluster.majority().into() {
        members
    } else {
        cluster.group(group).collect()
    }
}

/// Returns a majority that begins at the `turn`th of `readers`, so that the turns spread the load.
pub(super) fn read_quorum<'a>(
    cluster: &Cluster,
    readers: &'a [u16],
    turn: u16,
) -> impl Iterator<Item = u16> + use<'a> {
    readers
        .iter()
        .cycle()
        .skip(usize::from(turn) % readers.len())
        .take(cluster.majority().into())
        .copied()
}
