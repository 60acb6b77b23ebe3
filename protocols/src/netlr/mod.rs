//! NetLR, repaired. The switch orders writes, counts their acknowledgements and steers reads; all
//! of that is in `netlr.p4`. The hosts here only answer, and help to recover from faults.

mod client;
mod controller;
mod messages;
mod repair;
mod replica;
mod tables;

use netlr_api::{Consistency, Protocol, ProtocolOption, Roles, Slots, SwitchSpec};
use netlr_kit::roles;

use crate::program;
pub(crate) use client::send;

/// Off, a write that a newer one overtakes is never answered, as in the paper.
const ACK_OVERTAKEN: ProtocolOption = ProtocolOption::flag("ack_overtaken");
/// Off, a write that never commits holds its slot until its key is written again.
const FREE_SLOTS: ProtocolOption = ProtocolOption::flag("free_slots");
/// Off, the switch goes on using a replica that has failed.
pub(crate) const FAULT_ADAPTATION: ProtocolOption = ProtocolOption::flag("fault_adaptation");

/// The slots, in two banks.
const CLAIMS: [&str; 2] = ["pipe.Ingress.low.claims", "pipe.Ingress.high.claims"];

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
