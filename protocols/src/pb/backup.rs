//! A backup's end of its link from the primary.

use std::collections::VecDeque;

use netlr_api::wire::Header;
use netlr_api::{Effects, Key, Message, NodeId};

use super::primary::CommitPoint;
use crate::link::{Peer, Probe, Receiver, Stamp, Status, Write};

pub(super) struct Backup {
    receiver: Receiver,
    applied: u32,
    /// The primary's commit point, as last heard.
    pub committed: u32,
    /// The keys of the writes after `committed`.
    uncommitted: VecDeque<Key>,
    /// Whether the backup may acknowledge writes. After a change of primary, it must first copy
    /// from the other members.
    pub is_in_sync: bool,
}

impl Backup {
    pub fn new(primary: Peer, is_in_sync: bool) -> Self {
        Self {
            receiver: Receiver::new(primary),
            applied: 0,
            committed: 0,
            uncommitted: VecDeque::new(),
            is_in_sync,
        }
    }

    pub fn primary(&self) -> Peer {
        self.receiver.predecessor
    }

    /// Returns the keys of which another backup may have an older or a newer value.
    pub fn uncommitted_keys(&self) -> impl Iterator<Item = Key> {
        self.uncommitted.iter().copied().filter(|key| *key != 0)
    }

    /// Returns the backup's status. A backup that is not in sync acknowledges nothing.
    fn status(&self) -> Status {
        self.receiver
            .status(if self.is_in_sync { self.applied } else { 0 })
    }

    pub fn send_status(&self, missing: &[u8], out: &mut Effects) {
        self.receiver.send_status(self.status(), missing, out);
    }

    /// Handles a forwarded write, and passes each write to `apply` when its turn has come.
    pub fn on_forward(
        &mut self,
        message: Message<'_>,
        out: &mut Effects,
        mut apply: impl FnMut(&Header, &Stamp, &[u8], &mut Effects),
    ) {
        let Message { from, header, body } = message;
        let Some((stamp, value)) = Stamp::split(body) else {
            return;
        };
        if !self.primary().is(from, stamp.link.get()) {
            return;
        }
        self.note_committed(CommitPoint::read(header).committed);
        match stamp.position.get().saturating_sub(self.applied) {
            // The write is a duplicate.
            0 => {}
            1 => {
                apply(header, &stamp, value, out);
                self.note_applied(header);
                while let Some(next) = self.receiver.take(self.applied + 1) {
                    apply(&next.header, &next.stamp, &next.value, out);
                    self.note_applied(&next.header);
                }
                self.receiver.send_ack(self.status(), out);
            }
            _ => {
                let write = Write::new(*header, stamp, value);
                let missing = self.receiver.hold(self.applied, write);
                if !missing.is_empty() {
                    self.send_status(&missing, out);
                }
            }
        }
    }

    fn note_applied(&mut self, header: &Header) {
        self.applied += 1;
        self.uncommitted.push_back(header.key.get());
        assert!(
            self.uncommitted.len() as u32 <= self.applied - self.committed,
            "only uncommitted writes are open"
        );
    }

    /// Records the primary's commit point. No write commits without this backup, so only a joiner
    /// can be behind that point, and a joiner gets the earlier writes by state transfer.
    fn note_committed(&mut self, committed: u32) {
        self.committed = self.committed.max(committed);
        self.applied = self.applied.max(committed);
        let uncommitted = (self.applied - self.committed) as usize;
        self.uncommitted
            .drain(..self.uncommitted.len().saturating_sub(uncommitted));
    }

    pub fn on_probe(&mut self, from: NodeId, probe: Probe, out: &mut Effects) {
        if !self.primary().is(from, probe.link) {
            return;
        }
        // A probe's commit point is this backup's own last acknowledgement, or where a joiner
        // starts.
        if probe.committed > self.applied {
            self.note_committed(probe.committed);
        }
        let status = Status {
            probe: probe.number,
            ..self.status()
        };
        let missing = self.receiver.missing(self.applied, probe.end);
        self.receiver.send_status(status, &missing, out);
    }
}
