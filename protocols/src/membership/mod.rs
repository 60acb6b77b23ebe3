//! Who serves, and how that changes. All protocols share this, but for NetLR as it was printed.
//!
//! The controller numbers views, and outlives the switch. Replicas send it heartbeats, and it
//! answers each with the view and a lease. One replica joins at a time: it starts empty, takes part
//! in writes, copies the rest from a member, and is then promoted.
//!
//! A protocol that works with any majority has fixed members instead. Its view only says which are up.

mod coordinator;
mod member;
mod roster;
pub(crate) mod transfer;
mod view;

pub(crate) use coordinator::{ControllerRules, Coordinator, EvictionPolicy};
pub(crate) use member::{Member, Replica, ReplicaContext, usable_lease};
pub(crate) use view::View;

use crate::Nanos;

/// The controller's counter of groups that end with no live replica that has their data.
pub const UNAVAILABLE_GROUPS: &str = "groups_unavailable";

/// As in the NetLR paper, §4.2.1.
pub(crate) const PORT_POLL: Nanos = 10_000_000;
