//! The tables of `netlr_paper.p4`.

use netlr_api::Cluster;
use netlr_api::control::{Entry, Match, PRIORITY};
use netlr_kit::tables;

const ALL_REPLICAS: u16 = 1;

pub(super) fn entries(cluster: &Cluster, live: &[u16], switch_id: u32) -> Vec<Entry> {
    let pinned = |reader: u32, replica: u16| {
        let entry = Entry::new("pipe.Ingress.pinned")
            .exact("md.reader", reader)
            .action("Ingress.forward");
        tables::steer(entry, cluster, cluster.replica(replica))
    };
    let mut entries = tables::routes(cluster, |_| Some(switch_id));
    entries.extend(tables::multicast(cluster, ALL_REPLICAS, live));
    entries.extend(tables::rotation(cluster, 0, live));
    // Where no replica has answered for a slot yet, any is as new as the others.
    entries.extend(live.first().map(|first| pinned(0, *first)));
    for &replica in live {
        let source =
            Entry::new("pipe.Ingress.replicas").exact("hdr.ipv4.src", cluster.replica_ip(replica));
        entries.extend([
            pinned(1 << replica, replica),
            source
                .action("Ingress.from_replica")
                .data("replica", 1u32 << replica),
        ]);
    }
    entries.push(
        Entry::new("pipe.Ingress.all_acked")
            .key(
                "md.acks",
                Match::Ternary {
                    value: live.len() as u128,
                    mask: 0xff,
                },
            )
            .exact(PRIORITY, 0u32)
            .action("Ingress.commit"),
    );
    entries
}
