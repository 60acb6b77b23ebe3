//! Chain Replication: writes enter at the head and are answered by the tail, which serves all reads.
//! In CRAQ each write is acknowledged back up the chain, so any replica can serve a key that is clean.

mod replica;

use crate::membership::Member;
use crate::ordered::{self, MemberClient, ReadTarget};
use crate::{Consistency, Protocol};

pub(crate) type Chain = replica::Chain<false>;
type Craq = replica::Chain<true>;

pub(crate) const CHAIN: Protocol = Protocol {
    name: "cr",
    summary: "Chain Replication",
    consistency: Consistency::Linearizable,
    has_swaps: true,
    work: ordered::work,
    client: |cluster, index| Box::new(MemberClient::new(cluster, index, ReadTarget::Last)),
    replica: Some(Member::<Chain>::boxed),
    ..Protocol::PLAIN
};

/// A chain of one is a plain server.
pub(crate) const UNREPLICATED: Protocol = Protocol {
    name: "unreplicated",
    summary: "one server, and no replication",
    max_replicas: 1,
    has_groups: false,
    ..CHAIN
};

pub(crate) const CRAQ: Protocol = Protocol {
    name: "craq",
    summary: "Chain Replication, with clean reads at any replica",
    write_cost: 2,
    client: |cluster, index| Box::new(MemberClient::new(cluster, index, ReadTarget::Any)),
    replica: Some(Member::<Craq>::boxed),
    ..CHAIN
};
