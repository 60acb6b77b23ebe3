//! Who takes part in a trial, and where each is attached to the switch.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Nanos;

/// The controller is 0; the replicas follow, then the clients.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct NodeId(pub u16);

impl NodeId {
    pub const CONTROLLER: NodeId = NodeId(0);

    pub fn index(self) -> usize {
        self.0.into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// The switch, with its controller.
    Switch,
    Replica(u16),
    Client(u16),
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Role::Switch => write!(f, "switch"),
            Role::Replica(index) => write!(f, "replica-{index}"),
            Role::Client(index) => write!(f, "client-{index}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Attachment {
    pub port: u16,
    /// In the low 48 bits.
    pub mac: u64,
    pub ip: u32,
}

#[derive(Clone, Debug)]
pub struct Cluster {
    pub replicas: u16,
    pub clients: u16,
    pub slots: u32,
    /// How long a client waits. Protocols derive their own timers from it.
    pub timeout: Nanos,
    pub options: BTreeMap<String, bool>,
    /// By node id.
    pub attachments: Vec<Attachment>,
}

impl Cluster {
    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..=self.replicas + self.clients).map(NodeId)
    }

    pub fn replica(&self, index: u16) -> NodeId {
        NodeId(1 + index)
    }

    pub fn client(&self, index: u16) -> NodeId {
        NodeId(1 + self.replicas + index)
    }

    pub fn role(&self, node: NodeId) -> Role {
        match node.0 {
            0 => Role::Switch,
            id if id <= self.replicas => Role::Replica(id - 1),
            id => Role::Client(id - 1 - self.replicas),
        }
    }

    pub(crate) fn replica_port(&self, index: u16) -> u16 {
        self.attachments[self.replica(index).index()].port
    }

    pub(crate) fn option(&self, switch: &crate::Switch) -> bool {
        self.options.get(switch.name).copied().unwrap_or(switch.default)
    }
}
