//! The interface that a replication protocol is written against.
//!
//! A [`Protocol`] describes itself, and makes its roles: clients, replicas and a controller. Each
//! role is a [`StateMachine`] or a [`Client`]. It gets [`Event`]s and the time, and it answers with
//! [`Effects`]. It does no I/O and reads no clock, so the same code runs on every testbed.
//!
//! Every message starts with a [`Header`](wire::Header). A protocol declares its own messages
//! with [`messages!`], which gives their fields names and states what they cost.
//!
//! Most protocols need not implement [`StateMachine`] themselves, because the kit has a replica
//! with membership and state transfer, a client and a controller.

#![warn(missing_docs)]

mod basics;
mod client;
mod cluster;
mod costs;
mod counters;
mod effects;
mod key_map;
mod machine;
mod message;
mod options;
mod program;
mod protocol;
mod protocols;
mod sizes;
mod topology;
pub mod wire;

pub use basics::{Key, Nanos, NodeId, SwitchId, hash};
pub use client::{Access, Client, Reply, ReplyKind, Request};
pub use cluster::{Attachment, Cluster};
pub use counters::UNAVAILABLE_GROUPS;
pub use effects::Effects;
pub use machine::{Event, Message, StateMachine, earlier};
pub use message::{CostClass, MessageSpec};
pub use options::{Options, ProtocolOption};
pub use program::{Program, Slots, SwitchSpec};
pub use protocol::{
    Consistency, Limits, Mode, NewClient, NewMachine, NewReplica, Protocol, Replicas, Roles,
    SearchHints, Transport,
};
pub use sizes::Sizes;
pub use topology::{MAX_SWITCHES, trunk_port};

/// Table entries, and the requests with which a controller writes and reads them.
pub mod control {
    pub use netlr_control::{Entry, Match, PRIORITY, REGISTER_INDEX, Request, Value};
}

/// Items for the code that runs protocols. Like all hidden items, they may change in any release.
#[doc(hidden)]
pub mod driver {
    pub use crate::basics::Role;
    pub use crate::costs::CostTable;
    pub use crate::counters::{Counters, HARNESS_COUNTERS};
    pub use crate::effects::Effect;
    pub use crate::key_map::KeyMap;
    pub use crate::options::{Chosen, Values};
    pub use crate::program::{EVENT_COUNTER, FORWARDING, STANDARD_INCLUDES};
    pub use crate::protocols::Protocols;
    pub use crate::sizes::Spread;
    pub use crate::topology::Topology;
}
