//! The chain of switches, its addresses, and the packet format that the client and the tables
//! share.

use netlr_api::{Cluster, MAX_SWITCHES, NodeId, SwitchId, header_fields, wire};

header_fields! {
    /// The controller's announcement of a [`Chain`] to a client. Its body is the members.
    pub(super) struct ChainUpdate(op = wire::VIEW) {
        term: u32 = term,
    }
}

/// The size of a value in a packet. A shorter value is padded with zeros at its end.
pub(super) const VALUE_BYTES: usize = 16;
/// The number of switches that NetChain's header lists after the one that it is addressed to.
pub(super) const LISTED_HOPS: usize = 7;

/// The address of every NetCRAQ request.
pub(super) const WHOLE_CHAIN: NodeId = NodeId::virtual_node(MAX_SWITCHES as u16);

/// Returns the address of one switch in NetChain.
pub(super) fn address(switch: SwitchId) -> NodeId {
    NodeId::virtual_node(switch.into())
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Variant {
    NetChain,
    NetCraq,
}

/// One decision of the controller on which switches make up the chain.
#[derive(Clone)]
pub(super) struct Chain {
    /// The decision's number, from 1.
    pub term: u32,
    /// The switches from the head to the tail, which is in the order of their numbers.
    pub members: Vec<SwitchId>,
}

impl Chain {
    /// Returns the chain at the start of a trial, which has every switch.
    pub fn first(cluster: &Cluster) -> Self {
        Self {
            term: 1,
            members: (0..cluster.switches()).collect(),
        }
    }
}
