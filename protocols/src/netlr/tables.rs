//! The tables of `netlr.p4`, for a view.

use netlr_api::control::{Entry, Match, PRIORITY, Request};
use netlr_api::{Cluster, NodeId};
use netlr_kit::{View, tables};

/// The two registers that together hold the slots.
pub(super) const CLAIMS: [&str; 2] = ["pipe.Ingress.low.claims", "pipe.Ingress.high.claims"];
/// The register with the acknowledgements of each write in flight.
pub(super) const TALLIES: &str = "pipe.Ingress.tallies";
/// The two registers that name a replica with each slot's newest value.
const NEWEST: [&str; 2] = ["pipe.Ingress.low.newest", "pipe.Ingress.high.newest"];

/// Returns the entries of a view. Their order matters, because they are removed from the last to
/// the first. The switch thus drops a replica's replies before commits stop waiting for that
/// replica, and a group takes requests only while all its other entries are in place.
pub(super) fn entries(cluster: &Cluster, view: &View) -> Vec<Entry> {
    let term = |node| match cluster.replica_index(node) {
        Some(index) => Some(view.term(index)),
        None => Some(0),
    };
    let pinned = |node| {
        tables::steer(
            Entry::new("pipe.Ingress.pinned").action("Ingress.forward"),
            cluster,
            node,
        )
    };
    let mut entries = tables::routes(cluster, term);
    entries.push(pinned(NodeId::CONTROLLER));

    for group in (0..cluster.groups)
        .filter(|group| view.is_reconciled(*group) && !view.members(*group).is_empty())
    {
        let replicas = view.replicas(group);
        let copies = u16::from(group) + 1;
        let everyone = replicas.iter().map(|index| 1 << index).sum();
        entries.extend(tables::multicast(cluster, copies, &replicas));
        entries.push(
            Entry::new("pipe.Ingress.all_acked")
                .exact("hdr.message.group", group)
                .key(
                    "md.acks",
                    Match::Ternary {
                        value: everyone,
                        mask: everyone,
                    },
                )
                .exact(PRIORITY, 0u32)
                .action("Ingress.commit"),
        );
        for index in replicas {
            let node = cluster.replica(index);
            let term = view.term(index);
            // The switch records a slot's newest replica by this name. A joiner serves no read, and
            // has none.
            let name = (view.joiner != Some(index)).then_some(term << 5 | u32::from(index));
            entries.extend(name.map(|name| pinned(node).exact("md.reader", name)));
            entries.push(
                Entry::new("pipe.Ingress.replicas")
                    .exact("hdr.ipv4.src", cluster.ip(node))
                    .exact("hdr.message.term", term)
                    .action("Ingress.from_replica")
                    .data("replica", 1u32 << index)
                    .data("name", name.unwrap_or_default()),
            );
        }
        entries.extend(tables::rotation(cluster, group, &view.members(group)));
        entries.push(
            Entry::new("pipe.Ingress.groups")
                .exact("hdr.message.group", group)
                .exact("hdr.message.term", view.epoch)
                .action("Ingress.serve")
                .data("copies", copies),
        );
    }
    entries
}

pub(super) fn new_epoch(_: &Cluster, _: &View) -> Vec<Request> {
    CLAIMS
        .into_iter()
        .chain(NEWEST)
        .chain([TALLIES])
        .map(|name| Request::Delete(Entry::new(name)))
        .collect()
}
