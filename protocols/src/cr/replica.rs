//! A replica at any position in the chain.
//!
//! A joiner follows the tail, which goes on serving. After its promotion, the joiner serves only
//! when it has applied every write that the old tail had when that one stopped serving.

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId};
use netlr_kit::{
    CopiedKey, DuplicateFilter, KeyVersions, Replica, ReplicaContext, StateTransfer, Version,
};

use crate::link::{Ack, Forward, Peer, Probe, Receiver, Sender, Stamp, Status, WINDOW, Write};
use crate::ordered::{CommittedState, OrdersWrites, PassedRead, ReadRouter, ServesReads};

/// A flag of a write: the tail has answered it, and it goes on only to a joiner.
const ANSWERED: u8 = 4;

/// The number of committed writes after which a replica sends its predecessor a status unasked.
/// With probes alone, the rate of writes would be limited to one window in each probe interval.
const CONFIRM_EVERY: u32 = WINDOW / 32;

/// How far a replica is with catching up after it has joined.
#[derive(Clone, Copy, PartialEq)]
enum Progress {
    /// The joiner has had no probe yet, and so does not know where the log starts.
    AwaitingProbe,
    /// The joiner applies writes, and its predecessor still acts as the tail.
    Following,
    /// The replica has caught up once it has applied the write at this position.
    CaughtUpAt(u32),
}

/// A replica of Chain Replication, or of CRAQ if `IS_CRAQ` is set.
pub(crate) struct Chain<const IS_CRAQ: bool> {
    versions: KeyVersions,
    duplicates: DuplicateFilter,
    /// The link from the predecessor, or `None` at the head.
    receiver: Option<Receiver>,
    /// The link to the successor, or `None` at the end of the chain.
    sender: Option<Sender>,
    reads: ReadRouter,
    progress: Progress,
    /// The position of the last write that was applied.
    applied: u32,
    /// The version of the last write that was applied.
    version: Version,
    /// The last committed position that [`Self::confirm`] has sent to the predecessor.
    confirmed: u32,
    writes: u64,
    resent: u64,
    dirty_reads: u64,
    clean_reads: u64,
}

impl<const IS_CRAQ: bool> OrdersWrites for Chain<IS_CRAQ> {
    fn value_to_order<'a>(&self, context: &ReplicaContext, write: Message<'a>) -> Option<&'a [u8]> {
        let is_serving_head = self.receiver.is_none() && self.is_caught_up();
        (is_serving_head && write.header.term == context.term).then_some(write.body)
    }

    fn admit(&mut self, header: &Header) -> bool {
        self.duplicates.admit(header)
    }

    fn is_full(&self) -> bool {
        self.sender.as_ref().is_some_and(Sender::is_full)
    }

    /// A joiner that has become the head may have applied no write itself.
    fn last_version(&self) -> Version {
        self.version.max(self.applied.into())
    }

    fn start_write(
        &mut self,
        now: Nanos,
        _: &ReplicaContext,
        reply: Header,
        version: Version,
        value: &[u8],
        out: &mut Effects,
    ) {
        let (header, mut stamp) = Write::header_and_stamp(reply, version);
        stamp.position = (self.applied + 1).into();
        self.apply(now, header, stamp, value, out);
    }
}

impl<const IS_CRAQ: bool> ServesReads for Chain<IS_CRAQ> {
    fn committed_state(&self) -> CommittedState {
        if self.is_caught_up() {
            CommittedState::All
        } else {
            CommittedState::Unknown
        }
    }

    fn read(&mut self, _: Nanos, context: &ReplicaContext, header: &Header, out: &mut Effects) {
        if IS_CRAQ && header.op == wire::READ {
            // A write's version is its position.
            let committed = Version::from(self.committed());
            let is_clean = self.is_caught_up() && self.versions.get(header.key.get()) <= committed;
            if is_clean {
                self.clean_reads += 1;
                return out.answer_read(header);
            }
            self.dirty_reads += 1;
        }
        self.reads
            .on_read(self.is_caught_up(), context, header, out);
    }
}

impl<const IS_CRAQ: bool> Chain<IS_CRAQ> {
    fn is_caught_up(&self) -> bool {
        matches!(self.progress, Progress::CaughtUpAt(last) if self.applied >= last)
    }

    fn committed(&self) -> u32 {
        self.sender
            .as_ref()
            .map_or(self.applied, |sender| sender.committed)
    }

    /// Stores the next write, answers its client if this is the tail, and forwards it.
    fn apply(
        &mut self,
        now: Nanos,
        mut header: Header,
        stamp: Stamp,
        value: &[u8],
        out: &mut Effects,
    ) {
        self.applied += 1;
        self.version = stamp.version.get();
        let is_tail = self.reads.server.is_none() || self.sender.is_none();
        if stamp.reply == wire::WRITE_REPLY {
            if is_tail && header.flags & ANSWERED == 0 {
                self.versions.merge_and_answer(
                    &header.with_op(stamp.reply),
                    self.version,
                    value,
                    out,
                );
            } else {
                self.versions
                    .merge(header.key.get(), self.version, value, out);
            }
            self.writes += 1;
        } else if is_tail {
            answer_without_storing(&header, &stamp, out);
        }
        if is_tail {
            header.flags |= ANSWERED;
        }
        if let Some(sender) = &mut self.sender {
            sender.send(now, Write::new(header, stamp, value), out);
        }
    }

    fn on_forward(&mut self, now: Nanos, message: Message<'_>, out: &mut Effects) {
        let Some((stamp, value)) = Stamp::split(message.body) else {
            return;
        };
        let committed = self.committed();
        let is_behind = !self.is_caught_up();
        let Some(receiver) = &mut self.receiver else {
            return;
        };
        if !receiver.predecessor.is(message.from, stamp.link.get())
            || self.progress == Progress::AwaitingProbe
        {
            return;
        }
        match stamp.position.get().saturating_sub(self.applied) {
            // The write is a duplicate.
            0 => {}
            1 => {
                self.apply(now, *message.header, stamp, value, out);
                while let Some(next) = self.next_held_write() {
                    self.apply(now, next.header, next.stamp, &next.value, out);
                }
            }
            _ => {
                let write = Write::new(*message.header, stamp, value);
                let missing = receiver.hold(self.applied, write);
                if !missing.is_empty() {
                    let status = Status {
                        is_behind,
                        ..receiver.status(committed)
                    };
                    receiver.send_status(status, &missing, out);
                }
            }
        }
    }

    fn next_held_write(&mut self) -> Option<Write> {
        self.receiver.as_mut()?.take(self.applied + 1)
    }

    fn on_probe(&mut self, from: NodeId, probe: Probe, out: &mut Effects) {
        let Some(receiver) = &self.receiver else {
            return;
        };
        if !receiver.predecessor.is(from, probe.link) {
            return;
        }
        if self.progress == Progress::AwaitingProbe {
            self.progress = Progress::Following;
            self.applied = probe.committed;
            self.confirmed = probe.committed;
        }
        if self.progress == Progress::Following && probe.has_handed_over {
            self.progress = Progress::CaughtUpAt(probe.end);
        }
        let status = Status {
            probe: probe.number,
            is_behind: !self.is_caught_up(),
            ..receiver.status(self.committed())
        };
        receiver.send_status(status, &receiver.missing(self.applied, probe.end), out);
    }

    /// Tells the predecessor which writes are committed: after each write in CRAQ, and otherwise
    /// after [`CONFIRM_EVERY`] writes.
    fn confirm(&mut self, out: &mut Effects) {
        let Some(receiver) = &self.receiver else {
            return;
        };
        let every = if IS_CRAQ { 1 } else { CONFIRM_EVERY };
        if self.committed() < self.confirmed + every {
            return;
        }
        self.confirmed = self.committed();
        let status = Status {
            is_behind: !self.is_caught_up(),
            ..receiver.status(self.confirmed)
        };
        if IS_CRAQ {
            receiver.send_ack(status, out);
        } else {
            receiver.send_status(status, &[], out);
        }
    }
}

/// Answers a write without storing it, unless it has been answered. A swap goes unanswered, since
/// the value that it replaced is gone.
fn answer_without_storing(header: &Header, stamp: &Stamp, out: &mut Effects) {
    if header.flags & ANSWERED == 0 && stamp.has_client() && !header.swaps() {
        out.send(header.requester(), &header.with_op(stamp.reply), &[]);
    }
}

impl<const IS_CRAQ: bool> Replica for Chain<IS_CRAQ> {
    fn new(context: &ReplicaContext) -> Self {
        Self {
            versions: KeyVersions::default(),
            duplicates: DuplicateFilter::default(),
            receiver: None,
            sender: None,
            reads: ReadRouter::default(),
            progress: if context.is_joining() {
                Progress::AwaitingProbe
            } else {
                Progress::CaughtUpAt(0)
            },
            applied: 0,
            version: 0,
            confirmed: 0,
            writes: 0,
            resent: 0,
            dirty_reads: 0,
            clean_reads: 0,
        }
    }

    fn on_view_change(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        let ReplicaContext {
            cluster,
            view,
            index,
            group,
            ..
        } = context;
        let peer = |other: u16| Peer::new(context, other);
        let chain = view.replicas(*group);
        let mut sides = chain.split(|replica| replica == index);
        let upstream = sides.next().unwrap_or_default();
        let downstream = sides.next().unwrap_or_default();
        let predecessor = upstream.last().copied().map(peer);

        let tail = view.members(*group).pop();
        self.reads.server = tail
            .filter(|tail| tail != index)
            .map(|tail| cluster.replica(tail));
        if predecessor != self.receiver.as_ref().map(|receiver| receiver.predecessor) {
            self.receiver = predecessor.map(Receiver::new);
        }
        if let Some(&next) = downstream.first() {
            let sender = self
                .sender
                .get_or_insert_with(|| Sender::new(peer(next), self.applied, cluster));
            let is_member = view.joiner != Some(next);
            sender.set_successor(now, peer(next), is_member, out);
        } else if let Some(sender) = self.sender.take() {
            // This replica is the new tail, so the writes that it had forwarded are committed now.
            for write in sender.into_log() {
                answer_without_storing(&write.header, &write.stamp, out);
            }
        }
        self.reads.serve_waiting(self.is_caught_up(), out);
    }

    /// A link between two replicas outlives a view, and has its own number. Any replica passes a
    /// read on to the tail, and the head checks a write's term itself.
    fn accepts(&self, _: &ReplicaContext, _: &Header) -> bool {
        true
    }

    fn on_message(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        let header = message.header;
        match header.op {
            wire::READ | PassedRead::OP => return self.read(now, context, header, out),
            wire::WRITE => self.write(now, context, message, out),
            Forward::OP => self.on_forward(now, message, out),
            Probe::OP => self.on_probe(message.from, Probe::read(header), out),
            Status::OP | Ack::OP => {
                if let Some(sender) = &mut self.sender {
                    self.resent += sender.on_status(message, out);
                }
            }
            _ => {}
        }
        self.confirm(out);
        self.reads.serve_waiting(self.is_caught_up(), out);
    }

    fn on_tick(&mut self, now: Nanos, _: &ReplicaContext, out: &mut Effects) {
        if let Some(sender) = &mut self.sender {
            sender.probe(now, out);
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.sender.as_ref()?.next_probe()
    }

    fn is_settled(&self, context: &ReplicaContext) -> bool {
        if context.is_joining() {
            self.progress != Progress::AwaitingProbe
        } else {
            self.is_caught_up()
        }
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let mut counters = vec![
            ("writes_applied", self.writes),
            ("writes_resent", self.resent),
        ];
        if IS_CRAQ {
            counters.push(("dirty_reads", self.dirty_reads));
            counters.push(("clean_reads", self.clean_reads));
        }
        counters
    }
}

impl<const IS_CRAQ: bool> StateTransfer for Chain<IS_CRAQ> {
    fn versions(&self) -> &KeyVersions {
        &self.versions
    }

    fn sources(&self, context: &ReplicaContext) -> Vec<NodeId> {
        context.last_member_if_joining()
    }

    fn offer(&self, _: &ReplicaContext, _: NodeId) -> Vec<Key> {
        self.versions().keys()
    }

    fn on_copied_key(
        &mut self,
        _: Nanos,
        _: &ReplicaContext,
        copy: CopiedKey<'_>,
        out: &mut Effects,
    ) {
        self.versions.merge(copy.key, copy.version, copy.value, out);
    }

    fn on_transfer_done(&mut self, _: &ReplicaContext, _: &mut Effects) {}
}
