//! A storage node. It is the primary of some keys and a secondary of others.
//!
//! A put belongs to the view that its client knew. In a new view each node finishes the puts that it has locked,
//! and copies from the others what they may have alone. Nothing is served until all have done so.

use super::primary::Context;
use super::requests::Requests;
use super::shelf::Shelf;
use super::{ABORT, FINISH_PUTS, PREPARE, Replication};
use crate::ledger::{self, Ledger, Version};
use crate::membership::{Replica, Seat, transfer};
use crate::ordered::PASSED_READ;
use crate::wire::{self, Header};
use crate::{Effects, Key, Message, Nanos, NodeId, Role};

/// With `IN_NETWORK`, the switch copies a put to all its nodes.
pub(super) struct Node<const IN_NETWORK: bool> {
    shelf: Shelf,
    requests: Requests<IN_NETWORK>,
    /// The view that the locks belong to.
    view: u32,
    /// What came before its view was reconciled.
    early: Vec<(NodeId, Header, Box<[u8]>)>,
    next_sweep: Option<Nanos>,
}

impl<const IN_NETWORK: bool> Replica for Node<IN_NETWORK> {
    fn new(seat: &Seat) -> Self {
        let requests = Requests::new(Replication::of(&seat.cluster.options));
        Self {
            shelf: Shelf::new(&seat.cluster),
            requests,
            view: 0,
            early: Vec::new(),
            next_sweep: None,
        }
    }

    fn adopt(&mut self, now: Nanos, seat: &Seat, out: &mut Effects) {
        // The primary may have committed any of these, and a get may have seen it. So each ends its view as the
        // last of its key. The nodes may choose differently, and then the copying makes them agree.
        let version = ledger::version(self.view, u32::MAX - u32::from(seat.index));
        for (put, gets) in self.requests.end_view().into_keys() {
            if seat.cluster.option(&FINISH_PUTS) {
                self.shelf
                    .ledger
                    .merge(put.header.key.get(), version, &put.value, out);
                self.requests.counts.finished += 1;
            }
            self.early
                .extend(gets.map(|get| (get.requester(), get, Box::default())));
        }
        self.view = seat.view.number;
        self.shelf.adopt(seat);
        if seat.view.is_reconciled(seat.group) {
            self.reconciled(now, seat, out);
        }
    }

    fn reconciled(&mut self, now: Nanos, seat: &Seat, out: &mut Effects) {
        self.shelf.note_reconciled(seat);
        for (from, header, body) in std::mem::take(&mut self.early)
            .into_iter()
            .filter(|_| now < seat.lease_until)
        {
            out.hops = header.hops;
            self.receive(
                now,
                seat,
                Message {
                    from,
                    header: &header,
                    body: &body,
                },
                out,
            );
        }
    }

    fn receive(&mut self, now: Nanos, seat: &Seat, message: Message<'_>, out: &mut Effects) {
        let Message { from, header, body } = message;
        let is_get = matches!(header.op, wire::READ | PASSED_READ);
        let view = if is_get { self.view } else { header.term.get() };
        if view < self.view || !(is_get || matches!(header.op, wire::WRITE | PREPARE..=ABORT)) {
            return;
        }
        let cx = &mut Context {
            now,
            seat,
            shelf: &mut self.shelf,
            out,
        };
        if view == self.view && seat.view.is_reconciled(seat.group) {
            if is_get {
                self.requests.get(cx, header)
            } else {
                self.requests.put(cx, message)
            }
        } else if self.early.len() < seat.cluster.queue {
            self.early.push((from, *header, body.into()));
        } else {
            self.requests.counts.overflowed += 1;
        }
        if !self.requests.is_idle() {
            self.next_sweep
                .get_or_insert(now + transfer::patience(&seat.cluster));
        }
    }

    fn ledger(&self) -> &Ledger {
        &self.shelf.ledger
    }

    fn merge(
        &mut self,
        _: Nanos,
        _: &Seat,
        (key, version, value): (Key, Version, &[u8]),
        out: &mut Effects,
    ) {
        self.shelf.ledger.merge(key, version, value, out);
    }

    fn tick(&mut self, now: Nanos, seat: &Seat, out: &mut Effects) {
        self.requests.sweep(&mut Context {
            now,
            seat,
            shelf: &mut self.shelf,
            out,
        });
        self.next_sweep =
            (!self.requests.is_idle()).then(|| now + transfer::patience(&seat.cluster).max(1));
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.next_sweep
    }

    fn donors(members: &[u16]) -> &[u16] {
        members
    }

    fn sources(
        &self,
        Seat {
            cluster,
            index,
            group,
            view,
            ..
        }: &Seat,
    ) -> Vec<NodeId> {
        let others = view
            .members(*group)
            .into_iter()
            .filter(|other| other != index && !view.is_reconciled(*group));
        others.map(|other| cluster.replica(other)).collect()
    }

    fn offer(&self, seat: &Seat, to: NodeId) -> Vec<Key> {
        let Role::Replica(to) = seat.cluster.role(to) else {
            return Vec::new();
        };
        self.shelf.offer(
            seat,
            to,
            !matches!(self.requests.replication, Replication::Quorum(_)),
        )
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let counts = &self.requests.counts;
        vec![
            ("reads_stalled", counts.stalled),
            ("reads_passed", counts.passed),
            ("reads_as_handoff", counts.as_handoff),
            ("puts_finished", counts.finished),
            ("dropped_too_many_waiting", counts.overflowed),
        ]
    }
}
