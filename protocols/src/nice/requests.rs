//! A node's gets and puts, within a view that has been reconciled.

use super::locks::Locks;
use super::primary::{Primary, Step, quorum_version};
use super::{ABORT, COMMIT, COMMITTED, PREPARE, PREPARED, Replication};
use crate::duplicate_filter::DuplicateFilter;
use crate::membership::transfer;
use crate::ordered::PASSED_READ;
use crate::wire::{self, Header};
use crate::{Effects, Message, Role, versions};

/// Nodes that are in different views may each take the other for the primary.
const MOST_HOPS: u8 = 6;

pub(super) struct Requests<const IN_NETWORK: bool> {
    pub replication: Replication,
    pub counts: Counts,
    duplicates: DuplicateFilter,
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

fn to_primary(step: &mut Step<'_>, header: &Header, body: &[u8]) {
    let primary = step
        .partitions
        .of(step.context, header.key.get())
        .holders
        .primary()
        .filter(|node| *node != step.context.index);
    primary.into_iter().for_each(|node| {
        step.out
            .send(step.context.cluster.replica(node), header, body)
    });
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
            duplicates: DuplicateFilter::default(),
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
    pub fn sweep(&mut self, step: &mut Step<'_>) {
        self.primary.sweep(step);
        let now = step.now;
        let retry_interval = transfer::retry_interval(&step.context.cluster);
        for put in self
            .locks
            .puts()
            .filter(|put| now >= put.told + retry_interval)
        {
            put.told = now;
            to_primary(step, &put.header.with_op(PREPARED), &[]);
        }
    }

    pub fn get(&mut self, step: &mut Step<'_>, header: &Header) {
        let context = step.context;
        let key = header.key.get();
        let holders = &step.partitions.of(context, key).holders;
        let may_serve = match self.replication {
            Replication::PrimaryOnly => holders.primary() == Some(context.index),
            Replication::TwoPhase => step.partitions.has(context, key),
            Replication::Quorum(_) => holders.own().contains(&context.index),
        };
        self.counts.as_handoff += u64::from(may_serve && !holders.own().contains(&context.index));
        if !may_serve {
            self.counts.passed += 1;
            if header.hops < MOST_HOPS {
                to_primary(step, &header.with_op(PASSED_READ), &[]);
            }
        } else if !self.locks.is_locked(key) {
            serve(header, step.out);
        } else if self.locks.waiting() < context.cluster.queue {
            self.counts.stalled += 1;
            self.locks.wait(header);
        } else {
            self.counts.overflowed += 1;
        }
    }

    fn as_primary(&mut self, step: &mut Step<'_>, Message { from, header, body }: Message<'_>) {
        if matches!(header.op, wire::WRITE | PREPARED) && self.duplicates.admit(header) {
            self.primary.admit(step, header);
        }
        match (header.op, step.context.cluster.role(from)) {
            (wire::WRITE, _) => self.primary.value(step, header, body),
            (PREPARED | COMMITTED, Role::Replica(secondary)) => {
                self.primary.answered(step, secondary, header)
            }
            _ => {}
        }
    }

    fn as_secondary(&mut self, step: &mut Step<'_>, Message { header, body, .. }: Message<'_>) {
        let key = header.key.get();
        let number = header.seq.get();
        let version = versions::version(step.context.view.number, number);
        match (header.op, self.replication) {
            (wire::WRITE | PREPARE, Replication::TwoPhase) => {
                if self.duplicates.admit(header) {
                    self.locks.lock(step.now, header, body);
                }
                if self.locks.holds(header) {
                    to_primary(step, &header.with_op(PREPARED), &[]);
                }
            }
            (PREPARE, Replication::PrimaryOnly) => {
                step.partitions.versions.merge(key, version, body, step.out);
                step.partitions
                    .note_stable(step.context, key, header.slot.get());
                to_primary(step, &header.with_op(PREPARED), &[]);
            }
            (PREPARE, Replication::Quorum(_)) => {
                step.partitions
                    .versions
                    .merge(key, quorum_version(header), body, step.out);
                to_primary(step, &header.with_op(PREPARED), &[]);
            }
            (COMMIT | ABORT, Replication::TwoPhase) => {
                if let Some((value, gets)) = self.locks.unlock(header) {
                    if header.op == COMMIT && number != 0 {
                        step.partitions
                            .versions
                            .merge(key, version, &value, step.out);
                    }
                    gets.iter().for_each(|get| serve(get, step.out));
                }
                if header.op == COMMIT {
                    step.partitions
                        .note_stable(step.context, key, header.slot.get());
                    to_primary(step, &header.with_op(COMMITTED), &[]);
                }
            }
            _ => {}
        }
    }

    pub fn put(
        &mut self,
        step: &mut Step<'_>,
        message @ Message { header, body, .. }: Message<'_>,
    ) {
        let key = header.key.get();
        let index = step.context.index;
        let holders = &step.partitions.of(step.context, key).holders;
        let is_primary = holders.primary() == Some(index);
        let is_holder = holders.all.contains(&index);
        match (header.op, self.replication) {
            (wire::WRITE, _) if !IN_NETWORK && !is_primary => to_primary(step, header, body),
            _ if !is_holder => {}
            // Each node answers for itself, and the client counts.
            (wire::WRITE, Replication::Quorum(size)) if IN_NETWORK => {
                let needed = size.min(holders.all.len() as u16);
                step.partitions
                    .versions
                    .merge(key, quorum_version(header), body, step.out);
                step.out.send(
                    header.requester(),
                    &Header {
                        op: wire::WRITE_REPLY,
                        extra: needed.into(),
                        ..*header
                    },
                    &[],
                );
            }
            _ if is_primary => self.as_primary(step, message),
            _ => self.as_secondary(step, message),
        }
    }
}
