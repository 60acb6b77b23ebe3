//! What protocols share in which a group's first member orders the writes.

use crate::client::Session;
use crate::ledger::Version;
use crate::membership::{Replica, Seat};
use crate::wire::{self, Header};
use crate::{Access, Client, Cluster, Effects, Message, Nanos, NodeId, Reply, Request, Work, link};

/// A read that another replica has passed to the one that serves all reads.
pub(crate) const PASSED_READ: u8 = 19;

pub(crate) fn work(op: u8) -> Work {
    match op {
        link::FORWARD | link::ACK => Work::Write,
        PASSED_READ => Work::Read,
        _ => wire::work(op),
    }
}

/// A replica whose writes can get their versions from elsewhere, as Harmonia's do from the switch.
pub(crate) trait Ordered: Replica {
    /// The member to which a client sends a read.
    const READER: Reader;

    /// Whether it orders writes now, and the request was meant for this life of it.
    fn takes(&self, seat: &Seat, header: &Header) -> bool;

    /// Whether the request is not a copy of an earlier one.
    fn admit(&mut self, header: &Header) -> bool;

    fn is_full(&self) -> bool;

    /// Of the last write that it has ordered, or learnt of.
    fn last_version(&self) -> Version;

    /// `reply` goes to the client when the write has committed. A write of no key only takes a place in the order.
    fn start(&mut self, now: Nanos, reply: Header, version: Version, value: &[u8], out: &mut Effects);

    /// Whether it has applied every committed write. It may be ahead of them.
    fn is_caught_up(&self) -> bool;

    /// Serves a read, or passes it to the replica that can.
    fn read(&mut self, seat: &Seat, header: &Header, out: &mut Effects);

    /// Takes a client's write in the order of its arrival.
    fn write(
        &mut self,
        now: Nanos,
        seat: &Seat,
        Message { header, body, .. }: Message<'_>,
        out: &mut Effects,
    ) {
        if self.takes(seat, header) && self.admit(header) {
            match self.is_full() {
                true => out.send(header.requester(), &header.with_op(wire::REFUSED), &[]),
                false => {
                    self.start(now, header.with_op(wire::WRITE_REPLY), self.last_version() + 1, body, out)
                }
            }
        }
    }
}

/// The way of a read to the one replica that can always serve it.
#[derive(Default)]
pub(crate) struct Reads {
    /// None at that replica itself.
    pub server: Option<NodeId>,
    /// Those that came to a new server before it was ready.
    early: Vec<Header>,
}

impl Reads {
    pub fn take(&mut self, is_ready: bool, seat: &Seat, header: &Header, out: &mut Effects) {
        match self.server {
            None if is_ready => out.send_stored(header.requester(), &header.with_op(wire::READ_REPLY)),
            // Only once, since two replicas may each take the other for the server.
            Some(server) if header.op != PASSED_READ => out.send(server, &header.with_op(PASSED_READ), &[]),
            _ if !is_ready && self.early.len() < seat.cluster.queue => self.early.push(*header),
            _ => {}
        }
    }

    pub fn serve_early(&mut self, is_ready: bool, seat: &Seat, out: &mut Effects) {
        if !self.early.is_empty() && self.server.is_none() && is_ready {
            std::mem::take(&mut self.early).iter().for_each(|header| self.take(true, seat, header, out));
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Reader {
    First,
    Last,
    /// Each in turn.
    Any,
}

/// Sends a read to its protocol's reader, and anything else to the first member.
pub(crate) struct OrderedClient {
    pub session: Session,
    reader: Reader,
    /// By group.
    turns: Vec<usize>,
}

impl OrderedClient {
    pub fn new(cluster: &Cluster, index: u16, reader: Reader) -> Self {
        Self {
            session: Session::new(cluster, index),
            reader,
            turns: vec![index.into(); cluster.groups.into()],
        }
    }

    pub fn boxed<R: Ordered>(cluster: &Cluster, index: u16) -> Box<dyn Client> {
        Box::new(Self::new(cluster, index, R::READER))
    }

    #[inline]
    pub fn route(&mut self, header: Header, value: &[u8], access: Access, out: &mut Effects) {
        let members = self.session.members(header.group);
        let member = match (access, self.reader) {
            (Access::Write, _) | (_, Reader::First) => members.first(),
            (_, Reader::Last) => members.last(),
            (_, Reader::Any) => {
                let turn = &mut self.turns[usize::from(header.group)];
                *turn = (*turn + 1) % members.len().max(1);
                members.get(*turn)
            }
        };
        if let Some(member) = member {
            self.session.send_to(*member, header, value, out);
        }
    }
}

impl Client for OrderedClient {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        self.route(self.session.header(request), request.value, request.access, out);
    }

    fn receive<'a>(&mut self, _: Nanos, message: Message<'a>, out: &mut Effects) -> Option<Reply<'a>> {
        self.session.receive(message, out)
    }
}
