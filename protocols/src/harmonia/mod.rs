//! Harmonia: the switch spreads the reads of a base protocol over all its replicas.
//!
//! The switch runs `harmonia.p4`. It numbers the writes, and keeps the *dirty set*: the keys that have
//! a write in flight. It also keeps the *last-committed point*, the highest number that it has seen
//! complete. A replica uses that point to decide whether it may serve a read alone.
//!
//! ```text
//! client -- WRITE --------> switch: numbers it, marks the key dirty --> the base protocol
//! client <-- WRITE_REPLY -- switch: marks the key clean <-------------- the base protocol
//!
//! client -- READ --> switch -- FastRead, if the key is clean --> any replica -- READ_REPLY --> client
//!                    switch -- READ, if it is dirty -----------> the base protocol
//! ```
//!
//! Chain Replication and primary-backup are *read-ahead* protocols: a replica may have writes that
//! have not committed. Viewstamped Replication and NOPaxos are *read-behind*: a replica may lack
//! writes that have. In those two, a `Completion` from the leader marks the key clean, and the reply
//! does not.
//!
//! The paper is "Harmonia: Near-Linear Scalability for Replicated Storage with In-Network Conflict
//! Detection". This module implements its conflict detection (§6.1, §6.2), failure handling (§6.3)
//! and hash table (§7.1), and its changes to read-ahead (§8.2) and read-behind (§8.3) protocols.
//! `docs/harmonia.md` has the details.

mod client;
mod messages;
mod replica;

use netlr_api::control::{Entry, Request};
use netlr_api::wire::Header;
use netlr_api::{Cluster, Protocol, Roles, SearchHints, Slots, SwitchSpec};
use netlr_kit::{
    ControllerRules, Coordinator, EvictionPolicy, MemberClient, ReadTarget, View, roles, tables,
};

use crate::cr::{CHAIN, Chain};
use crate::nopaxos::{self, NOPAXOS, Nopaxos, NopaxosClient};
use crate::pb::{PRIMARY_BACKUP, PrimaryBackup};
use crate::vr::{VR, Vr, VrClient};
use crate::{link, ordered, program, quorum};
use messages::{DirtySetSlots, Flush};
use replica::Harmonia;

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
    roles: Roles {
        client: |cluster, index| {
            client::around(MemberClient::new(cluster, index, ReadTarget::Last))
        },
        controller: |cluster| Box::new(Coordinator::new(cluster, READ_AHEAD)),
        ..roles::<Harmonia<Chain>>()
    },
    messages: &[link::MESSAGES, ordered::MESSAGES, messages::MESSAGES],
    switch: SwitchSpec {
        program: Some(program!("harmonia.p4")),
        slots: Some(Slots {
            most: 3 << 16,
            registers: &STAGES,
        }),
        ..SwitchSpec::DEFAULT
    },
    ..CHAIN
};

pub(crate) const HARMONIA_PB: Protocol = Protocol {
    name: "harmonia-pb",
    summary: "primary-backup, with clean reads spread by the switch",
    roles: Roles {
        client: |cluster, index| {
            client::around(MemberClient::new(cluster, index, ReadTarget::First))
        },
        controller: HARMONIA.roles.controller,
        ..roles::<Harmonia<PrimaryBackup>>()
    },
    search: PRIMARY_BACKUP.search,
    ..HARMONIA
};

pub(crate) const HARMONIA_VR: Protocol = Protocol {
    name: "harmonia-vr",
    summary: "Viewstamped Replication, with clean reads spread by the switch",
    roles: Roles {
        client: |cluster, index| client::around(VrClient::new(cluster, index)),
        controller: |cluster| Box::new(Coordinator::new(cluster, READ_BEHIND)),
        ..roles::<Harmonia<Vr>>()
    },
    messages: &[quorum::MESSAGES, ordered::MESSAGES, messages::MESSAGES],
    search: SearchHints {
        write_cost: VR.search.write_cost + 1,
        ..VR.search
    },
    ..HARMONIA
};

pub(crate) const HARMONIA_NOPAXOS: Protocol = Protocol {
    name: "harmonia-nopaxos",
    summary: "NOPaxos, with clean reads spread by the switch",
    roles: Roles {
        client: |cluster, index| client::around(NopaxosClient::new(cluster, index)),
        controller: |cluster| Box::new(Coordinator::new(cluster, WITH_STAMPER)),
        ..roles::<Harmonia<Nopaxos>>()
    },
    switch: SwitchSpec {
        program: Some(program!("harmonia_nopaxos.p4")),
        includes: &[program!("harmonia.p4"), nopaxos::STAMPER],
        ..HARMONIA.switch
    },
    search: SearchHints {
        write_cost: NOPAXOS.search.write_cost + 1,
        ..NOPAXOS.search
    },
    ..HARMONIA_VR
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

const WITH_STAMPER: ControllerRules = ControllerRules {
    entries: |cluster, view| {
        [
            entries(cluster, view),
            nopaxos::stamps(cluster, view, &[Flush::OP]),
        ]
        .concat()
    },
    new_epoch: Some(|cluster, view| {
        [new_epoch(cluster, view), vec![nopaxos::new_session()]].concat()
    }),
    ..READ_BEHIND
};

/// Adds the key's place in each stage of the dirty set.
#[inline]
fn with_slots(cluster: &Cluster, header: Header) -> Header {
    let slots = cluster.slots.div_ceil(STAGES.len() as u32);
    let [first, second, third] =
        [0, 1, 2].map(|way| cluster.slot_for(header.key.get(), way, slots));
    let slots = DirtySetSlots {
        second_and_first: second << 16 | first,
        third: third as u16,
    };
    slots.over(&header)
}

fn entries(cluster: &Cluster, view: &View) -> Vec<Entry> {
    let mut entries = tables::routes(cluster, |_| Some(view.epoch));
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
