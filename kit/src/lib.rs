//! The parts that most protocols share, so that a new one needs only its own logic.
//!
//! Implement [`Replica`] and [`StateTransfer`], and pass the type to [`roles`]. That gives a
//! protocol with a client, a controller, and membership:
//!
//! - The controller, a [`Coordinator`], decides who serves. Each decision is a numbered [`View`].
//! - A replica sends the controller heartbeats, and each answer renews its *lease*. A replica whose
//!   lease has run out gets no messages, and the controller evicts it.
//! - A replica that returns is a *joiner*. It starts empty, takes part in writes, copies the other
//!   keys from a member, and is then promoted. One replica joins at a time.
//! - A replica's *term* names its time in the view. A request carries the term that the client
//!   knows, so a request for an earlier incarnation of the replica is dropped.
//! - An *epoch* lasts until the switch loses its registers. Only a protocol that keeps state in the
//!   switch needs to care.
//!
//! [`Replica`] has a whole example.

#![warn(missing_docs)]

mod client;
mod duplicate_filter;
mod membership;
mod replica;
mod session;
pub mod tables;
pub mod transfer;
mod versions;
mod view;

pub use client::{MemberClient, ReadTarget};
pub use duplicate_filter::DuplicateFilter;
pub use membership::{ControllerRules, Coordinator, EvictionPolicy, Heartbeat};
pub use replica::{Membership, Replica, ReplicaContext, StateTransfer};
pub use session::Session;
pub use transfer::CopiedKey;
pub use versions::{KeyVersions, Version, epoch_of, version};
pub use view::View;

use netlr_api::{NewReplica, Replicas, Roles};

/// The roles of a protocol whose replicas are `R`.
///
/// Its clients send every request to the first member of the key's group, and its controller only
/// fills the routing tables. Override either in the [`Roles`] if you need more.
pub const fn roles<R: Replica>() -> Roles {
    Roles::new(
        |cluster, index| Box::new(MemberClient::new(cluster, index, ReadTarget::First)),
        Replicas::Hosts(new_replica::<R>()),
        |cluster| Box::new(Coordinator::new(cluster, ControllerRules::ROUTES_ONLY)),
    )
}

/// The function that makes a replica `R`, with heartbeats, views and state transfer around it.
pub const fn new_replica<R: Replica>() -> NewReplica {
    |cluster, index, incarnation| {
        Box::new(membership::Member::<R>::new(cluster, index, incarnation))
    }
}
