//! Hermes: any replica coordinates a write by invalidating the key at the others, and any replica
//! serves a read of a valid key.
//!
//! ```text
//! client -- WRITE --------> coordinator -- Inv --> each other replica
//!                           coordinator <-- Ack -- each other replica
//! client <-- WRITE_REPLY -- coordinator -- Val --> each other replica
//!
//! client -- READ ---------> any replica, where it waits while the key is invalid
//! client <-- READ_REPLY --- that replica
//! ```
//!
//! This module follows the description of Hermes in §2.1.2 and §2.2.1 of the NetLR paper,
//! "In-Network Leaderless Replication for Distributed Data Stores". `docs/hermes.md` lists the
//! departures.

mod client;
mod messages;
mod replica;
mod writes;

use netlr_api::{Consistency, Protocol, Roles, SearchHints};
use netlr_kit::roles;

use client::{HermesClient, SPREAD_WRITES};

pub(crate) const HERMES: Protocol = Protocol {
    messages: &[messages::MESSAGES],
    options: &[SPREAD_WRITES],
    search: SearchHints {
        write_cost: 3,
        ..SearchHints::DEFAULT
    },
    ..Protocol::new(
        "hermes",
        "leaderless replication by invalidation",
        Consistency::Linearizable,
        Roles {
            client: |cluster, index| Box::new(HermesClient::new(cluster, index)),
            ..roles::<replica::Hermes>()
        },
    )
};
