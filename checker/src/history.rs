//! One operation of a history.

use serde::{Deserialize, Serialize};

/// The value of a key that nobody has written.
pub const INITIAL: u32 = 0;

/// What a damaged reply is recorded as having read. No write has this value, so it is a violation.
pub const DAMAGED: u32 = u32::MAX;

/// The end of an operation that may or may not have happened.
pub const NEVER: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Read,
    Write,
    Cas,
}

/// An operation that certainly failed is left out of a history, and so is an unanswered read.
///
/// One operation precedes another only if it ends strictly before the other starts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Operation {
    pub start: u64,
    pub end: u64,
    pub key: u32,
    /// What was read or written.
    pub value: u32,
    /// What a compare-and-set found.
    pub expected: u32,
    pub client: u16,
    pub kind: Kind,
}

impl Operation {
    pub const BYTES: usize = 32;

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
        bytes
            .iter_mut()
            .zip(parts.into_iter().flatten())
            .for_each(|(byte, part)| *byte = *part);
        bytes
    }

    pub fn from_bytes(bytes: &[u8; Self::BYTES]) -> Option<Self> {
        let number = |from: usize, to: usize| {
            bytes[from..to]
                .iter()
                .rev()
                .fold(0, |sum, byte| sum << 8 | u64::from(*byte))
        };
        Some(Self {
            start: number(0, 8),
            end: number(8, 16),
            key: number(16, 20) as u32,
            value: number(20, 24) as u32,
            expected: number(24, 28) as u32,
            client: number(28, 30) as u16,
            kind: *[Kind::Read, Kind::Write, Kind::Cas].get(usize::from(bytes[30]))?,
        })
    }

    /// Allows for a clock that is wrong by up to `error`, so that skew never proves a violation.
    pub fn widen(&mut self, error: u64) {
        self.start = self.start.saturating_sub(error);
        self.end = self.end.saturating_add(error);
    }
}
