//! Harmonia: the switch spreads the reads of a base protocol over all its replicas.
//!
//! The switch runs `harmonia.p4`. It numbers the writes, and keeps the *dirty set*: the keys that
//! have a write in flight. It also keeps the *last-committed point*, the highest number that it has
//! seen complete. A replica uses that point to decide whether it may serve a read alone.
//!
//! ```text
//! client -- WRITE --------> switch: numbers it, marks the key dirty --> the base protocol
//! client <-- WRITE_REPLY -- switch: marks the key clean <-------------- the base protocol
//!
//! client -- READ ---------> switch -- FastRead, if the key is clean --> any replica
//!                           switch -- READ, if it is dirty -----------> the base protocol
//! client <-- READ_REPLY --- switch <----------------------------------- the replica that serves it
//! ```
//!
//! Chain Replication and primary-backup are *read-ahead* protocols: a replica may have writes that
//! have not committed. Viewstamped Replication and NOPaxos are *read-behind*: a replica may lack
//! writes that have. In those two, a `Completion` from the leader marks the key clean, and the
//! reply does not.
//!
//! The paper is "Harmonia: Near-Linear Scalability for Replicated Storage with In-Network Conflict
//! Detection". This module implements its conflict detection (§6.1, §6.2), failure handling (§6.3)
//! and hash table (§7.1), and its changes to read-ahead (§8.2) and read-behind (§8.3) protocols.
//! `docs/harmonia.md` has the details.

mod client;
mod messages;
mod replica;
mod tables;

use netlr_api::{Protocol, Roles, SearchHints, Slots, SwitchSpec};
use netlr_kit::{ControllerRules, Coordinator, EvictionPolicy, MemberClient, ReadTarget, roles};

use crate::cr::{CHAIN, Chain};
use crate::nopaxos::{self, NOPAXOS, Nopaxos, NopaxosClient};
use crate::pb::{PRIMARY_BACKUP, PrimaryBackup};
use crate::program::program;
use crate::vr::{VR, Vr, VrClient};
use crate::{link, ordered, quorum};
use messages::Flush;
use replica::Harmonia;
use tables::{STAGES, entries, new_epoch};

pub(crate) const HARMONIA: Protocol = Protocol {
    name: "harmonia",
    summary: "Chain Replication, with clean reads spread by the switch",
    roles: Roles {
        client: |cluster, index| client::wrap(MemberClient::new(cluster, index, ReadTarget::Last)),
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
        client: |cluster, index| client::wrap(MemberClient::new(cluster, index, ReadTarget::First)),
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
        client: |cluster, index| client::wrap(VrClient::new(cluster, index)),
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
        client: |cluster, index| client::wrap(NopaxosClient::new(cluster, index)),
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

/// The controller's rules over Chain Replication and primary-backup.
const READ_AHEAD: ControllerRules = ControllerRules {
    entries,
    new_epoch: Some(new_epoch),
    ..ControllerRules::ROUTES_ONLY
};
/// The controller's rules over Viewstamped Replication. After a switch restart, writes wait until
/// each replica has left the old epoch, or its lease has run out.
const READ_BEHIND: ControllerRules = ControllerRules {
    eviction: EvictionPolicy::FixedMembers,
    reconciles: true,
    ..READ_AHEAD
};

/// The controller's rules over NOPaxos, whose sequencer has tables and registers of its own.
const WITH_STAMPER: ControllerRules = ControllerRules {
    entries: |cluster, view| {
        [
            entries(cluster, view),
            nopaxos::stamper_entries(cluster, view, &[Flush::OP]),
        ]
        .concat()
    },
    new_epoch: Some(|cluster, view| {
        [new_epoch(cluster, view), vec![nopaxos::new_session()]].concat()
    }),
    ..READ_BEHIND
};
