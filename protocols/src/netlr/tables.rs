//! The tables of `netlr.p4`, for a view.

use netlr_api::control::{Entry, Match, PRIORITY, Request};
use netlr_api::{Cluster, NodeId};
use netlr_kit::{View, tables};

use super::CLAIMS;

pub(super) const TALLIES: &str = "pipe.Ingress.tallies";
const NEWEST: [&str; 2] = ["pipe.Ingress.low.newest", "pipe.Ingress.high.newest"];

/// Entries are removed from the last to the first. So a replica's replies stop before commits stop
/// waiting for it, and a group takes requests only while all else is in place.
pub(super) fn entries(cluster: &Cluster, view: &View) -> Vec<Entry> {
    let term = |node| {
        Some(
            cluster
                .replica_index(node)
                .map_or(0, |index| view.term(index)),
        )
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
