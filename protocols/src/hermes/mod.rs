//! Hermes: any replica coordinates a write by invalidating the key at the others, and any replica
//! serves a read of a valid key.

mod replica;
mod writes;

use crate::client::Session;
use crate::membership::Member;
use crate::{
    Access, Client, Consistency, CostClass, Effects, Message, Nanos, Protocol, ProtocolOption,
    Reply, Request, wire,
};

/// The body is a timestamp, the valid one that it follows or 0, and a value. `seq` numbers the write at its coordinator.
const INV: u8 = 16;
const ACK: u8 = 17;
/// The body is a timestamp.
const VAL: u8 = 18;
/// Numbered in `request`. It waits in the same queues as the messages before it, so its echo shows
/// what was lost, however slow the other replica is.
const PROBE: u8 = 19;
/// `seq` is the oldest write that its sender is still coordinating.
const ECHO: u8 = 20;

/// Off, one replica coordinates all writes, which shows what a write costs its coordinator.
const SPREAD_WRITES: ProtocolOption = ProtocolOption::flag("spread_writes");

pub(crate) const HERMES: Protocol = Protocol {
    name: "hermes",
    summary: "leaderless replication by invalidation",
    consistency: Consistency::Linearizable,
    options: &[SPREAD_WRITES],
    work: |op| {
        if let INV | ACK | VAL = op {
            CostClass::Write
        } else {
            wire::work(op)
        }
    },
    write_cost: 3,
    client: |cluster, index| {
        let session = Session::new(cluster, index);
        let spreads_writes = cluster.option(&SPREAD_WRITES);
        Box::new(HermesClient {
            session,
            spreads_writes,
            turns: vec![[index.into(); 2]; cluster.groups.into()],
        })
    },
    replica: Some(Member::<replica::Hermes>::boxed),
    ..Protocol::PLAIN
};

struct HermesClient {
    session: Session,
    spreads_writes: bool,
    /// By group. Reads and writes each go round the members, so that both are spread evenly.
    turns: Vec<[usize; 2]>,
}

impl Client for HermesClient {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        let header = self.session.header(request);
        let writes = request.access == Access::Write;
        let members = self.session.members(header.group);
        let turn = &mut self.turns[usize::from(header.group)][usize::from(writes)];
        *turn = if writes && !self.spreads_writes {
            0
        } else {
            (*turn + 1) % members.len().max(1)
        };
        if let Some(member) = members.get(*turn) {
            self.session.send_to(*member, header, request.value, out);
        }
    }

    fn receive<'a>(
        &mut self,
        _: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        self.session.receive(message, out)
    }
}
