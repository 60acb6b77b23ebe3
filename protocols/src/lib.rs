//! Replication protocols, as state machines that do no I/O.
//!
//! Drivers find a protocol in [`PROTOCOLS`] and never know one by name.

mod client;
mod cluster;
mod duplicate_filter;
mod effects;
mod key_map;
mod link;
mod machine;
mod membership;
mod options;
mod ordered;
mod protocol;
mod quorum;
mod sizes;
mod tables;
mod topology;
mod transit;
mod versions;
pub mod wire;

mod archon;
mod cr;
#[cfg(test)]
mod example;
mod harmonia;
mod hermes;
mod netchain;
mod netlr;
mod netlr_paper;
mod nice;
mod nopaxos;
mod pb;
mod vr;

pub use client::{Access, Client, Reply, ReplyKind, Request};
pub use cluster::{Attachment, Cluster, NodeId, Role};
pub use effects::{Effect, Effects};
pub use key_map::KeyMap;
pub use machine::{Counters, Event, Key, Message, Nanos, StateMachine, earlier};
pub use membership::UNAVAILABLE_GROUPS;
pub use options::{Chosen, Options, ProtocolOption, Values};
pub use protocol::{
    Consistency, CostClass, FORWARDING, Mode, NewReplica, PROGRAM_INCLUDES, Program, Protocol,
    Slots,
};
pub use sizes::{Sizes, Spread};
pub use tables::{EVENT_COUNTER, EVENTS};
pub use topology::{MAX_SWITCHES, SwitchId, Topology, trunk_port};

/// A protocol's place gives it its colour and marker, so a new one goes last.
pub static PROTOCOLS: &[Protocol] = &[
    netlr::NETLR,
    netlr_paper::NETLR_PAPER,
    cr::CHAIN,
    cr::UNREPLICATED,
    hermes::HERMES,
    harmonia::HARMONIA,
    netlr_paper::NETLR_ARTIFACT,
    pb::PRIMARY_BACKUP,
    cr::CRAQ,
    harmonia::HARMONIA_PB,
    vr::VR,
    nopaxos::NOPAXOS,
    harmonia::HARMONIA_VR,
    harmonia::HARMONIA_NOPAXOS,
    archon::ARCHON,
    archon::C_QUORUM,
    netchain::NETCHAIN,
    netchain::NETCRAQ,
    nice::NICE,
    nice::NOOB,
];

const _: () = {
    let mut rest = PROTOCOLS;
    while let [protocol, others @ ..] = rest {
        assert!(
            protocol.replica.is_some() || protocol.max_keys.is_some(),
            "a protocol needs a `replica`, unless switches keep its values, and then it needs `max_keys`"
        );
        rest = others;
    }
};

pub fn find(name: &str) -> Option<&'static Protocol> {
    PROTOCOLS.iter().find(|protocol| protocol.name == name)
}
