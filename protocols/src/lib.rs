//! Replication protocols, as state machines that do no I/O.
//!
//! Drivers find a protocol in [`PROTOCOLS`] and never know one by name.

mod admission;
mod client;
mod cluster;
mod key_map;
mod machine;
mod protocol;
mod routing;
pub mod wire;

mod cr;
mod netlr;
mod netlr_paper;

pub use client::{Access, Client, Outcome, Reply, Request};
pub use cluster::{Attachment, Cluster, NodeId, Role};
pub use key_map::KeyMap;
pub use machine::{Counters, Effect, Effects, Event, Key, Machine, Nanos};
pub use protocol::{PROGRAM_INCLUDES, Program, Promise, Protocol, Switch, Work};

pub static PROTOCOLS: &[Protocol] = &[netlr::NETLR, netlr_paper::NETLR_PAPER, cr::CHAIN, cr::UNREPLICATED];

pub fn find(name: &str) -> Option<&'static Protocol> {
    PROTOCOLS.iter().find(|protocol| protocol.name == name)
}
