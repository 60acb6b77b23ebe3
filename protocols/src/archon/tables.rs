//! The tables of `archon.p4`, for a view.

use netlr_api::control::{Entry, Request};
use netlr_api::{Cluster, wire};
use netlr_kit::{View, tables};

use super::{read_quorum, readers};

pub(super) fn entries(cluster: &Cluster, view: &View) -> Vec<Entry> {
    let mut entries = tables::routes(cluster, |_| Some(view.epoch));
    let size = cluster.group_size();
    let majorities = (0..1u32 << size).filter(|set| set.count_ones() == cluster.majority().into());
    entries.extend(majorities.map(|set| {
        Entry::new("pipe.Ingress.majorities")
            .exact("md.answered", set)
            .action("Ingress.commit")
    }));
    for group in (0..cluster.groups).filter(|_| view.epoch > 0) {
        entries.extend(cluster.group(group).map(|replica| {
            Entry::new("pipe.Ingress.replicas")
                .exact("hdr.ipv4.src", cluster.replica_ip(replica))
                .exact("hdr.message.term", view.epoch)
                .action("Ingress.from_replica")
                .data("replica", 1u32 << (replica % size))
        }));
        let readers = readers(cluster, view, group);
        let reads = (0..size).map(|turn| {
            (
                wire::READ,
                turn,
                Vec::from_iter(read_quorum(cluster, &readers, turn)),
            )
        });
        let all = reads.chain([(wire::WRITE, 0, cluster.group(group).collect())]);
        for (copies, (op, turn, replicas)) in (u16::from(group) * (size + 1) + 1..).zip(all) {
            entries.extend(tables::multicast(cluster, copies, &replicas));
            entries.push(
                Entry::new("pipe.Ingress.quorums")
                    .exact("hdr.message.group", group)
                    .exact("hdr.message.term", view.epoch)
                    .exact("hdr.message.op", op)
                    .exact("hdr.message.extra", turn)
                    .action("Ingress.propagate")
                    .data("copies", copies),
            );
        }
    }
    entries
}

/// A slot's first reply overwrites the other registers.
pub(super) fn new_epoch(_: &Cluster, _: &View) -> Vec<Request> {
    vec![Request::Delete(Entry::new("pipe.Ingress.tallies"))]
}
