//! A backup's end of its link from the primary.

use std::collections::VecDeque;

use zerocopy::FromBytes;

use crate::link::{ACK, Peer, Receiver, STATUS, Stamp, Write};
use crate::wire::Header;
use crate::{Effects, Key, Message};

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

    pub fn report(&self, op: u8, probe: u32, missing: &[u8], out: &mut Effects) {
        self.receiver.report(
            op,
            if self.is_level { self.applied } else { 0 },
            probe,
            true,
            missing,
            out,
        );
    }

    /// Gives each write to `apply` when its turn has come.
    pub fn update(
        &mut self,
        Message { from, header, body }: Message<'_>,
        out: &mut Effects,
        mut apply: impl FnMut(&Header, &Stamp, &[u8], &mut Effects),
    ) -> Option<()> {
        let (stamp, value) = Stamp::read_from_prefix(body).ok()?;
        (Peer {
            node: from,
            link: stamp.link.get(),
        } == self.primary())
        .then_some(())?;
        self.note_committed(header.slot.get());
        match stamp.position.get().saturating_sub(self.applied) {
            0 => {}
            1 => {
                apply(header, &stamp, value, out);
                self.note_applied(header);
                while let Some(next) = self.receiver.take(self.applied + 1) {
                    apply(&next.header, &next.stamp, &next.value, out);
                    self.note_applied(&next.header);
                }
                self.report(ACK, 0, &[], out);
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
                    self.report(STATUS, 0, &missing, out);
                }
            }
        }
        Some(())
    }

    fn note_applied(&mut self, header: &Header) {
        self.applied += 1;
        self.open.push_back(header.key.get());
    }

    /// Nothing commits without this backup, so only a joiner can be behind, and that copies the rest.
    fn note_committed(&mut self, committed: u32) {
        (self.committed, self.applied) =
            (self.committed.max(committed), self.applied.max(committed));
        let open = (self.applied - self.committed) as usize;
        self.open.drain(..self.open.len().saturating_sub(open));
    }

    pub fn probed(&mut self, Message { from, header, .. }: Message<'_>, out: &mut Effects) {
        if (Peer {
            node: from,
            link: header.term.get(),
        }) == self.primary()
        {
            // A probe's `slot` is this backup's own last acknowledgement, or else where a joiner starts.
            if header.slot.get() > self.applied {
                self.note_committed(header.slot.get());
            }
            self.report(
                STATUS,
                header.request.get(),
                &self.receiver.missing(self.applied, header.seq.get()),
                out,
            );
        }
    }
}
