//! NetChain and NetCRAQ: the replicas are switches, which keep the values in their registers.
//!
//! The replicas' logic is all in `netchain.p4` and `netcraq.p4`. This module has the client, and the
//! controller that decides which switches make up the chain.
//!
//! ```text
//! both:     client -- WRITE --> head switch --> ... --> tail switch -- WRITE_REPLY --> client
//! NetCRAQ:                      head switch <-- ... <-- a copy of the reply, to mark the key clean
//!
//! NetChain: client -- READ --> tail switch -- READ_REPLY --> client
//! NetCRAQ:  client -- READ --> the first switch at which the key is clean -- READ_REPLY --> client
//! ```
//!
//! The paper is "Scale-friendly In-network Coordination". This module implements NetCRAQ's data plane
//! (§III.A), control plane (§III.B) and recovery (§III.C), and NetChain as §II.B describes it.
//! `docs/netchain.md` lists our repairs, and the changes that an ASIC needs.

mod client;
mod controller;
mod tables;

use netlr_api::{
    Cluster, Consistency, Limits, MAX_SWITCHES, NodeId, Protocol, ProtocolOption, Replicas, Roles,
    SwitchId, SwitchSpec, header_fields, wire,
};

use crate::program;
use client::ChainClient;
use controller::Controller;

header_fields! {
    /// The controller's announcement of a [`Chain`] to a client. Its body is the members.
    struct ChainUpdate(op = wire::VIEW) {
        term: u32 = term,
    }
}

/// A shorter value has zeros after it.
const VALUE_BYTES: usize = 16;
/// The switches that NetChain's header lists after the one that it is addressed to.
const LISTED_HOPS: usize = 7;

/// Off, every read goes to the tail, as if its key were dirty.
const CLEAN_READS: ProtocolOption = ProtocolOption::flag("clean_reads");

/// Every request of NetCRAQ is addressed to this.
const WHOLE_CHAIN: NodeId = NodeId::virtual_node(MAX_SWITCHES as u16);

fn address(switch: SwitchId) -> NodeId {
    NodeId::virtual_node(switch.into())
}

#[derive(Clone, Copy, PartialEq)]
enum Variant {
    NetChain,
    NetCraq,
}

/// One decision of the controller.
#[derive(Clone)]
struct Chain {
    /// From 1.
    term: u32,
    /// From the head to the tail, which is in the order of their numbers.
    members: Vec<SwitchId>,
}

impl Chain {
    fn first(cluster: &Cluster) -> Self {
        Self {
            term: 1,
            members: (0..cluster.switches()).collect(),
        }
    }
}

pub(crate) const NETCHAIN: Protocol = Protocol {
    switch: SwitchSpec {
        program: Some(program!("netchain.p4")),
        includes: &[program!("include/store.p4")],
        ..SwitchSpec::DEFAULT
    },
    limits: Limits {
        max_replicas: LISTED_HOPS as u16 + 1,
        has_groups: false,
        max_value: VALUE_BYTES,
        ..Limits::DEFAULT
    },
    ..Protocol::new(
        "netchain",
        "Chain Replication over switches, which keep the values",
        Consistency::Linearizable,
        Roles::new(
            |cluster, index| Box::new(ChainClient::new(cluster, index, Variant::NetChain)),
            Replicas::Switches { max_keys: 1 << 16 },
            |cluster| Box::new(Controller::new(cluster, Variant::NetChain)),
        ),
    )
};

pub(crate) const NETCRAQ: Protocol = Protocol {
    name: "netcraq",
    summary: "the same, with clean reads at any switch",
    roles: Roles {
        client: |cluster, index| Box::new(ChainClient::new(cluster, index, Variant::NetCraq)),
        controller: |cluster| Box::new(Controller::new(cluster, Variant::NetCraq)),
        ..NETCHAIN.roles
    },
    options: &[CLEAN_READS],
    switch: SwitchSpec {
        program: Some(program!("netcraq.p4")),
        ..NETCHAIN.switch
    },
    limits: Limits {
        max_replicas: MAX_SWITCHES as u16,
        ..NETCHAIN.limits
    },
    ..NETCHAIN
};
