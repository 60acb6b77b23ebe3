//! NetLR, with repairs that keep it linearizable under faults.
//!
//! The switch runs `netlr.p4`, which orders the writes, collects their acknowledgements and steers
//! the reads. A key is *dirty* while a write of it is in flight, and then holds a *slot* of the
//! switch's hash table. The hosts only answer requests, and help to recover from faults.
//!
//! ```text
//! client -- WRITE --------> switch: numbers it, marks the key dirty -- WRITE --> every replica
//! client <-- WRITE_REPLY -- switch: when all have replied <------ WRITE_REPLY -- every replica
//!
//! client -- READ ---------> switch -- if the key is clean --> each replica in turn
//!                           switch -- if it is dirty -------> a replica with the newest value
//! client <-- READ_REPLY --- switch <------------------------- that replica
//! ```
//!
//! The paper is "In-Network Leaderless Replication for Distributed Data Stores". This module
//! implements its read scheduling and write coordination (§4.1, §5.2), fault adaptation (§4.2.1),
//! storage server (§4.2.2) and hash table (§6.2.2), and the replica groups that §5.4.3 proposes.
//! Its handling of failures goes beyond §5.3. `docs/netlr.md` lists the repairs, and
//! [`crate::netlr_paper`] has the algorithm without them.

mod client;
mod controller;
mod messages;
mod options;
mod repair;
mod replica;
mod tables;

use netlr_api::{Consistency, Protocol, Roles, Slots, SwitchSpec};
use netlr_kit::roles;

use crate::program::program;
pub(crate) use client::send_request;
pub(crate) use options::FAULT_ADAPTATION;
use options::{ACK_OVERTAKEN, FREE_SLOTS};
use tables::CLAIMS;

pub(crate) const NETLR: Protocol = Protocol {
    messages: &[messages::MESSAGES],
    options: &[ACK_OVERTAKEN, FREE_SLOTS, FAULT_ADAPTATION],
    switch: SwitchSpec {
        program: Some(program!("netlr.p4")),
        slots: Some(Slots {
            most: 128 * 1024,
            registers: &CLAIMS,
        }),
        ..SwitchSpec::DEFAULT
    },
    ..Protocol::new(
        "netlr",
        "in-network leaderless replication, repaired for faults",
        Consistency::Linearizable,
        Roles {
            client: |cluster, index| Box::new(client::NetlrClient::new(cluster, index)),
            controller: |cluster| Box::new(controller::Controller::new(cluster)),
            ..roles::<replica::Netlr>()
        },
    )
};
