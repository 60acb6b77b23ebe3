//! Chain Replication: writes enter at the head and are answered by the tail, which serves all reads.

mod link;
mod replica;

use zerocopy::network_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::client::Session;
use crate::membership::{Coordinator, Member, Rules};
use crate::protocol::program;
use crate::wire::{self, Header};
use crate::{Access, Client, Effects, Message, Nanos, Promise, Protocol, Reply, Request, Work};
pub(crate) use replica::Chain;

/// A write on its way down the chain. A [`Stamp`] precedes its value.
const FORWARD: u8 = 16;
/// To the successor: the log starts after `slot` and ends with `seq`, and `request` numbers the probe.
const PROBE: u8 = 17;
/// To the predecessor: `seq` is the last write known to have reached the end, `request` is the
/// probe answered or 0, and the body lists missing writes.
const STATUS: u8 = 18;
/// A read that another replica has passed to the tail.
const PASSED_READ: u8 = 19;

/// A flag of a write: the tail has answered it, and it goes on only to a joiner.
const ANSWERED: u8 = 4;
/// A flag of a probe: its sender no longer acts as the tail.
const HANDED_OVER: u8 = 4;
/// A flag of a status: its sender has not caught up.
const WAITING: u8 = 4;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Stamp {
    link: U32,
    /// In the head's order, from 1.
    position: U32,
    version: U64,
    /// The `op` with which the tail answers.
    reply: u8,
}

pub(crate) const CHAIN: Protocol = Protocol {
    name: "cr",
    summary: "Chain Replication",
    promise: Promise::Linearizable,
    program: Some(program!("forward.p4")),
    readdresses: true,
    max_replicas: 32,
    has_groups: true,
    has_large_values: true,
    slots: None,
    options: &[],
    work,
    write_cost: 1,
    client: |cluster, index| Box::new(ChainClient(Session::new(cluster, index))),
    replica: Member::<Chain>::boxed,
    controller: |cluster| Box::new(Coordinator::new(cluster, Rules::ROUTES_ONLY)),
};

/// A chain of one is a plain server.
pub(crate) const UNREPLICATED: Protocol = Protocol {
    name: "unreplicated",
    summary: "one server, and no replication",
    max_replicas: 1,
    has_groups: false,
    ..CHAIN
};

pub(crate) fn work(op: u8) -> Work {
    match op {
        FORWARD => Work::Write,
        PASSED_READ => Work::Read,
        _ => wire::work(op),
    }
}

/// Sends a read to the tail, and anything else to the head.
#[inline]
pub(crate) fn send(session: &Session, access: Access, header: Header, value: &[u8], out: &mut Effects) {
    let chain = session.members(header.group);
    if let Some(end) = if access == Access::Read { chain.last() } else { chain.first() } {
        session.send_to(*end, header, value, out);
    }
}

struct ChainClient(Session);

impl Client for ChainClient {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        send(&self.0, request.access, self.0.header(request), request.value, out);
    }

    fn receive<'a>(&mut self, _: Nanos, message: Message<'a>, out: &mut Effects) -> Option<Reply<'a>> {
        self.0.receive(message, out)
    }
}
