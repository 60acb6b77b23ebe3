//! The parts shared by the protocols in which one replica orders the writes.

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId, messages};
use netlr_kit::{Replica, ReplicaContext, Version};

messages! {
    pub(crate) const MESSAGES = [
        /// A client's read that another replica has passed to the one that serves all reads.
        PassedRead(op = 19, cost = Read) {},
        /// The answer to an empty write, which only takes a place in the order of writes.
        Flushed(op = 26, cost = Write) {},
    ];
}

/// Which of the committed writes a replica's store has.
pub(crate) enum CommittedState {
    /// The store may lack any committed write.
    Unknown,
    /// The store has all committed writes, and perhaps some that have not committed.
    All,
    /// The store has all writes up to this version, and none that has not committed.
    Through(Version),
}

/// A replica to which a switch can send a read that the protocol would have sent elsewhere.
pub(crate) trait ServesReads: Replica {
    fn committed_state(&self) -> CommittedState;

    /// Serves a read in the protocol's own way, which may be to pass it on.
    fn read(&mut self, now: Nanos, context: &ReplicaContext, header: &Header, out: &mut Effects);

    /// Returns the key and the version of the next entry that a majority has executed. Only the
    /// leader of a protocol whose replicas may lag behind its replies returns any.
    fn next_stable(&mut self) -> Option<(Key, Version)> {
        None
    }
}

/// A replica whose writes can get their versions from elsewhere, as Harmonia's do from the switch.
pub(crate) trait OrdersWrites: ServesReads {
    /// Returns the write's value, if this replica orders writes now and the write names its current
    /// term.
    fn value_to_order<'a>(&self, context: &ReplicaContext, write: Message<'a>) -> Option<&'a [u8]>;

    /// Returns true the first time that the replica sees a request.
    fn admit(&mut self, header: &Header) -> bool;

    /// Whether so many writes are uncommitted that a new one must be refused.
    fn is_full(&self) -> bool;

    /// Returns the version of the last write that the replica has ordered or learnt of.
    fn last_version(&self) -> Version;

    /// Starts to replicate a write. The client gets `reply` when the write has committed. If the
    /// `op` of `reply` is not `WRITE_REPLY`, the write stores nothing, and only takes a place in
    /// the order.
    fn start_write(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        reply: Header,
        version: Version,
        value: &[u8],
        out: &mut Effects,
    );

    /// Orders a client's write after all that have arrived before it.
    fn write(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        let header = message.header;
        let Some(value) = self.value_to_order(context, message) else {
            return;
        };
        if !self.admit(header) {
            return;
        }
        if self.is_full() {
            out.refuse(header);
        } else {
            let reply = header.with_op(wire::WRITE_REPLY);
            let version = self.last_version() + 1;
            self.start_write(now, context, reply, version, value, out);
        }
    }
}

/// Routes reads to the *server*: the one replica that can always serve them, such as a tail or a
/// leader.
#[derive(Default)]
pub(crate) struct ReadRouter {
    /// The server, or `None` at the server itself.
    pub server: Option<NodeId>,
    /// The reads that came to a new server before it was ready.
    waiting: Vec<Header>,
}

impl ReadRouter {
    pub fn new(server: Option<NodeId>) -> Self {
        Self {
            server,
            waiting: Vec::new(),
        }
    }

    /// Answers a read, passes it to the server, or keeps it until this replica is ready.
    pub fn on_read(
        &mut self,
        is_ready: bool,
        context: &ReplicaContext,
        header: &Header,
        out: &mut Effects,
    ) {
        match self.server {
            None if is_ready => out.answer_read(header),
            // A read is passed on only once, since two replicas may each think that the other is
            // the server.
            Some(server) if header.op != PassedRead::OP => {
                out.send(server, &PassedRead {}.over(header), &[])
            }
            _ if !is_ready && self.waiting.len() < context.cluster.queue => {
                self.waiting.push(*header)
            }
            _ => {}
        }
    }

    /// Answers the reads that have waited, if this replica is the server and is ready.
    pub fn serve_waiting(&mut self, is_ready: bool, out: &mut Effects) {
        if !self.waiting.is_empty() && self.server.is_none() && is_ready {
            for header in std::mem::take(&mut self.waiting) {
                out.answer_read(&header);
            }
        }
    }
}
