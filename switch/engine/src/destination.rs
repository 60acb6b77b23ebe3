//! Ports, and the destination that the traffic manager sends a packet to.

use crate::request::{Result, invalid};

/// A port's number has 9 bits.
pub(crate) const PORT_COUNT: usize = 512;

/// A packet gets one copy for `port`, and one for each member of each multicast group.
pub(crate) struct Destination {
    pub port: Option<u16>,
    pub groups: [Option<u16>; 2],
    pub exclusion: Exclusion,
    pub queue: u8,
    /// Whether the copies skip the egress pipeline.
    pub bypass: bool,
}

/// The ids by which a packet suppresses some of its multicast copies.
#[derive(Clone, Copy, Default)]
pub(crate) struct Exclusion {
    /// The packet's replication id.
    pub rid: u16,
    /// Nodes with this exclusion id make no copies.
    pub level1: u16,
    /// The key of the list of ports that are pruned.
    pub level2: u16,
}

pub(crate) fn check_port(port: u64) -> Result<()> {
    if port < PORT_COUNT as u64 {
        Ok(())
    } else {
        invalid(format!("there is no port {port}"))
    }
}
