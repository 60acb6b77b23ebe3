//! Archon and C-Quorum: quorum replication, coordinated by the switch or by a server.
//!
//! The coordinator sends a write to all replicas and a read to a majority. It answers the client
//! when a majority has replied. In Archon the coordinator is the switch, which runs `archon.p4`. In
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
//! module implements its handling of requests (§2.2) and of replies (§2.3). C-Quorum is its
//! baseline (§4.1). `docs/archon.md` lists our repairs to the printed algorithms.

mod client;
mod gateway;
mod messages;
mod quorums;
mod replica;
mod tables;

use netlr_api::{Consistency, Limits, Protocol, Roles, SwitchSpec};
use netlr_kit::{ControllerRules, Coordinator, EvictionPolicy, roles};

use crate::program::program;
use crate::routing::RoutingClient;
use messages::VALUE_BYTES;
use replica::CATCH_UP;

/// A replica's restart ends the epoch, so that an acknowledgement that it sent before the restart
/// cannot complete a write.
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
            ..roles::<replica::QuorumReplica>()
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
