//! Hermes: any replica coordinates a write by invalidating the key at the others, and any replica
//! serves a read of a valid key.
//!
//! ```text
//! client -- WRITE --> coordinator -- Inv --> each other replica
//!                     coordinator <-- Ack -- each other replica
//! client <-- WRITE_REPLY -- coordinator -- Val --> each other replica
//! ```

mod client;
mod messages;
mod replica;
mod writes;

use netlr_api::{Consistency, Protocol, ProtocolOption, Roles, SearchHints};
use netlr_kit::roles;

use client::HermesClient;

/// With this off, one replica coordinates all writes, which shows what a write costs its coordinator.
const SPREAD_WRITES: ProtocolOption = ProtocolOption::flag("spread_writes");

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
