//! The entries that a replica has, by their positions from 1. Only committed ones reach its store.

use std::collections::{BTreeSet, VecDeque};

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Message, NodeId};
use netlr_kit::{KeyVersions, Version};
use zerocopy::network_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::messages::{NoOps, Prepare};

/// What a no-op has in place of its reply's `op`.
const NO_OP: u8 = NoOps::OP;

#[derive(Clone)]
pub(crate) struct Entry {
    /// What its client gets.
    pub reply: Header,
    /// Rises along the log. It is 0 for a read or a no-op.
    pub version: Version,
    pub value: Box<[u8]>,
}

#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(super) struct Stamp {
    /// Of the log that the entry is from.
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
        Some((
            stamp,
            Self {
                reply: header.with_op(stamp.reply),
                version: stamp.version.get(),
                value: value.into(),
            },
        ))
    }
}

#[derive(Default)]
pub(crate) struct Log {
    pub versions: KeyVersions,
    /// Those after `trimmed`.
    entries: VecDeque<Entry>,
    pub trimmed: u32,
    pub executed: u32,
    /// The highest among the executed entries.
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

    /// Drops what is not executed.
    pub(super) fn truncate(&mut self) {
        self.entries
            .truncate((self.executed - self.trimmed) as usize);
        self.no_ops.split_off(&(self.executed + 1));
    }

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
            (self.executed, self.version) = (self.executed + 1, self.version.max(*version));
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

    pub(super) fn trim(&mut self, through: u32) {
        let through = through.min(self.executed).max(self.trimmed);
        self.entries
            .drain(..self.entries.len().min((through - self.trimmed) as usize));
        (self.trimmed, self.no_ops) = (through, self.no_ops.split_off(&through.saturating_add(1)));
    }

    /// The store has got all writes up to `position` by a copy.
    pub(super) fn skip_to(&mut self, position: u32, version: Version) {
        if position > self.executed {
            self.executed = position;
            self.version = version;
            self.trim(position);
        }
    }
}
