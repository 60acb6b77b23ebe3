//! A node's gets and puts, within a view that has been reconciled.

use super::locks::Locks;
use super::primary::{Context, Primary, quorum_version};
use super::{ABORT, COMMIT, COMMITTED, PREPARE, PREPARED, Replication};
use crate::admission::Admission;
use crate::membership::transfer;
use crate::ordered::PASSED_READ;
use crate::wire::{self, Header};
use crate::{Effects, Message, Role, ledger};

/// Nodes that are in different views may each take the other for the primary.
const MOST_HOPS: u8 = 6;

pub(super) struct Requests<const IN_NETWORK: bool> {
    pub replication: Replication,
    pub counts: Counts,
    admission: Admission,
    primary: Primary,
    locks: Locks,
}

#[derive(Default)]
pub(super) struct Counts {
    pub stalled: u64,
    pub passed: u64,
    pub as_handoff: u64,
    pub finished: u64,
    pub overflowed: u64,
}

fn to_primary(cx: &mut Context<'_>, header: &Header, body: &[u8]) {
    let primary = cx
        .shelf
        .of(cx.seat, header.key.get())
        .holders
        .primary()
        .filter(|node| *node != cx.seat.index);
    primary
        .into_iter()
        .for_each(|node| cx.out.send(cx.seat.cluster.replica(node), header, body));
}

fn serve(get: &Header, out: &mut Effects) {
    out.send_stored(get.requester(), &get.with_op(wire::READ_REPLY));
}

impl<const IN_NETWORK: bool> Requests<IN_NETWORK> {
    pub fn new(replication: Replication) -> Self {
        let primary = Primary::new(replication, IN_NETWORK);
        Self {
            replication,
            counts: Counts::default(),
            admission: Admission::default(),
            primary,
            locks: Locks::default(),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.primary.is_idle() && self.locks.is_empty()
    }

    pub fn end_view(&mut self) -> Locks {
        self.primary = Primary::new(self.replication, IN_NETWORK);
        std::mem::take(&mut self.locks)
    }

    /// The primary aborts a put that it is told of and has given up.
    pub fn sweep(&mut self, cx: &mut Context<'_>) {
        self.primary.sweep(cx);
        let now = cx.now;
        let patience = transfer::patience(&cx.seat.cluster);
        for put in self.locks.puts().filter(|put| now >= put.told + patience) {
            put.told = now;
            to_primary(cx, &put.header.with_op(PREPARED), &[]);
        }
    }

    pub fn get(&mut self, cx: &mut Context<'_>, header: &Header) {
        let seat = cx.seat;
        let key = header.key.get();
        let holders = &cx.shelf.of(seat, key).holders;
        let may_serve = match self.replication {
            Replication::PrimaryOnly => holders.primary() == Some(seat.index),
            Replication::TwoPhase => cx.shelf.has(seat, key),
            Replication::Quorum(_) => holders.own().contains(&seat.index),
        };
        self.counts.as_handoff += u64::from(may_serve && !holders.own().contains(&seat.index));
        if !may_serve {
            self.counts.passed += 1;
            if header.hops < MOST_HOPS {
                to_primary(cx, &header.with_op(PASSED_READ), &[]);
            }
        } else if !self.locks.is_locked(key) {
            serve(header, cx.out);
        } else if self.locks.waiting() < seat.cluster.queue {
            self.counts.stalled += 1;
            self.locks.wait(header);
        } else {
            self.counts.overflowed += 1;
        }
    }

    fn as_primary(&mut self, cx: &mut Context<'_>, Message { from, header, body }: Message<'_>) {
        if matches!(header.op, wire::WRITE | PREPARED) && self.admission.admit(header) {
            self.primary.admit(cx, header);
        }
        match (header.op, cx.seat.cluster.role(from)) {
            (wire::WRITE, _) => self.primary.value(cx, header, body),
            (PREPARED | COMMITTED, Role::Replica(secondary)) => {
                self.primary.answered(cx, secondary, header)
            }
            _ => {}
        }
    }

    fn as_secondary(&mut self, cx: &mut Context<'_>, Message { header, body, .. }: Message<'_>) {
        let key = header.key.get();
        let number = header.seq.get();
        let version = ledger::version(cx.seat.view.number, number);
        match (header.op, self.replication) {
            (wire::WRITE | PREPARE, Replication::TwoPhase) => {
                if self.admission.admit(header) {
                    self.locks.lock(cx.now, header, body);
                }
                if self.locks.holds(header) {
                    to_primary(cx, &header.with_op(PREPARED), &[]);
                }
            }
            (PREPARE, Replication::PrimaryOnly) => {
                cx.shelf.ledger.merge(key, version, body, cx.out);
                cx.shelf.note_stable(cx.seat, key, header.slot.get());
                to_primary(cx, &header.with_op(PREPARED), &[]);
            }
            (PREPARE, Replication::Quorum(_)) => {
                cx.shelf
                    .ledger
                    .merge(key, quorum_version(header), body, cx.out);
                to_primary(cx, &header.with_op(PREPARED), &[]);
            }
            (COMMIT | ABORT, Replication::TwoPhase) => {
                if let Some((value, gets)) = self.locks.unlock(header) {
                    if header.op == COMMIT && number != 0 {
                        cx.shelf.ledger.merge(key, version, &value, cx.out);
                    }
                    gets.iter().for_each(|get| serve(get, cx.out));
                }
                if header.op == COMMIT {
                    cx.shelf.note_stable(cx.seat, key, header.slot.get());
                    to_primary(cx, &header.with_op(COMMITTED), &[]);
                }
            }
            _ => {}
        }
    }

    pub fn put(
        &mut self,
        cx: &mut Context<'_>,
        message @ Message { header, body, .. }: Message<'_>,
    ) {
        let key = header.key.get();
        let index = cx.seat.index;
        let holders = &cx.shelf.of(cx.seat, key).holders;
        let is_primary = holders.primary() == Some(index);
        let is_holder = holders.all.contains(&index);
        match (header.op, self.replication) {
            (wire::WRITE, _) if !IN_NETWORK && !is_primary => to_primary(cx, header, body),
            _ if !is_holder => {}
            // Each node answers for itself, and the client counts.
            (wire::WRITE, Replication::Quorum(size)) if IN_NETWORK => {
                let needed = size.min(holders.all.len() as u16);
                cx.shelf
                    .ledger
                    .merge(key, quorum_version(header), body, cx.out);
                cx.out.send(
                    header.requester(),
                    &Header {
                        op: wire::WRITE_REPLY,
                        extra: needed.into(),
                        ..*header
                    },
                    &[],
                );
            }
            _ if is_primary => self.as_primary(cx, message),
            _ => self.as_secondary(cx, message),
        }
    }
}
