//! Viewstamped Replication: a leader commits each write at a majority, and serves all reads alone.
//!
//! ```text
//! client -- WRITE --------> leader -- Prepare ----> each follower
//!                           leader <-- PrepareOk -- each follower
//! client <-- WRITE_REPLY -- leader, when a majority has the entry
//!
//! client -- READ ---------> leader
//! client <-- READ_REPLY --- leader, while it holds a lease from a majority
//! ```
//!
//! The protocol and the leader's lease are from "Viewstamped Replication Revisited" (Liskov and
//! Cowling), and §3.1 of the Harmonia paper summarises them. [`crate::quorum`] has the log and the
//! view change, and `docs/vr.md` lists the departures.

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
