//! Archon and C-Quorum: quorum replication, coordinated by the switch or by a server.
//!
//! The coordinator sends a write to all replicas and a read to a majority. It answers the client when
//! a majority has replied. In Archon the coordinator is the switch, which runs `archon.p4`. In
//! C-Quorum it is a server, the gateway.
//!
//! ```text
//! client -- WRITE -------> coordinator -- WRITE, numbered --> every replica
//! client <-- WRITE_REPLY - coordinator <-- WRITE_REPLY ------ a majority
//!
//! client -- READ --------> coordinator -- READ -------------> a majority
//! client <-- READ_REPLY -- coordinator <-- READ_REPLY ------- the same majority
//!          (the value with the highest version)
//! ```
//!
//! The paper is "Switch-Based Quorum Coordination for Low Tail Latency in Replicated Storage". This
//! module implements its handling of requests (§2.2) and of replies (§2.3). C-Quorum is its baseline
//! (§4.1). `docs/archon.md` lists our repairs to the printed algorithms.

mod client;
mod gateway;
mod replica;
mod tables;

use netlr_api::{
    Cluster, Consistency, Limits, Protocol, ProtocolOption, Roles, SwitchSpec, header_fields,
};
use netlr_kit::{ControllerRules, Coordinator, EvictionPolicy, View, roles};

use crate::program;
use crate::routing::RoutingClient;

header_fields! {
    /// What a client adds to a read: which of the majorities is to serve it.
    struct QuorumChoice {
        turn: u16 = extra,
    }
}

header_fields! {
    /// What a replica adds to its reply.
    struct Vote {
        /// The number that the coordinator gave the request.
        request_number: u32 = slot,
        /// The number of the write whose value a read returns, or of the write itself.
        write_number: u32 = seq,
    }
}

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

const IN_SWITCH: ControllerRules = ControllerRules {
    entries: tables::entries,
    new_epoch: Some(tables::new_epoch),
    ..RULES
};

pub(crate) const ARCHON: Protocol = Protocol {
    options: &[CATCH_UP],
    switch: SwitchSpec {
        program: Some(program!("archon.p4")),
        ..SwitchSpec::DEFAULT
    },
    limits: Limits {
        // The switch has an entry for each majority.
        max_replicas: 9,
        max_value: VALUE_BYTES,
        ..Limits::DEFAULT
    },
    ..Protocol::new(
        "archon",
        "quorums, coordinated by the switch",
        Consistency::Regular,
        Roles {
            client: |cluster, index| client::QuorumClient::new(cluster, index).into_client(),
            controller: |cluster| Box::new(Coordinator::new(cluster, IN_SWITCH)),
            ..roles::<replica::Voter>()
        },
    )
};

pub(crate) const C_QUORUM: Protocol = Protocol {
    name: "c-quorum",
    summary: "quorums, coordinated by a server",
    roles: Roles {
        gateway: Some(|cluster| Box::new(gateway::Gateway::new(cluster))),
        controller: |cluster| Box::new(Coordinator::new(cluster, RULES)),
        ..ARCHON.roles
    },
    switch: SwitchSpec::DEFAULT,
    limits: Limits::DEFAULT,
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
