//! A replica at any place in the chain.
//!
//! A joiner follows the tail, which goes on serving. Once promoted, the joiner serves only when it
//! has applied all that its predecessor had when that one stopped.

use zerocopy::FromBytes;

use crate::duplicate_filter::DuplicateFilter;
use crate::link::{
    ACK, FORWARD, HANDED_OVER, PROBE, Peer, Receiver, STATUS, Sender, Stamp, WINDOW, Write,
};
use crate::membership::{Replica, ReplicaContext};
use crate::ordered::{CommittedState, OrdersWrites, PASSED_READ, Reads, ServesReads};
use crate::versions::{KeyVersions, Version};
use crate::wire::{self, Header};
use crate::{Effects, Key, Message, Nanos, NodeId};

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
                return out.send_stored(header.requester(), &header.with_op(wire::READ_REPLY));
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
            let answers = is_last && header.flags & ANSWERED == 0;
            self.versions.apply(
                &header.with_op(stamp.reply),
                self.version,
                value,
                answers,
                out,
            );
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

    fn forwarded(
        &mut self,
        now: Nanos,
        Message { from, header, body }: Message<'_>,
        out: &mut Effects,
    ) -> Option<()> {
        let (stamp, value) = Stamp::read_from_prefix(body).ok()?;
        let sender = Peer {
            node: from,
            link: stamp.link.get(),
        };
        let committed = self.committed();
        let caught_up = self.is_caught_up();
        let receiver = self
            .receiver
            .as_mut()
            .filter(|receiver| receiver.predecessor == sender)?;
        match stamp.position.get().saturating_sub(self.applied) {
            _ if self.progress == Progress::Unplaced => {}
            0 => {}
            1 => {
                self.apply(now, *header, stamp, value, out);
                while let Some(next) = self.receiver.as_mut()?.take(self.applied + 1) {
                    self.apply(now, next.header, next.stamp, &next.value, out);
                }
            }
            _ => {
                let missing = receiver.hold(
                    self.applied,
                    Write {
                        header: *header,
                        stamp,
                        value: value.into(),
                    },
                );
                if !missing.is_empty() {
                    receiver.report(STATUS, committed, 0, caught_up, &missing, out);
                }
            }
        }
        Some(())
    }

    fn probed(&mut self, from: NodeId, probe: &Header, out: &mut Effects) {
        let sender = Peer {
            node: from,
            link: probe.term.get(),
        };
        let Some(receiver) = self
            .receiver
            .as_ref()
            .filter(|receiver| receiver.predecessor == sender)
        else {
            return;
        };
        if self.progress == Progress::Unplaced {
            self.progress = Progress::Following;
            self.applied = probe.slot.get();
            self.confirmed = probe.slot.get();
        }
        if self.progress == Progress::Following && probe.flags & HANDED_OVER != 0 {
            self.progress = Progress::Until(probe.seq.get());
        }
        let missing = receiver.missing(self.applied, probe.seq.get());
        receiver.report(
            STATUS,
            self.committed(),
            probe.request.get(),
            self.is_caught_up(),
            &missing,
            out,
        );
    }
}

/// A swap goes unanswered, since the value that it replaced is gone.
fn answer_late(header: &Header, stamp: &Stamp, out: &mut Effects) {
    if header.flags & ANSWERED == 0 && !header.swaps() {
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

    fn receive(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        let Message { from, header, body } = message;
        match header.op {
            wire::READ | PASSED_READ => return self.read(now, context, header, out),
            wire::WRITE => self.write(now, context, message, out),
            FORWARD => drop(self.forwarded(now, message, out)),
            PROBE => self.probed(from, header, out),
            STATUS | ACK => {
                self.resent += self
                    .sender
                    .as_mut()
                    .map_or(0, |sender| sender.status(from, header, body, out))
            }
            _ => {}
        }
        let (op, every) = if APPORTIONS {
            (ACK, 1)
        } else {
            (STATUS, CONFIRM_EVERY)
        };
        if let Some(receiver) = self
            .receiver
            .as_ref()
            .filter(|_| self.committed() >= self.confirmed + every)
        {
            self.confirmed = self.committed();
            receiver.report(op, self.confirmed, 0, self.is_caught_up(), &[], out);
        }
        self.reads.serve_early(self.is_caught_up(), context, out);
    }

    fn versions(&self) -> &KeyVersions {
        &self.versions
    }

    fn merge(
        &mut self,
        _: Nanos,
        _: &ReplicaContext,
        (key, version, value): (Key, Version, &[u8]),
        out: &mut Effects,
    ) {
        self.versions.merge(key, version, value, out);
    }

    fn tick(&mut self, now: Nanos, _: &ReplicaContext, out: &mut Effects) {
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
