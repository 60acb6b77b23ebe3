//! The tables that both NetLR programs have.

use netlr_control::{Entry, Match, PRIORITY, Request};

use crate::{Cluster, routing};

const ALL_REPLICAS: u16 = 1;

/// `complete` is what the program's `acks` holds when every replica has answered.
pub(crate) fn fill(cluster: &Cluster, complete: Match) -> Vec<Request> {
    let forward = |entry: Entry, port: u16| entry.action("Ingress.reads.forward").data("port", port);
    let pinned = |replica: u32, port| {
        forward(Entry::new("pipe.Ingress.reads.pinned").exact("md.reader", replica), port)
    };

    let mut entries = routing::entries(cluster);
    for index in 0..cluster.replicas {
        let (port, bit) = (cluster.replica_port(index), 1u32 << index);
        entries.extend([
            Entry::new("pipe.Ingress.replicas")
                .exact("intr.ingress_port", port)
                .action("Ingress.from_replica")
                .data("replica", bit),
            forward(Entry::new("pipe.Ingress.reads.clean").exact("md.turn", index), port),
            pinned(bit, port),
        ]);
    }
    entries.extend([
        // No replica has answered for this slot yet, so any is as new as the others.
        pinned(0, cluster.replica_port(0)),
        Entry::new("pipe.Ingress.all_acked")
            .key("md.acks", complete)
            .exact(PRIORITY, 0u32)
            .action("Ingress.commit"),
        Entry::multicast_node(1, 0, (0..cluster.replicas).map(|index| cluster.replica_port(index))),
        Entry::multicast_group(ALL_REPLICAS, &[1]),
    ]);
    let turns = Entry::new("pipe.Ingress.reads.turns")
        .action("Ingress.reads.rotate")
        .data("last", cluster.replicas - 1);
    entries.into_iter().map(Request::Insert).chain([Request::Modify(turns)]).collect()
}
