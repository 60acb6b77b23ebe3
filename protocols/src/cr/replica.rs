//! A replica at any place in the chain.
//!
//! A joiner follows the tail, which goes on serving. Once promoted, the joiner serves only when it
//! has applied all that its predecessor had when that one stopped.

use zerocopy::FromBytes;

use super::link::{Peer, Receiver, Sender, WINDOW, Write};
use super::{ANSWERED, FORWARD, HANDED_OVER, PASSED_READ, PROBE, STATUS, Stamp};
use crate::admission::Admission;
use crate::ledger::{Ledger, Version};
use crate::membership::{Replica, Seat};
use crate::wire::{self, Header};
use crate::{Effects, Key, Message, Nanos, NodeId};

/// Probes in one timeout, so that a lost write has several chances.
const PROBES_PER_TIMEOUT: Nanos = 10;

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

pub(crate) struct Chain {
    ledger: Ledger,
    admission: Admission,
    /// None at the head.
    receiver: Option<Receiver>,
    /// None at the end.
    sender: Option<Sender>,
    /// None at the tail itself.
    tail: Option<NodeId>,
    progress: Progress,
    /// Reads that came to a new tail before it had caught up.
    early_reads: Vec<Header>,
    applied: u32,
    /// Of the last write applied.
    version: Version,
    /// The last `committed` that the predecessor was told unasked.
    confirmed: u32,
    writes: u64,
    resent: u64,
}

impl Chain {
    /// Whether it has every committed write.
    pub fn is_caught_up(&self) -> bool {
        matches!(self.progress, Progress::Until(last) if self.applied >= last)
    }

    pub fn last_version(&self) -> Version {
        self.version
    }

    /// Whether this is the head, and the request was meant for this life of it.
    pub fn takes(&self, seat: &Seat, header: &Header) -> bool {
        self.receiver.is_none() && self.is_caught_up() && header.term == seat.term
    }

    /// Whether the request is not a copy of an earlier one.
    pub fn admit(&mut self, header: &Header) -> bool {
        self.admission.admit(header)
    }

    pub fn is_full(&self) -> bool {
        self.sender.as_ref().is_some_and(Sender::is_full)
    }

    /// Starts a write at the head. `header` is the reply that the tail will send.
    pub fn start(&mut self, now: Nanos, header: Header, version: Version, value: &[u8], out: &mut Effects) {
        let position = (self.applied + 1).into();
        let stamp = Stamp { link: 0.into(), position, version: version.into(), reply: header.op };
        self.apply(now, Header { op: FORWARD, flags: 0, ..header }, stamp, value, out);
    }

    /// Serves a read at the tail, or passes it there.
    pub fn read(&mut self, seat: &Seat, header: &Header, out: &mut Effects) {
        match self.tail {
            None if self.is_caught_up() => {
                out.send_stored(header.requester(), &header.with_op(wire::READ_REPLY))
            }
            // Only once, since two replicas may each take the other for the tail.
            Some(tail) if header.op != PASSED_READ => out.send(tail, &header.with_op(PASSED_READ), &[]),
            _ if !self.is_caught_up() && self.early_reads.len() < seat.cluster.queue => {
                self.early_reads.push(*header);
            }
            _ => {}
        }
    }

    fn committed(&self) -> u32 {
        self.sender.as_ref().map_or(self.applied, |sender| sender.committed)
    }

    fn apply(&mut self, now: Nanos, mut header: Header, stamp: Stamp, value: &[u8], out: &mut Effects) {
        (self.applied, self.version) = (self.applied + 1, stamp.version.get());
        // A write of no key only takes a place in the order.
        if header.key != 0 {
            self.ledger.merge(header.key.get(), self.version, value, out);
            self.writes += 1;
        }
        if self.tail.is_none() || self.sender.is_none() {
            answer(&mut header, &stamp, out);
        }
        if let Some(sender) = &mut self.sender {
            sender.send(now, Write { header, stamp, value: value.into() }, out);
        }
    }

    fn forwarded(
        &mut self,
        now: Nanos,
        Message { from, header, body }: Message<'_>,
        out: &mut Effects,
    ) -> Option<()> {
        let (stamp, value) = Stamp::read_from_prefix(body).ok()?;
        let (sender, committed, caught_up) =
            (Peer { node: from, link: stamp.link.get() }, self.committed(), self.is_caught_up());
        let receiver = self.receiver.as_mut().filter(|receiver| receiver.predecessor == sender)?;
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
                let missing =
                    receiver.hold(self.applied, Write { header: *header, stamp, value: value.into() });
                if !missing.is_empty() {
                    receiver.report(committed, 0, caught_up, &missing, out);
                }
            }
        }
        Some(())
    }

    fn probed(&mut self, from: NodeId, probe: &Header, out: &mut Effects) {
        let sender = Peer { node: from, link: probe.term.get() };
        let Some(receiver) = self.receiver.as_ref().filter(|receiver| receiver.predecessor == sender) else {
            return;
        };
        if self.progress == Progress::Unplaced {
            (self.progress, self.applied, self.confirmed) =
                (Progress::Following, probe.slot.get(), probe.slot.get());
        }
        if self.progress == Progress::Following && probe.flags & HANDED_OVER != 0 {
            self.progress = Progress::Until(probe.seq.get());
        }
        let missing = receiver.missing(self.applied, probe.seq.get());
        receiver.report(self.committed(), probe.request.get(), self.is_caught_up(), &missing, out);
    }

    fn serve_early_reads(&mut self, seat: &Seat, out: &mut Effects) {
        if !self.early_reads.is_empty() && self.tail.is_none() && self.is_caught_up() {
            std::mem::take(&mut self.early_reads).iter().for_each(|header| self.read(seat, header, out));
        }
    }
}

fn answer(header: &mut Header, stamp: &Stamp, out: &mut Effects) {
    if header.flags & ANSWERED == 0 {
        out.send(header.requester(), &header.with_op(stamp.reply), &[]);
        header.flags |= ANSWERED;
    }
}

impl Replica for Chain {
    fn new(seat: &Seat) -> Self {
        Self {
            ledger: Ledger::default(),
            admission: Admission::default(),
            receiver: None,
            sender: None,
            tail: None,
            progress: if seat.is_joining() { Progress::Unplaced } else { Progress::Until(0) },
            early_reads: Vec::new(),
            applied: 0,
            version: 0,
            confirmed: 0,
            writes: 0,
            resent: 0,
        }
    }

    fn adopt(&mut self, now: Nanos, seat: &Seat, out: &mut Effects) {
        let Seat { cluster, view, index, group, .. } = seat;
        let peer = |other: u16| Peer {
            node: cluster.replica(other),
            link: view.since(other).max(view.since(*index)),
        };
        let chain = view.replicas(*group);
        let mut sides = chain.split(|replica| replica == index);
        let before = sides.next().and_then(<[u16]>::last).copied().map(peer);
        let after = sides.next().and_then(<[u16]>::first).copied();

        self.tail =
            view.members(*group).last().filter(|tail| *tail != index).map(|tail| cluster.replica(*tail));
        if before != self.receiver.as_ref().map(|receiver| receiver.predecessor) {
            self.receiver = before.map(Receiver::new);
        }
        if let Some(next) = after {
            let interval = cluster.timeout.div_ceil(PROBES_PER_TIMEOUT);
            let sender = self.sender.get_or_insert_with(|| Sender::new(peer(next), self.applied, interval));
            sender.link(now, peer(next), view.joiner != Some(next), out);
        } else {
            // What was on its way to the old tail is committed now.
            for Write { mut header, stamp, .. } in self.sender.take().into_iter().flat_map(Sender::into_log) {
                answer(&mut header, &stamp, out);
            }
        }
        self.serve_early_reads(seat, out);
    }

    fn receive(&mut self, now: Nanos, seat: &Seat, message: Message<'_>, out: &mut Effects) {
        let Message { from, header, body } = message;
        match header.op {
            wire::READ | PASSED_READ => return self.read(seat, header, out),
            wire::WRITE if self.takes(seat, header) && self.admit(header) => match self.is_full() {
                true => out.send(header.requester(), &header.with_op(wire::REFUSED), &[]),
                false => self.start(
                    now,
                    header.with_op(wire::WRITE_REPLY),
                    Version::from(self.applied) + 1,
                    body,
                    out,
                ),
            },
            FORWARD => drop(self.forwarded(now, message, out)),
            PROBE => self.probed(from, header, out),
            STATUS => {
                self.resent += self.sender.as_mut().map_or(0, |sender| sender.status(from, header, body, out))
            }
            _ => {}
        }
        if let Some(receiver) =
            self.receiver.as_ref().filter(|_| self.committed() >= self.confirmed + CONFIRM_EVERY)
        {
            self.confirmed = self.committed();
            receiver.report(self.confirmed, 0, self.is_caught_up(), &[], out);
        }
        self.serve_early_reads(seat, out);
    }

    fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    fn merge(&mut self, _: Nanos, _: &Seat, (key, version, value): (Key, Version, &[u8]), out: &mut Effects) {
        self.ledger.merge(key, version, value, out);
    }

    fn tick(&mut self, now: Nanos, _: &Seat, out: &mut Effects) {
        if let Some(sender) = &mut self.sender {
            sender.probe(now, out);
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.sender.as_ref()?.next_probe()
    }

    fn is_settled(&self, seat: &Seat) -> bool {
        if seat.is_joining() { self.progress != Progress::Unplaced } else { self.is_caught_up() }
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("writes_applied", self.writes), ("writes_resent", self.resent)]
    }
}
