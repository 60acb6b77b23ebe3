//! A primary-backup protocol in which the switch copies each write to the backups.
//!
//! ```text
//! client -- WRITE --> primary -- Push --> switch -- a copy --> each backup
//!                     primary <------------- Ack ------------- each backup
//! client <-- WRITE_REPLY -- primary, when all have acknowledged
//! ```
//!
//! The primary is the first member of its group, and also serves all reads.

mod controller;
mod messages;
mod replica;

use netlr_bench::Registry;
use netlr_bench::api::{
    Consistency, Program, Protocol, ProtocolOption, Roles, SearchHints, SwitchSpec, Transport,
};
use netlr_bench::kit::{Coordinator, roles};

const NAME: &str = "my-protocol";

/// With `options.multicast: false`, the primary sends each backup its copy itself.
const MULTICAST: ProtocolOption = ProtocolOption::flag("multicast");

const PROGRAM: Program = Program {
    name: "my-protocol.p4",
    text: include_str!("my-protocol.p4"),
};

const ROLES: Roles = Roles {
    controller: |cluster| Box::new(Coordinator::new(cluster, controller::RULES)),
    ..roles::<replica::PrimaryBackup>()
};

const PROTOCOL: Protocol = Protocol {
    messages: &[messages::MESSAGES],
    options: &[MULTICAST],
    switch: SwitchSpec {
        program: Some(PROGRAM),
        events: &["packets_multicast"],
        ..SwitchSpec::DEFAULT
    },
    transport: Transport {
        // Each group has one virtual node, and there are no more groups than replicas.
        virtual_nodes: 1,
        ..Transport::DEFAULT
    },
    search: SearchHints {
        // A primary with four backups handles up to ten messages for a write.
        write_cost: 5,
        ..SearchHints::DEFAULT
    },
    ..Protocol::new(
        NAME,
        "primary-backup, with copies made by the switch",
        Consistency::Linearizable,
        ROLES,
    )
};

fn main() {
    let mut registry = Registry::new();
    registry.add_protocol(PROTOCOL);
    registry.add_experiment(NAME, include_str!("../experiments/my-protocol.yaml"));
    netlr_bench::main(registry)
}
