//! What protocols share in which one replica orders the writes.

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId, messages};
use netlr_kit::{Replica, ReplicaContext, Version};

messages! {
    pub(crate) const MESSAGES = [
        /// A client's read that another replica has passed to the one that serves all reads.
        PassedRead(op = 19, cost = Read) {},
        /// The answer to a write of nothing, which only takes a place in the order.
        Flushed(op = 26, cost = Write) {},
    ];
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

    /// Where replicas may lag behind the replies: at one of them, the key and the version of the next
    /// entry that most have executed.
    fn next_stable(&mut self) -> Option<(Key, Version)> {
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
            true => out.refuse(header),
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
            None if is_ready => out.answer_read(header),
            // Only once, since two replicas may each take the other for the server.
            Some(server) if header.op != PassedRead::OP => {
                out.send(server, &PassedRead {}.over(header), &[])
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
