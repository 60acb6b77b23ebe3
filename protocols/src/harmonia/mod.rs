//! Harmonia, over a protocol in which one replica orders the writes. The switch numbers writes and tracks which keys are dirty, in
//! `harmonia.p4`, and sends a read of a clean key to any replica.

mod client;
mod replica;

use netlr_control::{Entry, Request};

use crate::cr::Chain;
use crate::membership::{Coordinator, Member, Rules, View};
use crate::pb::{PRIMARY_BACKUP, PrimaryBackup};
use crate::protocol::program;
use crate::{Cluster, Promise, Protocol, Slots, Work, ordered, tables};
use client::HarmoniaClient;
use replica::Harmonia;

/// A read that any replica may serve, with the last-committed point in `term` and `seq`.
const FAST_READ: u8 = 24;
/// A write of nothing. Its completion clears the entries of lost writes from its slots.
const FLUSH: u8 = 25;
const FLUSHED: u8 = 26;

const STAGES: [&str; 3] =
    ["pipe.Ingress.first.entries", "pipe.Ingress.second.entries", "pipe.Ingress.third.entries"];
const LAST_COMMITTED: &str = "pipe.Ingress.last_committed";

pub(crate) const HARMONIA: Protocol = Protocol {
    name: "harmonia",
    summary: "Chain Replication, with clean reads spread by the switch",
    promise: Promise::Linearizable,
    program: Some(program!("harmonia.p4")),
    readdresses: true,
    max_replicas: 32,
    has_groups: true,
    has_large_values: true,
    slots: Some(Slots { most: 3 << 16, registers: &STAGES }),
    options: &[],
    work: |op| match op {
        FAST_READ => Work::Read,
        FLUSH | FLUSHED => Work::Write,
        _ => ordered::work(op),
    },
    write_cost: 1,
    client: HarmoniaClient::boxed::<Chain>,
    replica: Member::<Harmonia<Chain>>::boxed,
    controller: |cluster| {
        Box::new(Coordinator::new(
            cluster,
            Rules { entries, new_epoch: Some(new_epoch), ..Rules::ROUTES_ONLY },
        ))
    },
};

pub(crate) const HARMONIA_PB: Protocol = Protocol {
    name: "harmonia-pb",
    summary: "primary-backup, with clean reads spread by the switch",
    write_cost: PRIMARY_BACKUP.write_cost,
    client: HarmoniaClient::boxed::<PrimaryBackup>,
    replica: Member::<Harmonia<PrimaryBackup>>::boxed,
    ..HARMONIA
};

fn entries(cluster: &Cluster, view: &View) -> Vec<Entry> {
    let mut entries = tables::routes(cluster, |_| view.epoch);
    entries.push(
        Entry::new("pipe.Ingress.epoch").exact("hdr.message.term", view.epoch).action("Ingress.complete"),
    );
    for group in 0..cluster.groups {
        let chain = view.members(group);
        entries.extend(tables::rotation(cluster, group, &chain));
        entries.extend(chain.first().map(|head| {
            Entry::new("pipe.Ingress.writers")
                .exact("hdr.message.group", group)
                .exact("hdr.message.term", view.term(*head))
                .action("Ingress.accept_write")
        }));
    }
    entries
}

/// No read is spread until a write has completed (§6.3), except at the start, when none is open.
fn new_epoch(cluster: &Cluster, view: &View) -> Vec<Request> {
    match view.epoch {
        1 => (0..cluster.groups).map(|group| tables::set_register(LAST_COMMITTED, group.into(), 1)).collect(),
        _ => {
            STAGES.into_iter().chain([LAST_COMMITTED]).map(|name| Request::Delete(Entry::new(name))).collect()
        }
    }
}
