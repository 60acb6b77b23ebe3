//! NICE, and the network-oblivious store that its paper compares it with. Both keep each key on a few
//! neighbours of a ring of nodes. In NICE the switch finds those nodes and copies a put to them, in `nice.p4`.
//! In NOOB a gateway or the client finds the primary, and the primary sends the copies.

mod client;
mod locks;
mod partitions;
mod primary;
mod replica;
mod requests;
mod ring;
mod tables;

use crate::membership::{ControllerRules, Coordinator, Member};
use crate::ordered::PASSED_READ;
use crate::protocol::program;
use crate::{
    Cluster, Consistency, CostClass, Mode, Options, Protocol, ProtocolOption, Values, wire,
};
use client::{Gateway, RingClient};
use replica::Node;

/// Primary to secondary: a put's value. Without a second phase, it has its version too.
const PREPARE: u8 = 20;
const PREPARED: u8 = 21;
/// The put's number is in `seq`. With 0, another put has overwritten it already.
const COMMIT: u8 = 22;
const COMMITTED: u8 = 23;
const ABORT: u8 = 24;

/// The replication level.
const COPIES: ProtocolOption = ProtocolOption {
    name: "copies",
    values: Values::Replicas {
        least: 1,
        default: 3,
    },
};
/// Other than 0, a put is answered when so many nodes have it, and nothing is locked.
const QUORUM: ProtocolOption = ProtocolOption {
    name: "quorum",
    values: Values::Replicas {
        least: 0,
        default: 0,
    },
};
const ACCESS: ProtocolOption = ProtocolOption {
    name: "access",
    values: Values::Words(&["rac", "rag", "rog"]),
};
const CONSISTENCY: ProtocolOption = ProtocolOption {
    name: "consistency",
    values: Values::Words(&["2pc", "primary_only"]),
};
/// Off, a put that no surviving node has committed is aborted, as in the paper.
const FINISH_PUTS: ProtocolOption = ProtocolOption::flag("finish_puts");

#[derive(Clone, Copy, PartialEq)]
enum Replication {
    TwoPhase,
    PrimaryOnly,
    Quorum(u16),
}

impl Replication {
    fn of(options: &Options) -> Self {
        match QUORUM.count(options) {
            0 if CONSISTENCY.is("primary_only", options) => Self::PrimaryOnly,
            0 => Self::TwoPhase,
            size => Self::Quorum(size),
        }
    }
}

fn mode(options: &Options) -> Result<Mode, String> {
    let copies = COPIES.count(options);
    let quorum = QUORUM.count(options);
    if quorum > copies {
        return Err(format!(
            "a `quorum` of {quorum} is more than the {copies} `copies`; lower it, or raise them"
        ));
    }
    Ok(Mode {
        consistency: if quorum == 0 {
            Consistency::Linearizable
        } else {
            Consistency::Authentic
        },
        has_gateway: ACCESS.is("rag", options) || ACCESS.is("rog", options),
    })
}

fn rules(cluster: &Cluster) -> ControllerRules {
    ControllerRules {
        ring: Some(COPIES.count(&cluster.options)),
        ..ControllerRules::ROUTES_ONLY
    }
}

pub(crate) const NICE: Protocol = Protocol {
    name: "nice",
    summary: "a ring of nodes, to which the switch routes gets and multicasts puts",
    consistency: Consistency::Linearizable,
    program: Some(program!("nice.p4")),
    has_groups: false,
    max_value: 1 << 20,
    streams: Some(ring::first_of_partition),
    virtual_nodes: 2 * ring::VIRTUAL_NODES,
    options: &[COPIES, QUORUM, FINISH_PUTS],
    mode: Some(mode),
    work: |op| match op {
        PASSED_READ => CostClass::Read,
        PREPARE..=ABORT => CostClass::Write,
        _ => wire::work(op),
    },
    write_cost: 6,
    extra_hops: 4,
    client: |cluster, index| Box::new(RingClient::<true>::new(cluster, index)),
    replica: Some(Member::<Node<true>>::boxed),
    controller: |cluster| {
        Box::new(Coordinator::new(
            cluster,
            ControllerRules {
                entries: tables::entries,
                ..rules(cluster)
            },
        ))
    },
    ..Protocol::PLAIN
};

pub(crate) const NOOB: Protocol = Protocol {
    name: "noob",
    summary: "the same ring, with no help from the switch",
    program: Protocol::PLAIN.program,
    virtual_nodes: 0,
    options: &[COPIES, QUORUM, ACCESS, CONSISTENCY, FINISH_PUTS],
    write_cost: 10,
    extra_hops: 7,
    client: |cluster, index| Box::new(RingClient::<false>::new(cluster, index)),
    replica: Some(Member::<Node<false>>::boxed),
    gateway: Some(|cluster| Box::new(Gateway::new(cluster))),
    controller: |cluster| Box::new(Coordinator::new(cluster, rules(cluster))),
    ..NICE
};
