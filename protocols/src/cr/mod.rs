//! Chain Replication: writes enter at the head and are answered by the tail, which serves all reads.

mod link;
mod replica;

use crate::client::DirectClient;
use crate::protocol::program;
use crate::routing::StaticController;
use crate::{Promise, Protocol, Work, wire};

/// A write on its way down the chain, numbered by the head in `seq`.
const FORWARD: u8 = 16;
/// To the successor: `seq` is the last write sent, and `request` numbers the probe.
const PROBE: u8 = 17;
/// To the predecessor: `seq` is the last write known to have reached the tail, `request` is the
/// probe answered or 0, and the body lists missing writes.
const STATUS: u8 = 18;

pub(crate) const CHAIN: Protocol = Protocol {
    name: "cr",
    summary: "Chain Replication",
    promise: Promise::Linearizable,
    program: program!("forward.p4"),
    max_replicas: 32,
    max_slots: None,
    options: &[],
    work: |payload| if payload.first() == Some(&FORWARD) { Work::Write } else { wire::work(payload) },
    client: |cluster, index| {
        Box::new(DirectClient::new(cluster, index, cluster.replica(cluster.replicas - 1), cluster.replica(0)))
    },
    replica: |cluster, index| Box::new(replica::Replica::new(cluster, index)),
    controller: StaticController::routes_only,
};

/// A chain of one is a plain server.
pub(crate) const UNREPLICATED: Protocol =
    Protocol { name: "unreplicated", summary: "one server, and no replication", max_replicas: 1, ..CHAIN };
