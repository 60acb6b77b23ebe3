//! A backup's end of its link from the primary.

use std::collections::VecDeque;

use netlr_api::wire::Header;
use netlr_api::{Effects, Key, Message, NodeId};

use super::primary::CommitPoint;
use crate::link::{Peer, Probe, Receiver, Stamp, Status, Write};

pub(super) struct Backup {
    receiver: Receiver,
    applied: u32,
    /// The primary's, as last heard.
    pub committed: u32,
    /// The keys of the writes after that.
    open: VecDeque<Key>,
    /// Whether it may acknowledge. After a change of primary it must first copy from the others.
    pub is_level: bool,
}

impl Backup {
    pub fn new(primary: Peer, is_level: bool) -> Self {
        Self {
            receiver: Receiver::new(primary),
            applied: 0,
            committed: 0,
            open: VecDeque::new(),
            is_level,
        }
    }

    pub fn primary(&self) -> Peer {
        self.receiver.predecessor
    }

    /// The keys that another backup may lack, or have newer.
    pub fn open_keys(&self) -> impl Iterator<Item = Key> {
        self.open.iter().copied().filter(|key| *key != 0)
    }

    /// A backup that is not level acknowledges nothing.
    fn status(&self) -> Status {
        self.receiver
            .status(if self.is_level { self.applied } else { 0 })
    }

    pub fn send_status(&self, missing: &[u8], out: &mut Effects) {
        self.receiver.send_status(self.status(), missing, out);
    }

    /// Gives each write to `apply` when its turn has come.
    pub fn update(
        &mut self,
        Message { from, header, body }: Message<'_>,
        out: &mut Effects,
        mut apply: impl FnMut(&Header, &Stamp, &[u8], &mut Effects),
    ) {
        let Some((stamp, value)) = Stamp::split(body) else {
            return;
        };
        if !self.primary().is(from, stamp.link.get()) {
            return;
        }
        self.note_committed(CommitPoint::read(header).committed);
        match stamp.position.get().saturating_sub(self.applied) {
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
                let missing = self.receiver.hold(
                    self.applied,
                    Write {
                        header: *header,
                        stamp,
                        value: value.into(),
                    },
                );
                if !missing.is_empty() {
                    self.send_status(&missing, out);
                }
            }
        }
    }

    fn note_applied(&mut self, header: &Header) {
        self.applied += 1;
        self.open.push_back(header.key.get());
        assert!(
            self.open.len() as u32 <= self.applied - self.committed,
            "only uncommitted writes are open"
        );
    }

    /// Nothing commits without this backup, so only a joiner can be behind, and that copies the rest.
    fn note_committed(&mut self, committed: u32) {
        (self.committed, self.applied) =
            (self.committed.max(committed), self.applied.max(committed));
        let open = (self.applied - self.committed) as usize;
        self.open.drain(..self.open.len().saturating_sub(open));
    }

    pub fn on_probe(&mut self, from: NodeId, probe: Probe, out: &mut Effects) {
        if !self.primary().is(from, probe.link) {
            return;
        }
        // A probe's commit point is this backup's own last acknowledgement, or where a joiner starts.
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
