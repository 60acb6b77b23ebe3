//! The protocol that runs the P4 program which NetLR's authors published, with the paper's hosts.
//!
//! Our header begins as theirs does, so their program can read our packets.

use netlr_api::control::{Entry, REGISTER_INDEX};
use netlr_api::{Cluster, Consistency, Limits, Protocol, Roles, Slots, SwitchSpec, wire};
use netlr_kit::tables;

use super::NETLR_PAPER;
use super::controller::Controller;

/// The multicast group to which the authors' program copies a write.
const ALL_REPLICAS: u16 = 1;

pub(crate) const NETLR_ARTIFACT: Protocol = Protocol {
    name: "netlr-artifact",
    summary: "the NetLR authors' own program, from `switch.program`",
    consistency: Consistency::Nothing,
    roles: Roles {
        controller: |cluster| Box::new(Controller::new(cluster, entries)),
        ..NETLR_PAPER.roles
    },
    switch: SwitchSpec {
        program: None,
        slots: Some(Slots {
            most: 128 * 1024,
            registers: &["pipe.dset"],
        }),
        rewrites_destination: false,
        ..SwitchSpec::DEFAULT
    },
    limits: Limits {
        max_replicas: 8,
        max_value: wire::MAX_BODY,
        ..NETLR_PAPER.limits
    },
    ..NETLR_PAPER
};

fn entry(table: &str, action: &str) -> Entry {
    Entry::new(format!("pipe.SwitchIngress.{table}")).action(&format!("SwitchIngress.{action}"))
}

/// Returns the entries of the authors' program, which numbers the live replicas from 0 and has no
/// switch id.
fn entries(cluster: &Cluster, live: &[u16], _switch: u32) -> Vec<Entry> {
    let mut entries = tables::multicast(cluster, ALL_REPLICAS, live);
    // Only replies are routed, and they go to clients.
    for index in 0..cluster.clients {
        let client = cluster.attachment(cluster.client(index));
        let route = entry("netlr_l3_forward", "ipv4_forward").exact("hdr.ipv4.dstAddr", client.ip);
        entries.push(route.data("port", client.port));
    }
    for (id, replica) in (0u8..).zip(live) {
        let host = cluster.attachment(cluster.replica(*replica));
        let source = entry("get_cur_rep_id_table", "get_cur_rep_id_action")
            .exact("hdr.ipv4.srcAddr", host.ip);
        let reader =
            entry("get_dst_rep_ip_table", "get_dst_rep_ip_action").exact("ig_md.dst_rep_id", id);
        entries.extend([
            source.data("rep_id", id),
            reader.data("addr", host.ip).data("port", host.port),
        ]);
    }
    let count = Entry::new("pipe.num_replica").exact(REGISTER_INDEX, 0u32);
    entries.push(count.data("num_replica.f1", live.len() as u64));
    entries
}
