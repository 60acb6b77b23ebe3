//! The operations that a history consists of.

use serde::{Deserialize, Serialize};

/// The value of a key that nobody has written.
pub const INITIAL: u32 = 0;

/// The value that is recorded for a damaged reply, as if it had been read. No write has this value,
/// so the reply counts as a violation.
pub const DAMAGED: u32 = u32::MAX;

/// The end time of an unanswered operation, which may or may not have taken effect.
pub const NEVER: u64 = u64::MAX;

/// The kind of an operation. `Cas` is a compare-and-set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Read,
    Write,
    Cas,
}

/// One operation on one key, with the times at which it started and ended.
///
/// A history leaves out operations that certainly failed, and unanswered reads. One operation
/// precedes another only if it ends strictly before the other starts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Operation {
    pub start: u64,
    pub end: u64,
    pub key: u32,
    /// The value that was read or written.
    pub value: u32,
    /// The value that a compare-and-set found.
    pub expected: u32,
    pub client: u16,
    pub kind: Kind,
}

impl Operation {
    /// The length of an operation's binary encoding.
    pub const BYTES: usize = 32;

    /// Encodes the fields in the order of their declaration, little-endian, with one byte of
    /// padding.
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let parts: [&[u8]; 7] = [
            &self.start.to_le_bytes(),
            &self.end.to_le_bytes(),
            &self.key.to_le_bytes(),
            &self.value.to_le_bytes(),
            &self.expected.to_le_bytes(),
            &self.client.to_le_bytes(),
            &[self.kind as u8, 0],
        ];
        let mut bytes = [0; Self::BYTES];
        for (byte, part) in bytes.iter_mut().zip(parts.into_iter().flatten()) {
            *byte = *part;
        }
        bytes
    }

    /// Decodes the result of [`Operation::to_bytes`]. Returns `None` if the kind is unknown.
    pub fn from_bytes(bytes: &[u8; Self::BYTES]) -> Option<Self> {
        let number = |from: usize, to: usize| {
            bytes[from..to]
                .iter()
                .rev()
                .fold(0, |sum, byte| sum << 8 | u64::from(*byte))
        };
        let kind = match bytes[30] {
            0 => Kind::Read,
            1 => Kind::Write,
            2 => Kind::Cas,
            _ => return None,
        };
        Some(Self {
            start: number(0, 8),
            end: number(8, 16),
            key: number(16, 20) as u32,
            value: number(20, 24) as u32,
            expected: number(24, 28) as u32,
            client: number(28, 30) as u16,
            kind,
        })
    }

    /// Moves the start earlier and the end later by `error`, the largest error of the client's
    /// clock, so that clock skew never proves a violation.
    pub fn widen(&mut self, error: u64) {
        self.start = self.start.saturating_sub(error);
        self.end = self.end.saturating_add(error);
    }

    /// Returns the value that the operation saw in the register. A plain write sees none.
    pub(crate) fn observed(&self) -> Option<u32> {
        match self.kind {
            Kind::Read => Some(self.value),
            Kind::Cas => Some(self.expected),
            Kind::Write => None,
        }
    }
}

/// Returns the operations of `register` that have `value`. `register` must be sorted by value.
pub(crate) fn with_value(register: &[Operation], value: u32) -> &[Operation] {
    let rest = &register[register.partition_point(|op| op.value < value)..];
    &rest[..rest.partition_point(|op| op.value == value)]
}
