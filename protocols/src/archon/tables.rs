//! The tables of `archon.p4`, for a view.

use netlr_api::control::{Entry, Request};
use netlr_api::{Cluster, wire};
use netlr_kit::{View, tables};

use super::quorums::{read_quorum, readers};

pub(super) fn entries(cluster: &Cluster, view: &View) -> Vec<Entry> {
    let mut entries = tables::routes(cluster, |_| Some(view.epoch));
    let size = cluster.group_size();
    let majorities = (0..1u32 << size).filter(|set| set.count_ones() == cluster.majority().into());
    entries.extend(majorities.map(|set| {
        Entry::new("pipe.Ingress.majorities")
            .exact("md.answered", set)
            .action("Ingress.commit")
    }));
    // The empty view, of epoch 0, lets no request in.
    if view.epoch == 0 {
        return entries;
    }
    for group in 0..cluster.groups {
        entries.extend(cluster.group(group).map(|replica| {
            Entry::new("pipe.Ingress.replicas")
                .exact("hdr.ipv4.src", cluster.replica_ip(replica))
                .exact("hdr.message.term", view.epoch)
                .action("Ingress.from_replica")
                .data("replica", 1u32 << (replica % size))
        }));
        let readers = readers(cluster, view, group);
        // Each turn of a read has a multicast group, and so do the writes.
        let first_id = u16::from(group) * (size + 1) + 1;
        let mut add_quorum = |id: u16, op: u8, turn: u16, replicas: Vec<u16>| {
            entries.extend(tables::multicast(cluster, id, &replicas));
            entries.push(
                Entry::new("pipe.Ingress.quorums")
                    .exact("hdr.message.group", group)
                    .exact("hdr.message.term", view.epoch)
                    .exact("hdr.message.op", op)
                    .exact("hdr.message.extra", turn)
                    .action("Ingress.propagate")
                    .data("copies", id),
            );
        };
        for turn in 0..size {
            let quorum = read_quorum(cluster, &readers, turn).collect();
            add_quorum(first_id + turn, wire::READ, turn, quorum);
        }
        let everyone = cluster.group(group).collect();
        add_quorum(first_id + size, wire::WRITE, 0, everyone);
    }
    entries
}

/// Clears the tallies. The other registers need no clearing, because a slot's first reply
/// overwrites them.
pub(super) fn new_epoch(_: &Cluster, _: &View) -> Vec<Request> {
    vec![Request::Delete(Entry::new("pipe.Ingress.tallies"))]
}
