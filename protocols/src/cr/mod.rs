//! Chain Replication, CRAQ, and a chain of one server.
//!
//! ```text
//! client -- WRITE --> head -- Forward --> middle -- Forward --> tail -- WRITE_REPLY --> client
//! client -- READ -------------------------------------------->  tail -- READ_REPLY ---> client
//! ```
//!
//! In CRAQ each write is also acknowledged back up the chain with an `Ack`. So any replica can
//! serve a key whose last write it knows to be committed, and passes other reads to the tail.

mod replica;

use netlr_api::{Consistency, Limits, Protocol, Replicas, Roles, SearchHints};
use netlr_kit::{MemberClient, ReadTarget, new_replica, roles};

use crate::{link, ordered};

pub(crate) type Chain = replica::Chain<false>;
type Craq = replica::Chain<true>;

pub(crate) const CHAIN: Protocol = Protocol {
    messages: &[link::MESSAGES, ordered::MESSAGES],
    limits: Limits {
        has_swaps: true,
        ..Limits::DEFAULT
    },
    ..Protocol::new(
        "cr",
        "Chain Replication",
        Consistency::Linearizable,
        Roles {
            client: |cluster, index| Box::new(MemberClient::new(cluster, index, ReadTarget::Last)),
            ..roles::<Chain>()
        },
    )
};

/// A chain of one is a plain server.
pub const UNREPLICATED: Protocol = Protocol {
    name: "unreplicated",
    summary: "one server, and no replication",
    roles: Roles {
        replicas: Replicas::OneHost(new_replica::<Chain>()),
        ..CHAIN.roles
    },
    limits: Limits {
        has_groups: false,
        ..CHAIN.limits
    },
    ..CHAIN
};

pub(crate) const CRAQ: Protocol = Protocol {
    name: "craq",
    summary: "Chain Replication, with clean reads at any replica",
    roles: Roles {
        client: |cluster, index| Box::new(MemberClient::new(cluster, index, ReadTarget::Any)),
        ..roles::<Craq>()
    },
    search: SearchHints {
        write_cost: 2,
        ..SearchHints::DEFAULT
    },
    ..CHAIN
};
