//! NetChain and NetCRAQ: the replicas are switches, which keep the values in their registers.
//!
//! The replicas' logic is all in `netchain.p4` and `netcraq.p4`. This module has the client, and
//! the controller that decides which switches make up the chain.
//!
//! ```text
//! both:     client -- WRITE --> head switch --> ... --> tail switch -- WRITE_REPLY --> client
//! NetCRAQ:                      head switch <-- ... <-- a copy of the reply, to mark the key clean
//!
//! NetChain: client -- READ --> tail switch -- READ_REPLY --> client
//! NetCRAQ:  client -- READ --> the first switch at which the key is clean -- READ_REPLY --> client
//! ```
//!
//! The paper is "Scale-friendly In-network Coordination". This module implements NetCRAQ's data
//! plane (§III.A), control plane (§III.B) and recovery (§III.C), and NetChain as §II.B describes
//! it. `docs/netchain.md` lists our repairs, and the changes that an ASIC needs.

mod chain;
mod client;
mod controller;
mod tables;

use netlr_api::{Consistency, Limits, MAX_SWITCHES, Protocol, Replicas, Roles, SwitchSpec};

use crate::program::program;
use chain::{LISTED_HOPS, VALUE_BYTES, Variant};
use client::ChainClient;
use controller::Controller;
use tables::CLEAN_READS;

pub(crate) const NETCHAIN: Protocol = Protocol {
    switch: SwitchSpec {
        program: Some(program!("netchain.p4")),
        includes: &[program!("include/store.p4")],
        ..SwitchSpec::DEFAULT
    },
    limits: Limits {
        max_replicas: LISTED_HOPS as u16 + 1,
        has_groups: false,
        max_value: VALUE_BYTES,
        ..Limits::DEFAULT
    },
    ..Protocol::new(
        "netchain",
        "Chain Replication over switches, which keep the values",
        Consistency::Linearizable,
        Roles::new(
            |cluster, index| Box::new(ChainClient::new(cluster, index, Variant::NetChain)),
            Replicas::Switches { max_keys: 1 << 16 },
            |cluster| Box::new(Controller::new(cluster, Variant::NetChain)),
        ),
    )
};

pub(crate) const NETCRAQ: Protocol = Protocol {
    name: "netcraq",
    summary: "the same, with clean reads at any switch",
    roles: Roles {
        client: |cluster, index| Box::new(ChainClient::new(cluster, index, Variant::NetCraq)),
        controller: |cluster| Box::new(Controller::new(cluster, Variant::NetCraq)),
        ..NETCHAIN.roles
    },
    options: &[CLEAN_READS],
    switch: SwitchSpec {
        program: Some(program!("netcraq.p4")),
        ..NETCHAIN.switch
    },
    limits: Limits {
        max_replicas: MAX_SWITCHES as u16,
        ..NETCHAIN.limits
    },
    ..NETCHAIN
};
