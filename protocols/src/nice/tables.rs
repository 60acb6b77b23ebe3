//! The tables of `nice.p4`, for a view.

use netlr_api::control::{Entry, Match, PRIORITY};
use netlr_api::{Cluster, NodeId};
use netlr_kit::{View, tables};

use super::options::COPIES;
use super::ring::{Holders, VIRTUAL_NODES, VirtualRing};

/// The division of the first storage node. The switch sorts packets into divisions by their sender.
/// The clients share as many divisions as there are copies, and each storage node has its own.
const FIRST_NODE_DIVISION: u16 = 128;

pub(super) fn entries(cluster: &Cluster, view: &View) -> Vec<Entry> {
    let mut entries = tables::routes(cluster, |_| None);
    let copies = COPIES.count(&cluster.options);
    let divide = |node: NodeId, division: u16| {
        Entry::new("pipe.Ingress.divisions")
            .exact("hdr.ipv4.src", cluster.ip(node))
            .action("Ingress.divide")
            .data("division", division)
    };
    entries.extend((0..cluster.clients).map(|index| divide(cluster.client(index), index % copies)));
    entries.extend(
        (0..cluster.replicas)
            .map(|index| divide(cluster.replica(index), FIRST_NODE_DIVISION + index)),
    );

    for (partition, holders) in (0..).zip(Holders::of(cluster, view)) {
        let Some(primary) = holders.primary() else {
            continue;
        };
        let subgroup = |ring: VirtualRing, division: Option<u16>| {
            let first = cluster.ip(ring.node(cluster, partition * VIRTUAL_NODES));
            let mask = if division.is_some() { u8::MAX } else { 0 };
            Entry::new("pipe.Ingress.rings")
                .key(
                    "hdr.ipv4.dst",
                    Match::Ternary {
                        value: first.into(),
                        mask: (!u32::from(VIRTUAL_NODES - 1)).into(),
                    },
                )
                .key(
                    "md.division",
                    Match::Ternary {
                        value: division.unwrap_or_default().into(),
                        mask: mask.into(),
                    },
                )
                .exact(PRIORITY, division.is_none())
        };
        for division in 0..copies {
            if let Some(reader) = holders.reader(division.into()) {
                let entry =
                    subgroup(VirtualRing::Unicast, Some(division)).action("Ingress.unicast");
                entries.push(tables::steer(entry, cluster, cluster.replica(reader)));
            }
        }
        // A client's multicast goes to all holders, and the primary's only to the secondaries.
        let sets = [
            (None, &holders.all[..]),
            (Some(FIRST_NODE_DIVISION + primary), holders.secondaries()),
        ];
        for (group, (division, nodes)) in (2 * partition + 1..).zip(sets) {
            entries.extend(tables::multicast(cluster, group, nodes));
            entries.push(
                subgroup(VirtualRing::Multicast, division)
                    .action("Ingress.multicast")
                    .data("copies", group)
                    .data("count", nodes.len() as u64),
            );
        }
    }
    entries
}
