//! A replica at any place in the chain.
//!
//! A joiner follows the tail, which goes on serving. Once promoted, the joiner serves only when it
//! has applied all that its predecessor had when that one stopped.

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId};
use netlr_kit::{
    CopiedKey, DuplicateFilter, KeyVersions, Replica, ReplicaContext, StateTransfer, Version,
};

use crate::link::{Ack, Forward, Peer, Probe, Receiver, Sender, Stamp, Status, WINDOW, Write};
use crate::ordered::{CommittedState, OrdersWrites, PassedRead, Reads, ServesReads};

/// A flag of a write: the tail has answered it, and it goes on only to a joiner.
const ANSWERED: u8 = 4;

/// Probes alone would let the window, and so the timeout, bound the rate of writes.
const CONFIRM_EVERY: u32 = WINDOW / 32;

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    /// A joiner that has had no probe yet, and so does not know where the log starts.
    Unplaced,
    Following,
    /// It has caught up once it has applied this write.
    Until(u32),
}

/// If it `APPORTIONS`, it is CRAQ's.
pub(crate) struct Chain<const APPORTIONS: bool> {
    versions: KeyVersions,
    duplicates: DuplicateFilter,
    /// None at the head.
    receiver: Option<Receiver>,
    /// None at the end.
    sender: Option<Sender>,
    reads: Reads,
    progress: Progress,
    applied: u32,
    /// Of the last write applied.
    version: Version,
    /// The last `committed` that the predecessor was told unasked.
    confirmed: u32,
    writes: u64,
    resent: u64,
    /// Reads of dirty keys, and of clean ones.
    apportioned: [u64; 2],
}

impl<const APPORTIONS: bool> OrdersWrites for Chain<APPORTIONS> {
    fn takes<'a>(&self, context: &ReplicaContext, write: Message<'a>) -> Option<&'a [u8]> {
        (self.receiver.is_none() && self.is_caught_up() && write.header.term == context.term)
            .then_some(write.body)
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

    fn start(
        &mut self,
        now: Nanos,
        _: &ReplicaContext,
        (reply, version): (Header, Version),
        value: &[u8],
        out: &mut Effects,
    ) {
        let (header, stamp) = Write::open(reply, version);
        self.apply(
            now,
            header,
            Stamp {
                position: (self.applied + 1).into(),
                ..stamp
            },
            value,
            out,
        );
    }
}

impl<const APPORTIONS: bool> ServesReads for Chain<APPORTIONS> {
    fn committed_state(&self) -> CommittedState {
        if self.is_caught_up() {
            CommittedState::All
        } else {
            CommittedState::Unknown
        }
    }

    fn read(&mut self, _: Nanos, context: &ReplicaContext, header: &Header, out: &mut Effects) {
        if APPORTIONS && header.op == wire::READ {
            // A write's version is its position.
            let committed = Version::from(self.committed());
            let is_clean = self.is_caught_up() && self.versions.get(header.key.get()) <= committed;
            self.apportioned[usize::from(is_clean)] += 1;
            if is_clean {
                return out.answer_read(header);
            }
        }
        self.reads.take(self.is_caught_up(), context, header, out);
    }
}

impl<const APPORTIONS: bool> Chain<APPORTIONS> {
    fn is_caught_up(&self) -> bool {
        matches!(self.progress, Progress::Until(last) if self.applied >= last)
    }

    fn committed(&self) -> u32 {
        self.sender
            .as_ref()
            .map_or(self.applied, |sender| sender.committed)
    }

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
        let is_last = self.reads.server.is_none() || self.sender.is_none();
        if stamp.reply == wire::WRITE_REPLY {
            if is_last && header.flags & ANSWERED == 0 {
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
        } else if is_last {
            answer_late(&header, &stamp, out);
        }
        header.flags |= if is_last { ANSWERED } else { 0 };
        if let Some(sender) = &mut self.sender {
            sender.send(
                now,
                Write {
                    header,
                    stamp,
                    value: value.into(),
                },
                out,
            );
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
            || self.progress == Progress::Unplaced
        {
            return;
        }
        match stamp.position.get().saturating_sub(self.applied) {
            0 => {}
            1 => {
                self.apply(now, *message.header, stamp, value, out);
                while let Some(next) = self.next_held_write() {
                    self.apply(now, next.header, next.stamp, &next.value, out);
                }
            }
            _ => {
                let write = Write {
                    header: *message.header,
                    stamp,
                    value: value.into(),
                };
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
        if self.progress == Progress::Unplaced {
            self.progress = Progress::Following;
            self.applied = probe.committed;
            self.confirmed = probe.committed;
        }
        if self.progress == Progress::Following && probe.has_handed_over {
            self.progress = Progress::Until(probe.end);
        }
        let status = Status {
            probe: probe.number,
            is_behind: !self.is_caught_up(),
            ..receiver.status(self.committed())
        };
        receiver.send_status(status, &receiver.missing(self.applied, probe.end), out);
    }

    /// Tells the predecessor what is committed: after each write in CRAQ, and else now and then.
    fn confirm(&mut self, out: &mut Effects) {
        let Some(receiver) = &self.receiver else {
            return;
        };
        let every = if APPORTIONS { 1 } else { CONFIRM_EVERY };
        if self.committed() < self.confirmed + every {
            return;
        }
        self.confirmed = self.committed();
        let status = Status {
            is_behind: !self.is_caught_up(),
            ..receiver.status(self.confirmed)
        };
        if APPORTIONS {
            receiver.send_ack(status, out);
        } else {
            receiver.send_status(status, &[], out);
        }
    }
}

/// A swap goes unanswered, since the value that it replaced is gone.
fn answer_late(header: &Header, stamp: &Stamp, out: &mut Effects) {
    if header.flags & ANSWERED == 0 && stamp.has_client() && !header.swaps() {
        out.send(header.requester(), &header.with_op(stamp.reply), &[]);
    }
}

impl<const APPORTIONS: bool> Replica for Chain<APPORTIONS> {
    fn new(context: &ReplicaContext) -> Self {
        Self {
            versions: KeyVersions::default(),
            duplicates: DuplicateFilter::default(),
            receiver: None,
            sender: None,
            reads: Reads::default(),
            progress: if context.is_joining() {
                Progress::Unplaced
            } else {
                Progress::Until(0)
            },
            applied: 0,
            version: 0,
            confirmed: 0,
            writes: 0,
            resent: 0,
            apportioned: [0; 2],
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
        let before = sides.next().and_then(<[u16]>::last).copied().map(peer);
        let after = sides.next().and_then(<[u16]>::first).copied();

        self.reads.server = view
            .members(*group)
            .last()
            .filter(|tail| *tail != index)
            .map(|tail| cluster.replica(*tail));
        if before != self.receiver.as_ref().map(|receiver| receiver.predecessor) {
            self.receiver = before.map(Receiver::new);
        }
        if let Some(next) = after {
            let sender = self
                .sender
                .get_or_insert_with(|| Sender::new(peer(next), self.applied, cluster));
            sender.link(now, peer(next), view.joiner != Some(next), out);
        } else {
            // What was on its way to the old tail is committed now.
            for Write { header, stamp, .. } in
                self.sender.take().into_iter().flat_map(Sender::into_log)
            {
                answer_late(&header, &stamp, out);
            }
        }
        self.reads.serve_early(self.is_caught_up(), context, out);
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
        self.reads.serve_early(self.is_caught_up(), context, out);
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
            self.progress != Progress::Unplaced
        } else {
            self.is_caught_up()
        }
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let reads = ["dirty_reads", "clean_reads"]
            .into_iter()
            .zip(self.apportioned)
            .filter(|_| APPORTIONS);
        [
            ("writes_applied", self.writes),
            ("writes_resent", self.resent),
        ]
        .into_iter()
        .chain(reads)
        .collect()
    }
}

impl<const APPORTIONS: bool> StateTransfer for Chain<APPORTIONS> {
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
