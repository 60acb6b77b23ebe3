//! Chain Replication, CRAQ, and a chain of one server.
//!
//! ```text
//! client -- WRITE --> head -- Forward --> middle -- Forward --> tail -- WRITE_REPLY --> client
//! client -- READ ---------------------------------------------> tail -- READ_REPLY ---> client
//! ```
//!
//! In CRAQ an `Ack` also travels back up the chain for each write. A key is *clean* at a replica
//! that knows its last write to be committed, and *dirty* otherwise. Any replica serves a clean
//! key:
//!
//! ```text
//! client -- READ --> any replica -- READ_REPLY, if the key is clean -------------------> client
//!                    any replica -- PassedRead, if it is dirty --> tail -- READ_REPLY --> client
//! ```
//!
//! Chain Replication follows §2.1.1 of the NetLR paper, "In-Network Leaderless Replication for
//! Distributed Data Stores". CRAQ follows §II.C of the NetCRAQ paper, "Scale-friendly In-network
//! Coordination". `docs/cr.md` has the details.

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
