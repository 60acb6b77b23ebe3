//! The nodes of a trial, and where each is attached.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::basics::Role;
use crate::topology::Topology;
use crate::{Key, Nanos, NodeId, Options, Sizes, SwitchId, hash, trunk_port};

/// A replica gives up one part in this many of its lease, since its clock may run slower than the
/// clock of whoever granted the lease.
const DRIFT_MARGIN: Nanos = 100;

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
    /// Where each node is plugged in, indexed by node id.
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

    /// The index of a node among the replicas, or `None` if it is not a replica.
    #[inline]
    pub fn replica_index(&self, node: NodeId) -> Option<u16> {
        node.0.checked_sub(1).filter(|index| *index < self.replicas)
    }

    /// The index of a node among the clients, or `None` if it is not a client.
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

/// The links between switches and hosts.
impl Cluster {
    /// The number of switches.
    pub fn switches(&self) -> SwitchId {
        self.topology.switches(self.replicas) as SwitchId
    }

    /// Whether the switches are the replicas. Then each has a spare link to every other switch and
    /// host, so that the loss of one cuts nobody off.
    #[doc(hidden)]
    pub fn is_meshed(&self) -> bool {
        self.replicas == 0
    }

    #[doc(hidden)]
    pub fn are_joined(&self, a: SwitchId, b: SwitchId) -> bool {
        a != b && (self.is_meshed() || self.next_switch(a, b) == b)
    }

    /// The switches that a host has a link to. The host uses the first of them that is up.
    pub fn switches_of(&self, node: NodeId) -> impl Iterator<Item = SwitchId> + use<> {
        let own = self.attachments[node.index()].switch;
        let all = self.switches();
        let links = if self.is_meshed() { all } else { 1 };
        (0..links).map(move |step| (own + step) % all)
    }

    /// The ports of a switch that are in use. The CPU's is the first.
    #[doc(hidden)]
    pub fn ports(&self, switch: SwitchId) -> Vec<u16> {
        let is_here = |node: &NodeId| {
            *node == NodeId::CONTROLLER || self.switches_of(*node).any(|own| own == switch)
        };
        let host_ports = self
            .nodes()
            .filter(is_here)
            .map(|node| self.attachments[node.index()].port);
        let trunk_ports = (0..self.switches())
            .filter(|other| self.are_joined(switch, *other))
            .map(trunk_port);
        host_ports.chain(trunk_ports).collect()
    }

    /// The next hop between two switches: the neighbour on a chain, or else by way of switch 0.
    fn next_switch(&self, from: SwitchId, to: SwitchId) -> SwitchId {
        match self.topology.rack_size {
            0 if to > from => from + 1,
            0 => from - 1,
            _ if from == 0 => to,
            _ => 0,
        }
    }

    /// The port by which `switch` reaches `node`.
    pub fn port_to(&self, switch: SwitchId, node: NodeId) -> u16 {
        match &self.attachments[node.index()] {
            host if host.switch == switch => host.port,
            host => trunk_port(self.next_switch(switch, host.switch)),
        }
    }
}
