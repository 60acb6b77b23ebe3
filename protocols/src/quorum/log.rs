//! A replica's log. Positions count from 1, and only committed entries reach the store.

use std::collections::{BTreeSet, VecDeque};

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Message, NodeId};
use netlr_kit::{KeyVersions, Version};
use zerocopy::network_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::messages::{NoOps, Prepare};

/// The value that marks a no-op, in place of its reply's `op`.
const NO_OP: u8 = NoOps::OP;

/// One request in the log, or a no-op.
#[derive(Clone)]
pub(crate) struct Entry {
    /// The header of the reply to the entry's client.
    pub reply: Header,
    /// The write's version, which rises along the log. It is 0 for a read or a no-op.
    pub version: Version,
    pub value: Box<[u8]>,
}

/// The fields that precede the value in the body of a [`Prepare`].
#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(super) struct Stamp {
    /// The view of the log that the entry is from.
    pub view: U32,
    pub position: U32,
    pub committed: U32,
    pub version: U64,
    pub reply: u8,
}

impl Entry {
    pub(super) fn no_op() -> Self {
        Self {
            reply: Header::new(NO_OP),
            version: 0,
            value: Box::default(),
        }
    }

    pub fn is_no_op(&self) -> bool {
        self.reply.op == NO_OP
    }

    pub(super) fn send(&self, to: NodeId, stamp: Stamp, out: &mut Effects) {
        let stamp = Stamp {
            version: self.version.into(),
            reply: self.reply.op,
            ..stamp
        };
        out.send_parts(
            to,
            &Prepare {}.over(&self.reply),
            &[stamp.as_bytes(), &self.value],
            &[],
        );
    }

    pub(super) fn read(Message { header, body, .. }: Message<'_>) -> Option<(Stamp, Self)> {
        let (stamp, value) = Stamp::read_from_prefix(body).ok()?;
        let entry = Self {
            reply: header.with_op(stamp.reply),
            version: stamp.version.get(),
            value: value.into(),
        };
        Some((stamp, entry))
    }
}

#[derive(Default)]
pub(crate) struct Log {
    pub versions: KeyVersions,
    /// The entries after `trimmed`.
    entries: VecDeque<Entry>,
    /// The last position that has been dropped from the front of the log.
    pub trimmed: u32,
    /// The last position that has been applied to the store.
    pub executed: u32,
    /// The highest version among the executed entries.
    pub version: Version,
    no_ops: BTreeSet<u32>,
    pub writes: u64,
}

impl Log {
    pub fn end(&self) -> u32 {
        self.trimmed + self.entries.len() as u32
    }

    pub fn get(&self, position: u32) -> Option<&Entry> {
        self.entries
            .get(position.checked_sub(self.trimmed + 1)? as usize)
    }

    pub(super) fn push(&mut self, entry: Entry) {
        if entry.is_no_op() {
            self.no_ops.insert(self.end() + 1);
        }
        self.entries.push_back(entry);
    }

    /// Makes an entry a no-op, unless it is executed.
    pub(super) fn cancel(&mut self, position: u32) {
        if position > self.executed && position <= self.end() {
            self.entries[(position - self.trimmed - 1) as usize] = Entry::no_op();
            self.no_ops.insert(position);
        }
    }

    pub(super) fn no_ops_after(&self, position: u32) -> impl Iterator<Item = u32> {
        self.no_ops.range(position.saturating_add(1)..).copied()
    }

    /// Drops the entries that are not executed.
    pub(super) fn truncate(&mut self) {
        self.entries
            .truncate((self.executed - self.trimmed) as usize);
        self.no_ops.split_off(&(self.executed + 1));
    }

    /// Applies the entries up to `through` to the store. With `answers`, also answers the writes'
    /// clients.
    pub(super) fn execute(&mut self, through: u32, answers: bool, out: &mut Effects) {
        assert!(
            (self.trimmed..=self.end()).contains(&self.executed),
            "a log loses only executed entries, and no executed one is undone"
        );
        while self.executed < through.min(self.end()) {
            let Entry {
                reply,
                version,
                value,
            } = &self.entries[(self.executed - self.trimmed) as usize];
            self.executed += 1;
            self.version = self.version.max(*version);
            if reply.op == wire::WRITE_REPLY {
                if answers {
                    self.versions.merge_and_answer(reply, *version, value, out);
                } else {
                    self.versions.merge(reply.key.get(), *version, value, out);
                }
                self.writes += 1;
            }
        }
    }

    /// Drops the executed entries up to `through`.
    pub(super) fn trim(&mut self, through: u32) {
        let through = through.min(self.executed).max(self.trimmed);
        self.entries
            .drain(..self.entries.len().min((through - self.trimmed) as usize));
        self.trimmed = through;
        self.no_ops = self.no_ops.split_off(&through.saturating_add(1));
    }

    /// Moves the log on to `position`, after a snapshot has given the store all writes up to there.
    pub(super) fn skip_to(&mut self, position: u32, version: Version) {
        if position > self.executed {
            self.executed = position;
            self.version = version;
            self.trim(position);
        }
    }
}
