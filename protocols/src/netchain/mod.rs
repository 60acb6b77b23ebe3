//! NetChain and NetCRAQ: the replicas are switches, and keep the values in their registers. All that they
//! do is in `netchain.p4` and `netcraq.p4`. The controller decides which switches make up the chain.

mod client;
mod controller;
mod tables;

use crate::protocol::program;
use crate::{Cluster, Consistency, MAX_SWITCHES, NodeId, Protocol, ProtocolOption, SwitchId};
use client::ChainClient;
use controller::Controller;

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
    name: "netchain",
    summary: "Chain Replication over switches, which keep the values",
    consistency: Consistency::Linearizable,
    program: Some(program!("netchain.p4")),
    max_replicas: LISTED_HOPS as u16 + 1,
    has_groups: false,
    max_value: VALUE_BYTES,
    max_keys: Some(1 << 16),
    client: |cluster, index| Box::new(ChainClient::new(cluster, index, Variant::NetChain)),
    controller: |cluster| Box::new(Controller::new(cluster, Variant::NetChain)),
    ..Protocol::PLAIN
};

pub(crate) const NETCRAQ: Protocol = Protocol {
    name: "netcraq",
    summary: "the same, with clean reads at any switch",
    program: Some(program!("netcraq.p4")),
    max_replicas: MAX_SWITCHES as u16,
    options: &[CLEAN_READS],
    client: |cluster, index| Box::new(ChainClient::new(cluster, index, Variant::NetCraq)),
    controller: |cluster| Box::new(Controller::new(cluster, Variant::NetCraq)),
    ..NETCHAIN
};
