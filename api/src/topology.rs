//! How the switches are joined, and which of them each host is on.

use serde::{Deserialize, Serialize};

use crate::cluster::Role;
use crate::{Cluster, NodeId};

/// The number of a switch. Switch 0 runs the protocol's program, and has the controller on its CPU port.
pub type SwitchId = u8;

/// The most switches that a trial can have.
pub const MAX_SWITCHES: SwitchId = 16;
/// Links between switches use the last ports of pipe 0, which hosts never reach.
const LAST_PORT: u16 = 127;

/// With neither racks nor a chain, there is one switch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[doc(hidden)]
pub struct Topology {
    /// Replicas in each rack, or 0 for no racks. The clients have a rack of their own, which is the last.
    pub rack_size: u16,
    /// Switches in a line, with the replicas at the first. 0 for no chain.
    pub chain: SwitchId,
    /// On a chain. None deals the clients out over its switches.
    pub clients_at: Option<SwitchId>,
}

impl Topology {
    pub fn switches(&self, replicas: u16) -> u16 {
        match self.rack_size {
            0 => self.chain.max(1).into(),
            size => replicas.div_ceil(size) + 2,
        }
    }

    pub fn switch_of(&self, role: Role, replicas: u16) -> SwitchId {
        let switches = self.switches(replicas);
        (match (role, self.rack_size) {
            (Role::Switch, _) | (Role::Replica(_) | Role::Gateway(_), 0) => 0,
            (Role::Client(index), 0) => self.clients_at.map_or(index % switches, u16::from),
            (Role::Replica(index), size) => 1 + index / size,
            (Role::Gateway(_) | Role::Client(_), _) => switches - 1,
        }) as SwitchId
    }
}

/// The port by which any switch is joined to `other`.
pub fn trunk_port(other: SwitchId) -> u16 {
    LAST_PORT - u16::from(other)
}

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

    /// The switches that a host has a link to. It uses the first that is up.
    pub fn switches_of(&self, node: NodeId) -> impl Iterator<Item = SwitchId> + use<> {
        let own = self.attachments[node.index()].switch;
        let all = self.switches();
        (0..if self.is_meshed() { all } else { 1 }).map(move |step| (own + step) % all)
    }

    /// The ports of a switch that are in use. The CPU's is the first.
    #[doc(hidden)]
    pub fn ports(&self, switch: SwitchId) -> Vec<u16> {
        let is_here = |node: &NodeId| {
            *node == NodeId::CONTROLLER || self.switches_of(*node).any(|own| own == switch)
        };
        let hosts = self
            .nodes()
            .filter(is_here)
            .map(|node| self.attachments[node.index()].port);
        hosts
            .chain(
                (0..self.switches())
                    .filter(|other| self.are_joined(switch, *other))
                    .map(trunk_port),
            )
            .collect()
    }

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
