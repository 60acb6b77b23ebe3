//! Harmonia, over another protocol. The switch numbers writes and tracks which keys are dirty, in
//! `harmonia.p4`, and sends a read of a clean key to any replica.

mod client;
mod replica;

use netlr_control::{Entry, Request};

use crate::cr::{CHAIN, Chain};
use crate::membership::{ControllerRules, Coordinator, EvictionPolicy, Member, View};
use crate::nopaxos::{self, NOPAXOS, Nopaxos, NopaxosClient};
use crate::ordered::{MemberClient, ReadTarget};
use crate::pb::{PRIMARY_BACKUP, PrimaryBackup};
use crate::protocol::program;
use crate::vr::{VR, Vr, VrClient};
use crate::wire::Header;
use crate::{Cluster, CostClass, Protocol, Slots, quorum, tables};
use replica::Harmonia;

/// A read that any replica may serve, with the last-committed point in `term` and `seq`.
const FAST_READ: u8 = 24;
/// A write of nothing. Its completion clears the entries of lost writes from its slots.
const FLUSH: u8 = 25;
const FLUSHED: u8 = 26;
/// To the switch, where replicas may lag behind the replies: most have executed the write.
const COMPLETION: u8 = 27;

/// The last-committed point at the start of a trial, which is below every write's number.
const FIRST_POINT: u32 = 1;

const STAGES: [&str; 3] = [
    "pipe.Ingress.first.entries",
    "pipe.Ingress.second.entries",
    "pipe.Ingress.third.entries",
];
const LAST_COMMITTED: &str = "pipe.Ingress.last_committed";

pub(crate) const HARMONIA: Protocol = Protocol {
    name: "harmonia",
    summary: "Chain Replication, with clean reads spread by the switch",
    program: Some(program!("harmonia.p4")),
    slots: Some(Slots {
        most: 3 << 16,
        registers: &STAGES,
    }),
    work: |op| match op {
        FAST_READ => CostClass::Read,
        FLUSH | FLUSHED | COMPLETION => CostClass::Write,
        _ => quorum::work(op),
    },
    client: |cluster, index| client::around(MemberClient::new(cluster, index, ReadTarget::Last)),
    replica: Some(Member::<Harmonia<Chain>>::boxed),
    controller: |cluster| Box::new(Coordinator::new(cluster, READ_AHEAD)),
    ..CHAIN
};

pub(crate) const HARMONIA_PB: Protocol = Protocol {
    name: "harmonia-pb",
    summary: "primary-backup, with clean reads spread by the switch",
    write_cost: PRIMARY_BACKUP.write_cost,
    client: |cluster, index| client::around(MemberClient::new(cluster, index, ReadTarget::First)),
    replica: Some(Member::<Harmonia<PrimaryBackup>>::boxed),
    ..HARMONIA
};

pub(crate) const HARMONIA_VR: Protocol = Protocol {
    name: "harmonia-vr",
    summary: "Viewstamped Replication, with clean reads spread by the switch",
    write_cost: VR.write_cost + 1,
    client: |cluster, index| client::around(VrClient::new(cluster, index)),
    replica: Some(Member::<Harmonia<Vr>>::boxed),
    controller: |cluster| Box::new(Coordinator::new(cluster, READ_BEHIND)),
    ..HARMONIA
};

pub(crate) const HARMONIA_NOPAXOS: Protocol = Protocol {
    name: "harmonia-nopaxos",
    summary: "NOPaxos, with clean reads spread by the switch",
    program: Some(program!("harmonia_nopaxos.p4")),
    write_cost: NOPAXOS.write_cost + 1,
    client: |cluster, index| client::around(NopaxosClient::new(cluster, index)),
    replica: Some(Member::<Harmonia<Nopaxos>>::boxed),
    controller: |cluster| {
        let rules = ControllerRules {
            entries: |cluster, view| {
                [
                    entries(cluster, view),
                    nopaxos::stamps(cluster, view, &[FLUSH]),
                ]
                .concat()
            },
            new_epoch: Some(|cluster, view| {
                [new_epoch(cluster, view), vec![nopaxos::new_session()]].concat()
            }),
            ..READ_BEHIND
        };
        Box::new(Coordinator::new(cluster, rules))
    },
    ..HARMONIA
};

const READ_AHEAD: ControllerRules = ControllerRules {
    entries,
    new_epoch: Some(new_epoch),
    ..ControllerRules::ROUTES_ONLY
};
/// Writes wait until each replica has left the old epoch, or its lease has run out.
const READ_BEHIND: ControllerRules = ControllerRules {
    eviction: EvictionPolicy::FixedMembers,
    reconciles: true,
    ..READ_AHEAD
};

/// Adds the key's place in each stage of the dirty set.
#[inline]
fn with_slots(cluster: &Cluster, header: Header) -> Header {
    let slots = cluster.slots.div_ceil(STAGES.len() as u32);
    let [first, second, third] =
        [0, 1, 2].map(|way| cluster.slot_for(header.key.get(), way, slots));
    Header {
        slot: (second << 16 | first).into(),
        extra: (third as u16).into(),
        ..header
    }
}

fn entries(cluster: &Cluster, view: &View) -> Vec<Entry> {
    let mut entries = tables::routes(cluster, |_| view.epoch);
    entries.push(
        Entry::new("pipe.Ingress.epoch")
            .exact("hdr.message.term", view.epoch)
            .action("Ingress.complete"),
    );
    for group in 0..cluster.groups {
        let chain = view.members(group);
        entries.extend(tables::rotation(cluster, group, &chain));
        entries.extend(
            chain
                .first()
                .filter(|_| view.is_reconciled(group))
                .map(|head| {
                    Entry::new("pipe.Ingress.writers")
                        .exact("hdr.message.group", group)
                        .exact("hdr.message.term", view.term(*head))
                        .action("Ingress.accept_write")
                }),
        );
    }
    entries
}

/// No read is spread until a write has completed (§6.3), except at the start, when none is open.
fn new_epoch(cluster: &Cluster, view: &View) -> Vec<Request> {
    match view.epoch {
        1 => (0..cluster.groups)
            .map(|group| tables::set_register(LAST_COMMITTED, group.into(), FIRST_POINT))
            .collect(),
        _ => STAGES
            .into_iter()
            .chain([LAST_COMMITTED])
            .map(|name| Request::Delete(Entry::new(name)))
            .collect(),
    }
}
