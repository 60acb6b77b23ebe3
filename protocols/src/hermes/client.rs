//! The client, which sends each request to the next member in turn.

use netlr_api::{Access, Client, Cluster, Effects, Message, Nanos, ProtocolOption, Reply, Request};
use netlr_kit::Session;

/// With this off, one replica coordinates all writes, which shows what a write costs its
/// coordinator.
pub(super) const SPREAD_WRITES: ProtocolOption = ProtocolOption::flag("spread_writes");

/// The members that got the last read and the last write, as positions in a group's list. Reads and
/// writes take turns separately, so that both are spread evenly.
#[derive(Clone, Copy)]
struct Turns {
    read: usize,
    write: usize,
}

pub(super) struct HermesClient {
    session: Session,
    spreads_writes: bool,
    /// The turns of each group.
    turns: Vec<Turns>,
}

impl HermesClient {
    pub fn new(cluster: &Cluster, index: u16) -> Self {
        let first = Turns {
            read: index.into(),
            write: index.into(),
        };
        Self {
            session: Session::new(cluster, index),
            spreads_writes: SPREAD_WRITES.is_on(&cluster.options),
            turns: vec![first; cluster.groups.into()],
        }
    }
}

impl Client for HermesClient {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        let header = self.session.header(request);
        let is_write = request.access == Access::Write;
        let members = self.session.members(header.group);
        let turns = &mut self.turns[usize::from(header.group)];
        let turn = if is_write {
            &mut turns.write
        } else {
            &mut turns.read
        };
        *turn = if is_write && !self.spreads_writes {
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
