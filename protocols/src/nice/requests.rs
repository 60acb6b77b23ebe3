//! A node's gets and puts, within a view that has been reconciled.

use netlr_api::Message;
use netlr_api::wire::{self, Header};
use netlr_kit::{DuplicateFilter, transfer};

use super::Replication;
use super::locks::Locks;
use super::messages::{
    Abort, Commit, Committed, Numbering, Prepare, Prepared, QuorumPut, quorum_version,
};
use super::primary::{Primary, Step};
use crate::ordered::PassedRead;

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
            to_primary(step, &Prepared {}.over(&put.header), &[]);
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
                to_primary(step, &PassedRead {}.over(header), &[]);
            }
        } else if !self.locks.is_locked(key) {
            step.out.answer_read(header);
        } else if self.locks.waiting() < context.cluster.queue {
            self.counts.stalled += 1;
            self.locks.wait(header);
        } else {
            self.counts.overflowed += 1;
        }
    }

    fn as_primary(&mut self, step: &mut Step<'_>, Message { from, header, body }: Message<'_>) {
        if matches!(header.op, wire::WRITE | Prepared::OP) && self.duplicates.admit(header) {
            self.primary.admit(step, header);
        }
        match (header.op, step.context.cluster.replica_index(from)) {
            (wire::WRITE, _) => self.primary.value(step, header, body),
            (Prepared::OP | Committed::OP, Some(secondary)) => {
                self.primary.answered(step, secondary, header)
            }
            _ => {}
        }
    }

    fn as_secondary(&mut self, step: &mut Step<'_>, Message { header, body, .. }: Message<'_>) {
        let key = header.key.get();
        let Numbering { number, stable } = Numbering::read(header);
        let version = netlr_kit::version(step.context.view.number, number);
        match (header.op, self.replication) {
            (wire::WRITE | Prepare::OP, Replication::TwoPhase) => {
                if self.duplicates.admit(header) {
                    self.locks.lock(step.now, header, body);
                }
                if self.locks.holds(header) {
                    to_primary(step, &Prepared {}.over(header), &[]);
                }
            }
            (Prepare::OP, Replication::PrimaryOnly) => {
                step.partitions.versions.merge(key, version, body, step.out);
                step.partitions.note_stable(step.context, key, stable);
                to_primary(step, &Prepared {}.over(header), &[]);
            }
            (Prepare::OP, Replication::Quorum(_)) => {
                step.partitions
                    .versions
                    .merge(key, quorum_version(header), body, step.out);
                to_primary(step, &Prepared {}.over(header), &[]);
            }
            (Commit::OP | Abort::OP, Replication::TwoPhase) => {
                if let Some((value, gets)) = self.locks.unlock(header) {
                    if header.op == Commit::OP && number != 0 {
                        step.partitions
                            .versions
                            .merge(key, version, &value, step.out);
                    }
                    gets.iter().for_each(|get| step.out.answer_read(get));
                }
                if header.op == Commit::OP {
                    step.partitions.note_stable(step.context, key, stable);
                    to_primary(step, &Committed {}.over(header), &[]);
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
                let answer = QuorumPut {
                    quorum: needed,
                    ..QuorumPut::read(header)
                };
                step.out.answer_write(&answer.over(header));
            }
            _ if is_primary => self.as_primary(step, message),
            _ => self.as_secondary(step, message),
        }
    }
}
