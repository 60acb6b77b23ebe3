//! NOPaxos: the switch orders the requests, so the replicas need not talk to each other for each
//! one.
//!
//! The switch numbers each request and copies it to a whole group, in `include/stamper.p4`. Every
//! replica logs the request and answers. The client waits for a majority that includes the leader.
//!
//! ```text
//! client -- WRITE --> switch: numbers it -- WRITE --> every replica
//! client <-- WRITE_REPLY, with the log position ----- every replica
//!
//! client -- READ ---> switch: numbers it -- READ ---> every replica
//! client <-- READ_REPLY, with the log position ------ every replica; the leader adds the value
//! ```
//!
//! The protocol is from "Just Say NO to Paxos Overhead" (Li et al.), and §8.3 of the Harmonia paper
//! summarises it. [`crate::quorum`] has the log and the view change, and `docs/nopaxos.md` lists
//! the departures.

mod client;
mod messages;
mod replica;

use netlr_api::control::{Entry, Request};
use netlr_api::{Cluster, Program, Protocol, Roles, SearchHints, SwitchSpec, wire};
use netlr_kit::{ControllerRules, Coordinator, View, roles, tables};

use crate::ordered::PassedRead;
use crate::program::program;
use crate::routing::RoutingClient;
use crate::vr::{self, VR};
pub(crate) use client::NopaxosClient;
pub(crate) use replica::Nopaxos;

/// The P4 source of the sequencer, which `harmonia-nopaxos` includes too.
pub(crate) const STAMPER: Program = program!("include/stamper.p4");

const RULES: ControllerRules = ControllerRules {
    entries,
    new_epoch: Some(|_, _| vec![new_session()]),
    ..vr::RULES
};

pub(crate) const NOPAXOS: Protocol = Protocol {
    name: "nopaxos",
    summary: "Paxos with requests ordered by the switch",
    roles: Roles {
        client: |cluster, index| NopaxosClient::new(cluster, index).into_client(),
        controller: |cluster| Box::new(Coordinator::new(cluster, RULES)),
        ..roles::<Nopaxos>()
    },
    switch: SwitchSpec {
        program: Some(program!("nopaxos.p4")),
        includes: &[STAMPER],
        ..SwitchSpec::DEFAULT
    },
    search: SearchHints {
        write_cost: 2,
        ..SearchHints::DEFAULT
    },
    ..VR
};

fn entries(cluster: &Cluster, view: &View) -> Vec<Entry> {
    let session = Entry::new("pipe.Ingress.session")
        .exact("hdr.message.term", view.epoch)
        .action("Ingress.accept_write");
    [
        tables::routes(cluster, |_| Some(view.epoch)),
        stamper_entries(cluster, view, &[]),
        vec![session],
    ]
    .concat()
}

/// Returns the entries of `include/stamper.p4`, for reads, writes and the operations in `more_ops`.
pub(crate) fn stamper_entries(cluster: &Cluster, view: &View, more_ops: &[u8]) -> Vec<Entry> {
    let mut entries = Vec::new();
    // The empty view, of epoch 0, lets no request in.
    if view.epoch == 0 {
        return entries;
    }
    let standard_ops = [wire::MORE_OF_WRITE, wire::READ, PassedRead::OP, wire::WRITE];
    for group in 0..cluster.groups {
        let copies = u16::from(group) + 1;
        let replicas: Vec<u16> = cluster.group(group).collect();
        entries.extend(tables::multicast(cluster, copies, &replicas));
        for op in standard_ops.iter().chain(more_ops) {
            entries.push(
                Entry::new("pipe.Ingress.stamper.requests")
                    .exact("message.group", group)
                    .exact("message.op", *op)
                    .action("Ingress.stamper.copy")
                    .data("copies", copies),
            );
        }
    }
    entries
}

/// Returns the request that restarts the sequencer. Each epoch is a session, whose numbers start at
/// 1.
pub(crate) fn new_session() -> Request {
    Request::Delete(Entry::new("pipe.Ingress.stamper.numbers"))
}
