//! NICE, and NOOB, the network-oblivious store that its paper compares it with.
//!
//! Both keep each key on a few neighbours in a ring of nodes: one primary, and its secondaries. The
//! paper calls a write a *put*, and a read a *get*. In NICE the client sends to a virtual address,
//! and the switch, which runs `nice.p4`, finds the nodes. By default a put is a two-phase commit:
//!
//! ```text
//! client -- WRITE --> switch -- multicast --> the primary and each secondary
//!                           primary <-- Prepared ---------- each secondary, which locks the key
//!                           primary -- Commit, multicast --> each secondary
//! client <-- WRITE_REPLY -- primary <-- Committed --------- each secondary
//!
//! client -- READ --> switch --> a node, chosen by the client's address -- READ_REPLY --> client
//! ```
//!
//! In NOOB the switch only forwards. A gateway or the client finds the primary, and the primary
//! sends each secondary its own `Prepare`, with the value, and its own `Commit`.
//!
//! The paper is "NICE: Network-Integrated Cluster-Efficient Storage". This module implements its
//! virtual rings (§3.2), multicast replication (§4.2), two-phase commit (§4.3), handoff and
//! recovery (§3.3, §4.4), load balancing (§4.5) and quorum puts (§5, §6.3). NOOB's three ways to
//! find a node are in §2.1. `docs/nice.md` has the details.

mod client;
mod locks;
mod messages;
mod options;
mod partitions;
mod primary;
mod replica;
mod requests;
mod ring;
mod tables;

use netlr_api::{
    Cluster, Consistency, Limits, Protocol, Roles, SearchHints, SwitchSpec, Transport,
};
use netlr_kit::{ControllerRules, Coordinator, roles};

use crate::ordered;
use crate::program::program;
use client::{Gateway, RingClient};
use options::{ACCESS, CONSISTENCY, COPIES, FINISH_PUTS, QUORUM, mode};
use replica::Node;

fn rules(cluster: &Cluster) -> ControllerRules {
    ControllerRules {
        ring: Some(COPIES.count(&cluster.options)),
        ..ControllerRules::ROUTES_ONLY
    }
}

pub(crate) const NICE: Protocol = Protocol {
    messages: &[messages::MESSAGES, ordered::MESSAGES],
    options: &[COPIES, QUORUM, FINISH_PUTS],
    mode: Some(mode),
    switch: SwitchSpec {
        program: Some(program!("nice.p4")),
        ..SwitchSpec::DEFAULT
    },
    limits: Limits {
        has_groups: false,
        max_value: 1 << 20,
        ..Limits::DEFAULT
    },
    transport: Transport {
        streams: Some(ring::first_of_partition),
        virtual_nodes: 2 * ring::VIRTUAL_NODES,
        ..Transport::DEFAULT
    },
    search: SearchHints {
        write_cost: 6,
        extra_hops: 4,
        ..SearchHints::DEFAULT
    },
    ..Protocol::new(
        "nice",
        "a ring of nodes, to which the switch routes gets and multicasts puts",
        Consistency::Linearizable,
        Roles {
            client: |cluster, index| Box::new(RingClient::<true>::new(cluster, index)),
            controller: |cluster| {
                let rules = ControllerRules {
                    entries: tables::entries,
                    ..rules(cluster)
                };
                Box::new(Coordinator::new(cluster, rules))
            },
            ..roles::<Node<true>>()
        },
    )
};

pub(crate) const NOOB: Protocol = Protocol {
    name: "noob",
    summary: "the same ring, with no help from the switch",
    roles: Roles {
        client: |cluster, index| Box::new(RingClient::<false>::new(cluster, index)),
        gateway: Some(|cluster| Box::new(Gateway::new(cluster))),
        controller: |cluster| Box::new(Coordinator::new(cluster, rules(cluster))),
        ..roles::<Node<false>>()
    },
    options: &[COPIES, QUORUM, ACCESS, CONSISTENCY, FINISH_PUTS],
    switch: SwitchSpec::DEFAULT,
    transport: Transport {
        virtual_nodes: 0,
        ..NICE.transport
    },
    search: SearchHints {
        write_cost: 10,
        extra_hops: 7,
        ..SearchHints::DEFAULT
    },
    ..NICE
};
