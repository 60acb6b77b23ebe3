//! What protocols share in which one replica orders the writes.

use crate::client::{RoutingClient, Session};
use crate::membership::{Replica, ReplicaContext};
use crate::quorum::Entry;
use crate::versions::Version;
use crate::wire::{self, Header};
use crate::{Access, Cluster, CostClass, Effects, Message, Nanos, NodeId, Reply, link};

/// A read that another replica has passed to the one that serves all reads.
pub(crate) const PASSED_READ: u8 = 19;

pub(crate) fn work(op: u8) -> CostClass {
    match op {
        link::FORWARD | link::ACK => CostClass::Write,
        PASSED_READ => CostClass::Read,
        _ => wire::work(op),
    }
}

/// What a replica's store has of the committed writes.
pub(crate) enum CommittedState {
    Unknown,
    /// All of them, and perhaps writes that are still open.
    All,
    /// All up to this version, and none that is still open.
    Through(Version),
}

/// A replica to which a switch can send a read that the protocol would have sent elsewhere.
pub(crate) trait ServesReads: Replica {
    fn committed_state(&self) -> CommittedState;

    /// Serves a read in the protocol's own way, which may be to pass it on.
    fn read(&mut self, now: Nanos, context: &ReplicaContext, header: &Header, out: &mut Effects);

    /// Where replicas may lag behind the replies: at one of them, the next entry that most have executed.
    fn next_stable(&mut self) -> Option<&Entry> {
        None
    }
}

/// A replica whose writes can get their versions from elsewhere, as Harmonia's do from the switch.
pub(crate) trait OrdersWrites: ServesReads {
    /// The write's value, if it orders writes now and this one was meant for its present term.
    fn takes<'a>(&self, context: &ReplicaContext, write: Message<'a>) -> Option<&'a [u8]>;

    /// Whether the request is not a copy of an earlier one.
    fn admit(&mut self, header: &Header) -> bool;

    fn is_full(&self) -> bool;

    /// Of the last write that it has ordered, or learnt of.
    fn last_version(&self) -> Version;

    /// The header goes to the client when the write has committed. With another `op` than `WRITE_REPLY`, it
    /// only takes a place in the order.
    fn start(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        write: (Header, Version),
        value: &[u8],
        out: &mut Effects,
    );

    /// Takes a client's write in the order of its arrival.
    fn write(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        let header = message.header;
        let Some(value) = self.takes(context, message).filter(|_| self.admit(header)) else {
            return;
        };
        match self.is_full() {
            true => out.send(header.requester(), &header.with_op(wire::REFUSED), &[]),
            false => self.start(
                now,
                context,
                (header.with_op(wire::WRITE_REPLY), self.last_version() + 1),
                value,
                out,
            ),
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
    pub fn at(server: Option<NodeId>) -> Self {
        Self {
            server,
            early: Vec::new(),
        }
    }

    pub fn take(
        &mut self,
        is_ready: bool,
        context: &ReplicaContext,
        header: &Header,
        out: &mut Effects,
    ) {
        match self.server {
            None if is_ready => {
                out.send_stored(header.requester(), &header.with_op(wire::READ_REPLY))
            }
            // Only once, since two replicas may each take the other for the server.
            Some(server) if header.op != PASSED_READ => {
                out.send(server, &header.with_op(PASSED_READ), &[])
            }
            _ if !is_ready && self.early.len() < context.cluster.queue => self.early.push(*header),
            _ => {}
        }
    }

    pub fn serve_early(&mut self, is_ready: bool, context: &ReplicaContext, out: &mut Effects) {
        if !self.early.is_empty() && self.server.is_none() && is_ready {
            std::mem::take(&mut self.early)
                .iter()
                .for_each(|header| self.take(true, context, header, out));
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum ReadTarget {
    First,
    Last,
    /// Each in turn.
    Any,
}

/// Sends a read to its protocol's reader, and anything else to the first member.
pub(crate) struct MemberClient {
    session: Session,
    reader: ReadTarget,
    /// By group.
    turns: Vec<usize>,
}

impl MemberClient {
    pub fn new(cluster: &Cluster, index: u16, reader: ReadTarget) -> Self {
        Self {
            session: Session::new(cluster, index),
            reader,
            turns: vec![index.into(); cluster.groups.into()],
        }
    }
}

impl RoutingClient for MemberClient {
    fn session(&self) -> &Session {
        &self.session
    }

    fn on_message<'a>(
        &mut self,
        _: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        self.session.receive(message, out)
    }

    #[inline]
    fn route(&mut self, header: Header, value: &[u8], access: Access, out: &mut Effects) {
        let members = self.session.members(header.group);
        let member = match (access, self.reader) {
            (Access::Write, _) | (_, ReadTarget::First) => members.first(),
            (_, ReadTarget::Last) => members.last(),
            (_, ReadTarget::Any) => {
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
