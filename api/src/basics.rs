//! The small types that every other file uses: times, keys, and the names of nodes and switches.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Nanoseconds: a time since the start of the trial, or a length of time.
pub type Nanos = u64;

/// A key of the store. It is never 0.
pub type Key = u32;

/// The number of a switch. Switch 0 runs the protocol's program, and has the controller on its CPU
/// port.
pub type SwitchId = u8;

const FIRST_VIRTUAL: u16 = 0x8000;
/// Virtual nodes have addresses in RFC 2544's range for benchmarks.
const FIRST_VIRTUAL_IP: u32 = u32::from_be_bytes([198, 19, 0, 0]);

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

/// A node's role, with its index among the nodes of that role.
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
