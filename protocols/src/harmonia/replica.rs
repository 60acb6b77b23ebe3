//! What Harmonia asks of a replica (its paper's §8): to take writes only in the switch's order, and
//! to serve a fast read only if what it has of the key is committed.

use super::{FAST_READ, FLUSH, FLUSHED};
use crate::ledger::{self, Ledger, Version};
use crate::membership::{Replica, Seat};
use crate::ordered::Ordered;
use crate::wire::{self, Header};
use crate::{Effects, Key, Message, Nanos, NodeId};

pub(super) struct Harmonia<R> {
    inner: R,
    reads_passed: u64,
    out_of_order: u64,
}

impl<R: Ordered> Harmonia<R> {
    fn write(
        &mut self,
        now: Nanos,
        seat: &Seat,
        Message { header, body, .. }: Message<'_>,
        out: &mut Effects,
    ) {
        let is_flush = header.op == FLUSH;
        if !self.inner.takes(seat, header) || !(is_flush || self.inner.admit(header)) {
            return;
        }
        let version = ledger::version(seat.view.epoch, header.seq.get());
        let in_order = header.seq != 0 && version > self.inner.last_version();
        if in_order && !self.inner.is_full() {
            let op = if is_flush { FLUSHED } else { wire::WRITE_REPLY };
            self.inner.start(now, Header { op, term: seat.view.epoch.into(), ..*header }, version, body, out);
        } else if !is_flush {
            self.out_of_order += u64::from(!in_order);
            out.send(header.requester(), &header.with_op(wire::REFUSED), &[]);
        }
    }

    fn fast_read(&mut self, seat: &Seat, header: &Header, out: &mut Effects) {
        let committed = ledger::version(header.term.get(), header.seq.get());
        if self.inner.is_caught_up() && self.ledger().get(header.key.get()) <= committed {
            out.send_stored(header.requester(), &header.with_op(wire::READ_REPLY));
        } else {
            self.reads_passed += 1;
            self.inner.read(seat, header, out);
        }
    }
}

impl<R: Ordered> Replica for Harmonia<R> {
    fn new(seat: &Seat) -> Self {
        Self { inner: R::new(seat), reads_passed: 0, out_of_order: 0 }
    }

    fn adopt(&mut self, now: Nanos, seat: &Seat, out: &mut Effects) {
        self.inner.adopt(now, seat, out);
    }

    fn receive(&mut self, now: Nanos, seat: &Seat, message: Message<'_>, out: &mut Effects) {
        match message.header.op {
            FAST_READ => self.fast_read(seat, message.header, out),
            wire::WRITE | FLUSH => self.write(now, seat, message, out),
            _ => self.inner.receive(now, seat, message, out),
        }
    }

    fn ledger(&self) -> &Ledger {
        self.inner.ledger()
    }

    fn merge(&mut self, now: Nanos, seat: &Seat, item: (Key, Version, &[u8]), out: &mut Effects) {
        self.inner.merge(now, seat, item, out);
    }

    fn tick(&mut self, now: Nanos, seat: &Seat, out: &mut Effects) {
        self.inner.tick(now, seat, out);
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.inner.next_tick()
    }

    fn donor(members: &[u16]) -> Option<&u16> {
        R::donor(members)
    }

    fn copied(&mut self, seat: &Seat, out: &mut Effects) {
        self.inner.copied(seat, out);
    }

    fn sources(&self, seat: &Seat) -> Vec<NodeId> {
        self.inner.sources(seat)
    }

    fn offer(&self, seat: &Seat) -> Vec<Key> {
        self.inner.offer(seat)
    }

    fn is_settled(&self, seat: &Seat) -> bool {
        self.inner.is_settled(seat)
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let own = [("fast_reads_declined", self.reads_passed), ("writes_out_of_order", self.out_of_order)];
        self.inner.counters().into_iter().chain(own).collect()
    }
}
