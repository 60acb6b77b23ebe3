//! What Harmonia asks of a replica (its paper's §8): to take writes only in the switch's order, and
//! to serve a fast read only if what it has of the key is committed.

use super::{FAST_READ, FLUSH, FLUSHED};
use crate::cr::Chain;
use crate::ledger::{self, Ledger, Version};
use crate::membership::{Replica, Seat};
use crate::wire::{self, Header};
use crate::{Effects, Key, Message, Nanos};

pub(super) struct Harmonia {
    chain: Chain,
    reads_passed: u64,
    out_of_order: u64,
}

impl Harmonia {
    fn write(
        &mut self,
        now: Nanos,
        seat: &Seat,
        Message { header, body, .. }: Message<'_>,
        out: &mut Effects,
    ) {
        let is_flush = header.op == FLUSH;
        if !self.chain.takes(seat, header) || !(is_flush || self.chain.admit(header)) {
            return;
        }
        let version = ledger::version(seat.view.epoch, header.seq.get());
        let in_order = header.seq != 0 && version > self.chain.last_version();
        if in_order && !self.chain.is_full() {
            let op = if is_flush { FLUSHED } else { wire::WRITE_REPLY };
            self.chain.start(now, Header { op, term: seat.view.epoch.into(), ..*header }, version, body, out);
        } else if !is_flush {
            self.out_of_order += u64::from(!in_order);
            out.send(header.requester(), &header.with_op(wire::REFUSED), &[]);
        }
    }

    fn fast_read(&mut self, seat: &Seat, header: &Header, out: &mut Effects) {
        let committed = ledger::version(header.term.get(), header.seq.get());
        if self.chain.is_caught_up() && self.ledger().get(header.key.get()) <= committed {
            out.send_stored(header.requester(), &header.with_op(wire::READ_REPLY));
        } else {
            self.reads_passed += 1;
            self.chain.read(seat, header, out);
        }
    }
}

impl Replica for Harmonia {
    fn new(seat: &Seat) -> Self {
        Self { chain: Chain::new(seat), reads_passed: 0, out_of_order: 0 }
    }

    fn adopt(&mut self, now: Nanos, seat: &Seat, out: &mut Effects) {
        self.chain.adopt(now, seat, out);
    }

    fn receive(&mut self, now: Nanos, seat: &Seat, message: Message<'_>, out: &mut Effects) {
        match message.header.op {
            FAST_READ => self.fast_read(seat, message.header, out),
            wire::WRITE | FLUSH => self.write(now, seat, message, out),
            _ => self.chain.receive(now, seat, message, out),
        }
    }

    fn ledger(&self) -> &Ledger {
        self.chain.ledger()
    }

    fn merge(&mut self, now: Nanos, seat: &Seat, item: (Key, Version, &[u8]), out: &mut Effects) {
        self.chain.merge(now, seat, item, out);
    }

    fn tick(&mut self, now: Nanos, seat: &Seat, out: &mut Effects) {
        self.chain.tick(now, seat, out);
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.chain.next_tick()
    }

    fn is_settled(&self, seat: &Seat) -> bool {
        self.chain.is_settled(seat)
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let own = [("fast_reads_declined", self.reads_passed), ("writes_out_of_order", self.out_of_order)];
        self.chain.counters().into_iter().chain(own).collect()
    }
}
