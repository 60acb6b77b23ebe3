//! Viewstamped Replication. The leader sends each write to all, and answers when a majority has it. It
//! serves reads alone, under a lease ("Viewstamped Replication Revisited", §6.3.1).

mod client;
mod replica;

use crate::cr::CHAIN;
use crate::membership::{ControllerRules, Coordinator, EvictionPolicy, Member};
use crate::{Protocol, quorum};
pub(crate) use client::VrClient;
pub(crate) use replica::Vr;

pub(crate) const VR: Protocol = Protocol {
    name: "vr",
    summary: "Viewstamped Replication",
    work: quorum::work,
    write_cost: 5,
    client: |cluster, index| Box::new(VrClient::new(cluster, index)),
    replica: Some(Member::<Vr>::boxed),
    controller: |cluster| {
        Box::new(Coordinator::new(
            cluster,
            ControllerRules {
                eviction: EvictionPolicy::FixedMembers,
                ..ControllerRules::ROUTES_ONLY
            },
        ))
    },
    ..CHAIN
};
