//! Who takes part in a trial, and where each is attached.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{Key, Nanos, Options, ProtocolOption, Sizes, SwitchId, Topology};

const FIRST_VIRTUAL: u16 = 0x8000;
/// In RFC 2544's range for benchmarks.
const FIRST_VIRTUAL_IP: u32 = u32::from_be_bytes([198, 19, 0, 0]);

/// The controller is 0; the replicas follow, then the gateways and the clients.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct NodeId(pub u16);

impl NodeId {
    pub const CONTROLLER: NodeId = NodeId(0);

    pub fn index(self) -> usize {
        self.0.into()
    }

    /// An address that no host has, and to which a switch's program gives a meaning.
    pub const fn virtual_node(number: u16) -> Self {
        Self(FIRST_VIRTUAL + number)
    }

    /// None for a host.
    pub(crate) fn virtual_number(self) -> Option<u16> {
        self.0.checked_sub(FIRST_VIRTUAL)
    }

    /// None for a host.
    pub fn virtual_ip(self) -> Option<u32> {
        Some(FIRST_VIRTUAL_IP + u32::from(self.virtual_number()?))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// The switch, with its controller.
    Switch,
    Replica(u16),
    Gateway(u16),
    Client(u16),
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Role::Switch => write!(f, "switch"),
            Role::Replica(index) => write!(f, "replica-{index}"),
            Role::Gateway(index) => write!(f, "gateway-{index}"),
            Role::Client(index) => write!(f, "client-{index}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attachment {
    pub switch: SwitchId,
    pub port: u16,
    /// In the low 48 bits.
    pub mac: u64,
    pub ip: u32,
}

#[derive(Clone, Debug)]
pub struct Cluster {
    /// Hosts. There are none if the switches keep the values.
    pub replicas: u16,
    pub gateways: u16,
    pub clients: u16,
    /// Replicas are dealt into this many groups of equal size, and each key lives in one.
    pub groups: u8,
    pub slots: u32,
    /// How many writes the switch can number in one epoch.
    pub sequence_numbers: u32,
    /// Before any insert. They count from 1.
    pub keys: u32,
    pub value_size: Sizes,
    /// How many requests may wait at a replica.
    pub queue: usize,
    /// How long a client waits. Protocols derive their own timers from it.
    pub timeout: Nanos,
    pub heartbeat: Nanos,
    pub lease: Nanos,
    pub options: Options,
    pub topology: Topology,
    /// By node id.
    pub attachments: Vec<Attachment>,
}

impl Cluster {
    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..=self.replicas + self.gateways + self.clients).map(NodeId)
    }

    pub fn replica(&self, index: u16) -> NodeId {
        NodeId(1 + index)
    }

    pub fn gateway(&self, index: u16) -> NodeId {
        NodeId(1 + self.replicas + index)
    }

    pub fn client(&self, index: u16) -> NodeId {
        self.gateway(self.gateways + index)
    }

    pub fn role(&self, node: NodeId) -> Role {
        match node.0 {
            0 => Role::Switch,
            id if id <= self.replicas => Role::Replica(id - 1),
            id if id <= self.replicas + self.gateways => Role::Gateway(id - 1 - self.replicas),
            id => Role::Client(id - 1 - self.replicas - self.gateways),
        }
    }

    pub(crate) fn group_size(&self) -> u16 {
        self.replicas / u16::from(self.groups)
    }

    pub(crate) fn majority(&self) -> u16 {
        self.group_size() / 2 + 1
    }

    /// All of its replicas, whether they are up or not.
    pub(crate) fn group(&self, group: u8) -> Range<u16> {
        u16::from(group) * self.group_size()..(u16::from(group) + 1) * self.group_size()
    }

    /// So many replicas in a row, with all of them taken as a ring.
    pub(crate) fn arc(&self, first: u16, length: u16) -> impl Iterator<Item = u16> + use<> {
        let all = self.replicas;
        (first..first + length).map(move |index| index % all)
    }

    pub(crate) fn group_of(&self, replica: u16) -> u8 {
        (replica / self.group_size()) as u8
    }

    #[inline]
    pub(crate) fn group_for(&self, key: Key) -> u8 {
        hash(key, 0, self.groups.into()) as u8
    }

    /// The key's place among `slots`, by the hash function numbered `way`. Clients hash, as in the
    /// NetLR paper, so a table's size needs no recompilation. Groups share no slot.
    #[inline]
    pub(crate) fn slot_for(&self, key: Key, way: u32, slots: u32) -> u32 {
        let groups = u32::from(self.groups);
        hash(key, way + 1, (slots / groups).max(1)) * groups + u32::from(self.group_for(key))
    }

    pub(crate) fn ip(&self, node: NodeId) -> u32 {
        node.virtual_ip()
            .unwrap_or_else(|| self.attachments[node.index()].ip)
    }

    pub(crate) fn replica_ip(&self, index: u16) -> u32 {
        self.ip(self.replica(index))
    }

    /// At switch 0. The replicas of a rack share one.
    pub(crate) fn replica_port(&self, index: u16) -> u16 {
        self.port_to(0, self.replica(index))
    }

    pub(crate) fn option(&self, option: &ProtocolOption) -> bool {
        option.is_on(&self.options)
    }
}

/// A number below `range`, by MurmurHash3's finaliser. Keys are consecutive, so a weaker hash would
/// hide collisions.
#[inline]
pub(crate) fn hash(key: Key, way: u32, range: u32) -> u32 {
    let hash = key.wrapping_add(way.wrapping_mul(0x9e37_79b9));
    let hash = (hash ^ hash >> 16).wrapping_mul(0x85eb_ca6b);
    let hash = (hash ^ hash >> 13).wrapping_mul(0xc2b2_ae35);
    ((u64::from(hash ^ hash >> 16) * u64::from(range)) >> 32) as u32
}
