//! What Harmonia asks of a replica (its paper's §8): to take writes only in the switch's order, and
//! to serve a fast read only if its store is neither ahead of the switch nor behind it.

use super::{COMPLETION, FAST_READ, FIRST_POINT, FLUSH, FLUSHED, with_slots};
use crate::ledger::{self, Ledger, Version};
use crate::membership::{Replica, Seat};
use crate::nopaxos::Nopaxos;
use crate::ordered::{Holding, Ordered, Serves};
use crate::quorum::Entry;
use crate::wire::{self, Header};
use crate::{Effects, Key, Message, Nanos, NodeId};

/// A replica that takes writes with the switch's numbers as their versions.
pub(super) trait Numbered: Serves {
    /// `reply` is the `op` that answers it. Returns false if it came out of order.
    fn numbered(
        &mut self,
        now: Nanos,
        seat: &Seat,
        reply: u8,
        write: Message<'_>,
        out: &mut Effects,
    ) -> bool;
}

impl<R: Ordered> Numbered for R {
    fn numbered(
        &mut self,
        now: Nanos,
        seat: &Seat,
        reply: u8,
        write: Message<'_>,
        out: &mut Effects,
    ) -> bool {
        let header = write.header;
        let is_flush = reply == FLUSHED;
        let Some(value) = self
            .takes(seat, write)
            .filter(|_| is_flush || self.admit(header))
        else {
            return true;
        };
        let version = ledger::version(seat.view.epoch, header.seq.get());
        let in_order = header.seq != 0 && version > self.last_version();
        if in_order && !self.is_full() {
            // With the epoch in it, a reply is also the write's completion.
            let term = if let Holding::Through(_) = self.holding() {
                0
            } else {
                seat.view.epoch
            };
            self.start(
                now,
                seat,
                (
                    Header {
                        op: reply,
                        term: term.into(),
                        ..*header
                    },
                    version,
                ),
                value,
                out,
            );
        } else if !is_flush {
            out.send(header.requester(), &header.with_op(wire::REFUSED), &[]);
        }
        in_order || is_flush
    }
}

/// Its sequencer follows Harmonia's in one pipeline, so the two orders agree.
impl Numbered for Nopaxos {
    fn numbered(
        &mut self,
        now: Nanos,
        seat: &Seat,
        reply: u8,
        write: Message<'_>,
        out: &mut Effects,
    ) -> bool {
        self.log(now, seat, reply, write, out);
        true
    }
}

pub(super) struct Harmonia<R> {
    inner: R,
    reads_passed: u64,
    out_of_order: u64,
}

impl<R: Numbered> Harmonia<R> {
    fn fast_read(&mut self, now: Nanos, seat: &Seat, header: &Header, out: &mut Effects) {
        let committed = ledger::version(header.term.get(), header.seq.get());
        let is_safe = match self.inner.holding() {
            Holding::Unknown => false,
            Holding::All => self.ledger().get(header.key.get()) <= committed,
            // The next switch takes no write while a replica has a lease for this one (§6.3).
            Holding::Through(executed) => {
                header.term == seat.term
                    && now < seat.lease_until
                    && executed.max(ledger::version(1, FIRST_POINT)) >= committed
            }
        };
        if is_safe {
            out.send_stored(header.requester(), &header.with_op(wire::READ_REPLY));
        } else {
            self.reads_passed += 1;
            self.inner.read(now, seat, header, out);
        }
    }

    fn complete(&mut self, seat: &Seat, out: &mut Effects) {
        while let Some(&Entry { reply, version, .. }) = self.inner.next_stable() {
            if version > 0 {
                let term = ledger::epoch_of(version).into();
                let seq = (version as u32).into();
                let header = Header {
                    term,
                    seq,
                    key: reply.key,
                    group: seat.group,
                    ..Header::new(COMPLETION)
                };
                out.send(NodeId::CONTROLLER, &with_slots(&seat.cluster, header), &[]);
            }
        }
    }
}

impl<R: Numbered> Replica for Harmonia<R> {
    const NEEDS_LEASE: bool = R::NEEDS_LEASE;
    const IS_FIXED: bool = R::IS_FIXED;

    fn new(seat: &Seat) -> Self {
        Self {
            inner: R::new(seat),
            reads_passed: 0,
            out_of_order: 0,
        }
    }

    fn adopt(&mut self, now: Nanos, seat: &Seat, out: &mut Effects) {
        self.inner.adopt(now, seat, out);
    }

    fn receive(&mut self, now: Nanos, seat: &Seat, message: Message<'_>, out: &mut Effects) {
        match message.header.op {
            FAST_READ => return self.fast_read(now, seat, message.header, out),
            op @ (wire::WRITE | FLUSH) => {
                let reply = if op == FLUSH {
                    FLUSHED
                } else {
                    wire::WRITE_REPLY
                };
                self.out_of_order +=
                    u64::from(!self.inner.numbered(now, seat, reply, message, out));
            }
            _ => self.inner.receive(now, seat, message, out),
        }
        self.complete(seat, out);
    }

    fn ledger(&self) -> &Ledger {
        self.inner.ledger()
    }

    fn merge(&mut self, now: Nanos, seat: &Seat, item: (Key, Version, &[u8]), out: &mut Effects) {
        self.inner.merge(now, seat, item, out);
    }

    fn tick(&mut self, now: Nanos, seat: &Seat, out: &mut Effects) {
        self.inner.tick(now, seat, out);
        self.complete(seat, out);
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.inner.next_tick()
    }

    fn donors(members: &[u16]) -> &[u16] {
        R::donors(members)
    }

    fn copied(&mut self, seat: &Seat, out: &mut Effects) {
        self.inner.copied(seat, out);
    }

    fn sources(&self, seat: &Seat) -> Vec<NodeId> {
        self.inner.sources(seat)
    }

    fn offer(&self, seat: &Seat, to: NodeId) -> Vec<Key> {
        self.inner.offer(seat, to)
    }

    fn is_settled(&self, seat: &Seat) -> bool {
        self.inner.is_settled(seat)
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let own = [
            ("fast_reads_declined", self.reads_passed),
            ("writes_out_of_order", self.out_of_order),
        ];
        self.inner.counters().into_iter().chain(own).collect()
    }

    fn gauges(&self) -> Vec<(&'static str, u64)> {
        self.inner.gauges()
    }
}
