//! The primary's log, and its links to the backups.

use std::collections::VecDeque;

use netlr_api::{Cluster, Effects, Message, Nanos, header_fields};

use crate::link::{Peer, Sender, WINDOW, Write};

header_fields! {
    /// The field that the primary adds to each write that it forwards.
    pub(super) struct CommitPoint {
        committed: u32 = slot,
    }
}

#[derive(Default)]
pub(super) struct Primary {
    /// The writes after `committed`.
    log: VecDeque<Write>,
    pub committed: u32,
    /// The links to the other members, and to a joiner.
    senders: Vec<Sender>,
}

impl Primary {
    /// Keeps a link to each of `backups`, and to nobody else. A joiner copies the committed writes
    /// by state transfer, and gets the others from the log.
    pub fn set_backups(
        &mut self,
        now: Nanos,
        cluster: &Cluster,
        backups: &[Peer],
        out: &mut Effects,
    ) {
        self.senders
            .retain(|sender| backups.contains(&sender.successor));
        for peer in backups {
            if self.senders.iter().all(|sender| sender.successor != *peer) {
                let mut sender = Sender::new(*peer, self.committed, cluster);
                for write in &self.log {
                    sender.send(now, self.with_commit_point(write), out);
                }
                self.senders.push(sender);
            }
        }
    }

    /// Returns a copy of the write that carries the primary's commit point.
    fn with_commit_point(&self, write: &Write) -> Write {
        let header = CommitPoint {
            committed: self.committed,
        }
        .over(&write.header);
        Write {
            header,
            ..write.clone()
        }
    }

    pub fn is_full(&self) -> bool {
        self.log.len() >= WINDOW as usize
    }

    pub fn append(&mut self, now: Nanos, mut write: Write, out: &mut Effects) {
        write.stamp.position = (self.committed + self.log.len() as u32 + 1).into();
        let update = self.with_commit_point(&write);
        for sender in &mut self.senders {
            sender.send(now, update.clone(), out);
        }
        self.log.push_back(write);
    }

    /// Handles a backup's status, and returns the number of writes that were sent again.
    pub fn on_status(&mut self, message: Message<'_>, out: &mut Effects) -> u64 {
        self.senders
            .iter_mut()
            .map(|sender| sender.on_status(message, out))
            .sum()
    }

    /// Commits and returns the next write, if every backup has it.
    pub fn commit(&mut self) -> Option<Write> {
        let has_next = |sender: &Sender| sender.committed > self.committed;
        if !self.senders.iter().all(has_next) {
            return None;
        }
        let write = self.log.pop_front()?;
        self.committed += 1;
        Some(write)
    }

    pub fn next_probe(&self) -> Option<Nanos> {
        self.senders.iter().filter_map(Sender::next_probe).min()
    }

    pub fn probe(&mut self, now: Nanos, out: &mut Effects) {
        for sender in &mut self.senders {
            if sender.next_probe().is_some_and(|at| at <= now) {
                sender.probe(now, out);
            }
        }
    }
}
