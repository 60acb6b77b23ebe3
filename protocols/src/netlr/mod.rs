//! NetLR, repaired. The switch orders writes, counts their acknowledgements and steers reads; all
//! of that is in `netlr.p4`. The hosts here only answer, and help to recover from faults.

mod client;
mod controller;
mod repair;
mod replica;
mod tables;

use crate::membership::Member;
use crate::protocol::program;
use crate::{Consistency, CostClass, Protocol, ProtocolOption, Slots, wire};
pub(crate) use client::send;

/// Controller to switch: free `slot` if its last write is still `seq`.
const RELEASE: u8 = 16;
/// Client to controller: `slot` may be held by a write that will never commit.
const SUSPECT: u8 = 17;
/// Controller to replica: from now on, apply no write of `key` numbered up to `request`.
const FENCE: u8 = 18;
/// Its answer, with the key's version in `seq`, and its value.
const FENCED: u8 = 19;
/// Controller to replica: the newest version and value that any replica has.
const SYNC: u8 = 20;
const SYNCED: u8 = 21;

/// Off, a write that a newer one overtakes is never answered, as in the paper.
const ACK_OVERTAKEN: ProtocolOption = ProtocolOption::flag("ack_overtaken");
/// Off, a write that never commits holds its slot until its key is written again.
const FREE_SLOTS: ProtocolOption = ProtocolOption::flag("free_slots");
/// Off, the switch goes on using a replica that has failed.
pub(crate) const FAULT_ADAPTATION: ProtocolOption = ProtocolOption::flag("fault_adaptation");

/// The slots, in two banks.
const CLAIMS: [&str; 2] = ["pipe.Ingress.low.claims", "pipe.Ingress.high.claims"];

pub(crate) const NETLR: Protocol = Protocol {
    name: "netlr",
    summary: "in-network leaderless replication, repaired for faults",
    consistency: Consistency::Linearizable,
    program: Some(program!("netlr.p4")),
    slots: Some(Slots {
        most: 128 * 1024,
        registers: &CLAIMS,
    }),
    options: &[ACK_OVERTAKEN, FREE_SLOTS, FAULT_ADAPTATION],
    work: |op| {
        if let FENCE..=SYNCED = op {
            CostClass::Write
        } else {
            wire::work(op)
        }
    },
    client: |cluster, index| Box::new(client::NetlrClient::new(cluster, index)),
    replica: Some(Member::<replica::Netlr>::boxed),
    controller: |cluster| Box::new(controller::Controller::new(cluster)),
    ..Protocol::PLAIN
};
