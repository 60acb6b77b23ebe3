//! A node's gets and puts, within a view that has been reconciled.

use netlr_api::Message;
use netlr_api::wire::{self, Header};
use netlr_kit::{DuplicateFilter, transfer};

use super::locks::Locks;
use super::messages::{
    Abort, Commit, Committed, Numbering, Prepare, Prepared, QuorumPut, quorum_version,
};
use super::options::Replication;
use super::primary::{NodeContext, Primary};
use crate::ordered::PassedRead;

/// The number of hops at which a get is no longer passed on. Without a limit, two nodes in
/// different views that each think the other is the primary would pass it back and forth.
const MAX_HOPS: u8 = 6;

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

/// Sends a message to the primary of its key, unless that is this node.
fn send_to_primary(node: &mut NodeContext<'_>, header: &Header, body: &[u8]) {
    let partition = node.partitions.of(node.context, header.key.get());
    if let Some(primary) = partition.holders.primary()
        && primary != node.context.index
    {
        node.out
            .send(node.context.cluster.replica(primary), header, body);
    }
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

    /// Forgets the puts that this node leads, and returns the locks that it holds as a secondary.
    pub fn end_view(&mut self) -> Locks {
        self.primary = Primary::new(self.replication, IN_NETWORK);
        std::mem::take(&mut self.locks)
    }

    /// Resends overdue messages, as a primary and as a secondary. A primary that has given up a put
    /// answers the repeated `Prepared` with an `Abort`.
    pub fn retry(&mut self, node: &mut NodeContext<'_>) {
        self.primary.retry(node);
        let now = node.now;
        let retry_interval = transfer::retry_interval(&node.context.cluster);
        for put in self
            .locks
            .puts()
            .filter(|put| now >= put.last_reported + retry_interval)
        {
            put.last_reported = now;
            send_to_primary(node, &Prepared {}.over(&put.header), &[]);
        }
    }

    pub fn on_get(&mut self, node: &mut NodeContext<'_>, header: &Header) {
        let context = node.context;
        let key = header.key.get();
        let holders = &node.partitions.of(context, key).holders;
        let may_serve = match self.replication {
            Replication::PrimaryOnly => holders.primary() == Some(context.index),
            Replication::TwoPhase => node.partitions.can_serve(context, key),
            Replication::Quorum(_) => holders.own().contains(&context.index),
        };
        if may_serve && !holders.own().contains(&context.index) {
            self.counts.as_handoff += 1;
        }
        if !may_serve {
            self.counts.passed += 1;
            if header.hops < MAX_HOPS {
                send_to_primary(node, &PassedRead {}.over(header), &[]);
            }
        } else if !self.locks.is_locked(key) {
            node.out.answer_read(header);
        } else if self.locks.waiting() < context.cluster.queue {
            self.counts.stalled += 1;
            self.locks.wait(header);
        } else {
            self.counts.overflowed += 1;
        }
    }

    fn as_primary(
        &mut self,
        node: &mut NodeContext<'_>,
        Message { from, header, body }: Message<'_>,
    ) {
        if matches!(header.op, wire::WRITE | Prepared::OP) && self.duplicates.admit(header) {
            self.primary.admit(node, header);
        }
        match (header.op, node.context.cluster.replica_index(from)) {
            (wire::WRITE, _) => self.primary.on_value(node, header, body),
            (Prepared::OP | Committed::OP, Some(secondary)) => {
                self.primary.on_secondary_answer(node, secondary, header)
            }
            _ => {}
        }
    }

    fn as_secondary(
        &mut self,
        node: &mut NodeContext<'_>,
        Message { header, body, .. }: Message<'_>,
    ) {
        let key = header.key.get();
        let Numbering { number, stable } = Numbering::read(header);
        let version = netlr_kit::version(node.context.view.number, number);
        match (header.op, self.replication) {
            (wire::WRITE | Prepare::OP, Replication::TwoPhase) => {
                if self.duplicates.admit(header) {
                    self.locks.lock(node.now, header, body);
                }
                if self.locks.holds(header) {
                    send_to_primary(node, &Prepared {}.over(header), &[]);
                }
            }
            (Prepare::OP, Replication::PrimaryOnly) => {
                node.partitions.versions.merge(key, version, body, node.out);
                node.partitions.note_stable(node.context, key, stable);
                send_to_primary(node, &Prepared {}.over(header), &[]);
            }
            (Prepare::OP, Replication::Quorum(_)) => {
                node.partitions
                    .versions
                    .merge(key, quorum_version(header), body, node.out);
                send_to_primary(node, &Prepared {}.over(header), &[]);
            }
            (Commit::OP | Abort::OP, Replication::TwoPhase) => {
                if let Some((value, gets)) = self.locks.unlock(header) {
                    if header.op == Commit::OP && number != 0 {
                        node.partitions
                            .versions
                            .merge(key, version, &value, node.out);
                    }
                    for get in &gets {
                        node.out.answer_read(get);
                    }
                }
                if header.op == Commit::OP {
                    node.partitions.note_stable(node.context, key, stable);
                    send_to_primary(node, &Committed {}.over(header), &[]);
                }
            }
            _ => {}
        }
    }

    /// Handles a client's put, or any message of its replication.
    pub fn on_put_message(&mut self, node: &mut NodeContext<'_>, message: Message<'_>) {
        let Message { header, body, .. } = message;
        let key = header.key.get();
        let index = node.context.index;
        let holders = &node.partitions.of(node.context, key).holders;
        let is_primary = holders.primary() == Some(index);
        let is_holder = holders.all.contains(&index);
        match (header.op, self.replication) {
            (wire::WRITE, _) if !IN_NETWORK && !is_primary => send_to_primary(node, header, body),
            _ if !is_holder => {}
            // Each node answers for itself, and the client counts.
            (wire::WRITE, Replication::Quorum(size)) if IN_NETWORK => {
                let needed = size.min(holders.all.len() as u16);
                node.partitions
                    .versions
                    .merge(key, quorum_version(header), body, node.out);
                let answer = QuorumPut {
                    quorum: needed,
                    ..QuorumPut::read(header)
                };
                node.out.answer_write(&answer.over(header));
            }
            _ if is_primary => self.as_primary(node, message),
            _ => self.as_secondary(node, message),
        }
    }
}
