//! How the switches are joined, and which of them each host is on.

use serde::{Deserialize, Serialize};

use crate::SwitchId;
use crate::basics::Role;

/// The most switches that a trial can have.
pub const MAX_SWITCHES: SwitchId = 16;
/// Links between switches use the last ports of pipe 0, which hosts never reach.
const LAST_PORT: u16 = 127;

/// The layout of the switches. With neither racks nor a chain, there is one switch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[doc(hidden)]
pub struct Topology {
    /// Replicas in each rack, or 0 for no racks. The clients have a rack of their own, which is the
    /// last.
    pub rack_size: u16,
    /// Switches in a line, with the replicas at the first. 0 for no chain.
    pub chain: SwitchId,
    /// The switch of a chain that has the clients. `None` deals them out over all its switches.
    pub clients_at: Option<SwitchId>,
}

impl Topology {
    pub fn switches(&self, replicas: u16) -> u16 {
        match self.rack_size {
            0 => self.chain.max(1).into(),
            // Each rack of replicas has a switch. The other two are switch 0 and the clients'.
            size => replicas.div_ceil(size) + 2,
        }
    }

    pub fn switch_of(&self, role: Role, replicas: u16) -> SwitchId {
        let switches = self.switches(replicas);
        let switch = match (role, self.rack_size) {
            (Role::Switch, _) | (Role::Replica(_) | Role::Gateway(_), 0) => 0,
            (Role::Client(index), 0) => self.clients_at.map_or(index % switches, u16::from),
            (Role::Replica(index), size) => 1 + index / size,
            (Role::Gateway(_) | Role::Client(_), _) => switches - 1,
        };
        switch as SwitchId
    }
}

/// The port by which any switch is joined to `other`.
pub fn trunk_port(other: SwitchId) -> u16 {
    LAST_PORT - u16::from(other)
}
