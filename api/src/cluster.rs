//! Who takes part in a trial, and where each is attached.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::topology::Topology;
use crate::{Key, Nanos, Options, Sizes, SwitchId};

const FIRST_VIRTUAL: u16 = 0x8000;
/// Virtual nodes have addresses in RFC 2544's range for benchmarks.
const FIRST_VIRTUAL_IP: u32 = u32::from_be_bytes([198, 19, 0, 0]);
/// A replica gives up one part in this many of its lease, since its clock may run slower than the
/// clock of whoever granted the lease.
const DRIFT_MARGIN: Nanos = 100;

/// The address of a role. The controller is 0. The replicas follow, then the gateways, and then
/// the clients.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct NodeId(pub u16);

impl NodeId {
    /// The controller, which runs on the CPU of switch 0.
    pub const CONTROLLER: NodeId = NodeId(0);

    /// The node's number, as an index.
    pub fn index(self) -> usize {
        self.0.into()
    }

    /// An address that no host has, and to which the switch's program gives a meaning.
    /// [`Transport::virtual_nodes`](crate::Transport::virtual_nodes) says how many a protocol uses.
    pub const fn virtual_node(number: u16) -> Self {
        Self(FIRST_VIRTUAL + number)
    }

    /// The number of a virtual node, or `None` for a host.
    pub fn virtual_number(self) -> Option<u16> {
        self.0.checked_sub(FIRST_VIRTUAL)
    }

    /// The IP address of a virtual node, or `None` for a host.
    #[doc(hidden)]
    pub fn virtual_ip(self) -> Option<u32> {
        Some(FIRST_VIRTUAL_IP + u32::from(self.virtual_number()?))
    }
}

/// What a node does, with its index among those that do the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[doc(hidden)]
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

/// Where a host is plugged in, and its addresses.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attachment {
    /// The switch that the host is cabled to.
    pub switch: SwitchId,
    /// The device port on that switch.
    pub port: u16,
    /// The MAC address, in the low 48 bits.
    pub mac: u64,
    /// The IPv4 address.
    pub ip: u32,
}

/// The nodes of one trial, and the settings that every role knows. Only the harness makes one.
#[derive(Clone, Debug)]
pub struct Cluster {
    /// The number of replicas that are hosts. It is 0 if the switches keep the values.
    pub replicas: u16,
    /// The number of gateways, which is 0 or 1.
    pub gateways: u16,
    /// The number of clients.
    pub clients: u16,
    /// The replicas are dealt into this many groups of equal size, and each key lives in one.
    pub groups: u8,
    /// The size of the switch's hash table, from `switch.slots`.
    pub slots: u32,
    /// How many writes the switch can number in one epoch.
    pub sequence_numbers: u32,
    /// The number of keys before any insert. Keys count from 1.
    pub keys: u32,
    /// The size of each key's value.
    pub value_size: Sizes,
    /// How many requests may wait at a replica.
    pub queue: usize,
    /// How long a client waits for a reply. Protocols derive their own timers from it.
    pub timeout: Nanos,
    /// The time between two heartbeats of a replica.
    pub heartbeat: Nanos,
    /// How long a replica may be silent before it is evicted.
    pub lease: Nanos,
    /// The values of the protocol's own options.
    pub options: Options,
    #[doc(hidden)]
    pub topology: Topology,
    /// Indexed by node id.
    #[doc(hidden)]
    pub attachments: Vec<Attachment>,
}

impl Cluster {
    /// The controller and every host.
    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..=self.replicas + self.gateways + self.clients).map(NodeId)
    }

    /// The node of the replica with this index. Indexes count from 0, over all groups.
    pub fn replica(&self, index: u16) -> NodeId {
        NodeId(1 + index)
    }

    /// The node of the gateway with this index.
    pub fn gateway(&self, index: u16) -> NodeId {
        NodeId(1 + self.replicas + index)
    }

    /// The node of the client with this index.
    pub fn client(&self, index: u16) -> NodeId {
        self.gateway(self.gateways + index)
    }

    /// The index of a node among the replicas, or `None` if it is no replica.
    #[inline]
    pub fn replica_index(&self, node: NodeId) -> Option<u16> {
        node.0.checked_sub(1).filter(|index| *index < self.replicas)
    }

    /// The index of a node among the clients, or `None` if it is no client.
    pub fn client_index(&self, node: NodeId) -> Option<u16> {
        node.0
            .checked_sub(self.client(0).0)
            .filter(|index| *index < self.clients)
    }

    #[doc(hidden)]
    pub fn role(&self, node: NodeId) -> Role {
        match node.0 {
            0 => Role::Switch,
            id if id <= self.replicas => Role::Replica(id - 1),
            id if id <= self.replicas + self.gateways => Role::Gateway(id - 1 - self.replicas),
            id => Role::Client(id - 1 - self.replicas - self.gateways),
        }
    }

    /// The number of replicas in each group.
    pub fn group_size(&self) -> u16 {
        self.replicas / u16::from(self.groups)
    }

    /// The size of the smallest majority of a group.
    pub fn majority(&self) -> u16 {
        self.group_size() / 2 + 1
    }

    /// The indexes of all replicas of a group, whether they are up or not.
    pub fn group(&self, group: u8) -> Range<u16> {
        let first = u16::from(group) * self.group_size();
        first..first + self.group_size()
    }

    /// The indexes of `length` replicas in a row from `first`, with all replicas taken as a ring.
    pub fn arc(&self, first: u16, length: u16) -> impl Iterator<Item = u16> + use<> {
        let replicas = self.replicas;
        (first..first + length).map(move |index| index % replicas)
    }

    /// The group that a replica belongs to.
    pub fn group_of(&self, replica: u16) -> u8 {
        (replica / self.group_size()) as u8
    }

    /// The group that holds a key.
    #[inline]
    pub fn group_for(&self, key: Key) -> u8 {
        hash(key, 0, self.groups.into()) as u8
    }

    /// The key's place in a table of `slots` entries, by the hash function numbered `function`.
    /// Groups share no slot.
    ///
    /// Clients hash, as in the NetLR paper, so a table's size can change with no recompilation.
    #[inline]
    pub fn slot_for(&self, key: Key, function: u32, slots: u32) -> u32 {
        let groups = u32::from(self.groups);
        let place_in_group = hash(key, function + 1, (slots / groups).max(1));
        place_in_group * groups + u32::from(self.group_for(key))
    }

    /// Where a host or the controller is plugged in.
    pub fn attachment(&self, node: NodeId) -> &Attachment {
        &self.attachments[node.index()]
    }

    /// The IP address of a host or of a virtual node.
    pub fn ip(&self, node: NodeId) -> u32 {
        node.virtual_ip()
            .unwrap_or_else(|| self.attachment(node).ip)
    }

    /// The IP address of the replica with this index.
    pub fn replica_ip(&self, index: u16) -> u32 {
        self.ip(self.replica(index))
    }

    /// As much of a lease as its holder may rely on, given that clocks drift.
    pub fn usable_lease(&self) -> Nanos {
        self.lease - self.lease / DRIFT_MARGIN
    }
}

/// Maps a key to a number below `range`, by the hash function numbered `function`.
///
/// This is MurmurHash3's finaliser. Keys are consecutive, so a weaker hash would hide collisions.
#[inline]
pub fn hash(key: Key, function: u32, range: u32) -> u32 {
    let hash = key.wrapping_add(function.wrapping_mul(0x9e37_79b9));
    let hash = (hash ^ hash >> 16).wrapping_mul(0x85eb_ca6b);
    let hash = (hash ^ hash >> 13).wrapping_mul(0xc2b2_ae35);
    ((u64::from(hash ^ hash >> 16) * u64::from(range)) >> 32) as u32
}
