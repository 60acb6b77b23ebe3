//! Viewstamped Replication, with the leader's lease of "Viewstamped Replication Revisited", §6.3.1.
//!
//! ```text
//! client -- WRITE --> leader -- Prepare ----> each follower
//!                     leader <-- PrepareOk -- each follower
//! client <-- WRITE_REPLY -- leader, when a majority has the entry
//! ```
//!
//! The leader serves reads alone, under its lease. [`crate::quorum`] has the log and the view change.

mod client;
mod replica;

use netlr_api::{Protocol, Roles, SearchHints};
use netlr_kit::{ControllerRules, Coordinator, EvictionPolicy, roles};

use crate::cr::CHAIN;
use crate::routing::RoutingClient;
use crate::{ordered, quorum};
pub(crate) use client::VrClient;
pub(crate) use replica::Vr;

pub(crate) const RULES: ControllerRules = ControllerRules {
    eviction: EvictionPolicy::FixedMembers,
    ..ControllerRules::ROUTES_ONLY
};

pub(crate) const VR: Protocol = Protocol {
    name: "vr",
    summary: "Viewstamped Replication",
    roles: Roles {
        client: |cluster, index| VrClient::new(cluster, index).into_client(),
        controller: |cluster| Box::new(Coordinator::new(cluster, RULES)),
        ..roles::<Vr>()
    },
    messages: &[quorum::MESSAGES, ordered::MESSAGES],
    search: SearchHints {
        write_cost: 5,
        ..SearchHints::DEFAULT
    },
    ..CHAIN
};
