//! Quorum replication: a write goes to all replicas and a read to a majority, and each ends with a
//! majority's answers. In Archon the switch coordinates that, in `archon.p4`, and in C-Quorum a server does.

mod client;
mod gateway;
mod replica;
mod tables;

use crate::membership::{ControllerRules, Coordinator, EvictionPolicy, Member, View};
use crate::protocol::program;
use crate::{Cluster, Consistency, Protocol, ProtocolOption, wire};

/// A read's reply has the epoch of its version, and then its value, with zeros in front up to this size.
const VALUE_BYTES: usize = 16;

/// Off, a replica that comes back empty answers reads at once, as in the paper.
const CATCH_UP: ProtocolOption = ProtocolOption::flag("catch_up");

/// A restart ends the epoch, so that no acknowledgement of the life before completes a write.
const RULES: ControllerRules = ControllerRules {
    eviction: EvictionPolicy::FixedMembers,
    restart_ends_epoch: true,
    ..ControllerRules::ROUTES_ONLY
};

pub(crate) const ARCHON: Protocol = Protocol {
    name: "archon",
    summary: "quorums, coordinated by the switch",
    consistency: Consistency::Regular,
    program: Some(program!("archon.p4")),
    // The switch has an entry for each majority.
    max_replicas: 9,
    max_value: VALUE_BYTES,
    options: &[CATCH_UP],
    client: |cluster, index| Box::new(client::QuorumClient::new(cluster, index)),
    replica: Some(Member::<replica::Voter>::boxed),
    controller: |cluster| {
        let rules = ControllerRules {
            entries: tables::entries,
            new_epoch: Some(tables::new_epoch),
            ..RULES
        };
        Box::new(Coordinator::new(cluster, rules))
    },
    ..Protocol::PLAIN
};

pub(crate) const C_QUORUM: Protocol = Protocol {
    name: "c-quorum",
    summary: "quorums, coordinated by a server",
    program: Some(program!("forward.p4")),
    max_replicas: 32,
    max_value: wire::MAX_UNSTREAMED_VALUE,
    gateway: Some(|cluster| Box::new(gateway::Gateway::new(cluster))),
    controller: |cluster| Box::new(Coordinator::new(cluster, RULES)),
    ..ARCHON
};

/// The replicas that reads go to: those that are up, if they are enough.
fn readers(cluster: &Cluster, view: &View, group: u8) -> Vec<u16> {
    let members = view.members(group);
    if members.len() >= cluster.majority().into() {
        members
    } else {
        cluster.group(group).collect()
    }
}

/// A majority that begins at the `turn`th of `readers`, so that the turns load all alike.
fn read_quorum<'a>(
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
