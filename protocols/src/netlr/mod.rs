//! NetLR, repaired. The switch orders writes, counts their acknowledgements and steers reads; all
//! of that is in `netlr.p4`. The hosts here only answer, and help to free abandoned slots.

mod client;
mod controller;
mod replica;
pub(crate) mod tables;

use crate::protocol::program;
use crate::{Promise, Protocol, Switch, Work, wire};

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
const ACK_OVERTAKEN: Switch = Switch { name: "ack_overtaken", default: true };
/// Off, a write that never commits holds its slot until its key is written again.
const FREE_SLOTS: Switch = Switch { name: "free_slots", default: true };

pub(crate) const NETLR: Protocol = Protocol {
    name: "netlr",
    summary: "in-network leaderless replication, repaired for imperfect links",
    promise: Promise::Linearizable,
    program: program!("netlr.p4"),
    // A set of replicas is 32 bits.
    max_replicas: 32,
    max_slots: Some(128 * 1024),
    options: &[ACK_OVERTAKEN, FREE_SLOTS],
    work: |payload| match payload.first() {
        Some(FENCE..=SYNCED) => Work::Write,
        _ => wire::work(payload),
    },
    client: |cluster, index| Box::new(client::NetlrClient::new(cluster, index)),
    replica: |cluster, _| Box::new(replica::Replica::new(cluster.option(&ACK_OVERTAKEN))),
    controller: |cluster| Box::new(controller::Controller::new(cluster)),
};

pub(crate) use replica::Replica;
