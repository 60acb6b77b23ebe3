//! The primary's log, and its links to the backups.

use std::collections::VecDeque;

use netlr_api::{Cluster, Effects, Message, Nanos, header_fields};

use crate::link::{Peer, Sender, WINDOW, Write};

header_fields! {
    /// What the primary adds to each write that it forwards.
    pub(super) struct CommitPoint {
        committed: u32 = slot,
    }
}

#[derive(Default)]
pub(super) struct Primary {
    /// The writes after `committed`.
    log: VecDeque<Write>,
    pub committed: u32,
    /// To the other members, and to a joiner.
    senders: Vec<Sender>,
}

impl Primary {
    /// A joiner copies what is committed, and gets the rest from the log.
    pub fn link(&mut self, now: Nanos, cluster: &Cluster, backups: &[Peer], out: &mut Effects) {
        self.senders
            .retain(|sender| backups.contains(&sender.successor));
        for peer in backups {
            if self.senders.iter().all(|sender| sender.successor != *peer) {
                let mut sender = Sender::new(*peer, self.committed, cluster);
                self.log
                    .iter()
                    .for_each(|write| sender.send(now, self.update(write), out));
                self.senders.push(sender);
            }
        }
    }

    /// The write as a backup gets it, which is with the primary's commit point.
    fn update(&self, write: &Write) -> Write {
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
        let update = self.update(&write);
        self.senders
            .iter_mut()
            .for_each(|sender| sender.send(now, update.clone(), out));
        self.log.push_back(write);
    }

    /// Returns the number of writes that it sent again.
    pub fn on_status(&mut self, message: Message<'_>, out: &mut Effects) -> u64 {
        self.senders
            .iter_mut()
            .map(|sender| sender.on_status(message, out))
            .sum()
    }

    /// The next write, if every backup has it.
    pub fn commit(&mut self) -> Option<Write> {
        let write = self.log.pop_front_if(|_| {
            self.senders
                .iter()
                .all(|sender| sender.committed > self.committed)
        })?;
        self.committed += 1;
        Some(write)
    }

    pub fn next_probe(&self) -> Option<Nanos> {
        self.senders.iter().filter_map(Sender::next_probe).min()
    }

    pub fn probe(&mut self, now: Nanos, out: &mut Effects) {
        let due = self
            .senders
            .iter_mut()
            .filter(|sender| sender.next_probe().is_some_and(|at| at <= now));
        due.for_each(|sender| sender.probe(now, out));
    }
}
