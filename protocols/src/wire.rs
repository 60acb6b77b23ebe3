//! The header that starts every message.

use zerocopy::network_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::{NodeId, Work};

/// The UDP port of every host.
pub const SERVICE_PORT: u16 = 1234;

pub const READ: u8 = 0;
pub const READ_REPLY: u8 = 1;
pub const WRITE: u8 = 2;
pub const WRITE_REPLY: u8 = 3;
/// The write did not take effect, and never will. A protocol's own operations start at 16.
pub const REFUSED: u8 = 4;

/// A value follows it in a write and in a read's reply.
#[derive(Clone, Copy, Debug, Default, PartialEq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Header {
    pub op: u8,
    /// The key's place in the switch's hash table.
    pub slot: U32,
    pub seq: U32,
    pub key: U32,
    /// The client, and the low bits of `request`.
    pub lane: U16,
    /// Rises with each attempt that a client sends, from 1.
    pub request: U32,
    /// The node that waits for the reply.
    pub client: U16,
}

impl Header {
    pub fn split(payload: &[u8]) -> Option<(Header, &[u8])> {
        Header::read_from_prefix(payload).ok()
    }

    pub(crate) fn with_op(self, op: u8) -> Header {
        Header { op, ..self }
    }

    pub(crate) fn requester(&self) -> NodeId {
        NodeId(self.client.get())
    }
}

/// The work of the operations above. Any other is free.
pub(crate) fn work(payload: &[u8]) -> Work {
    match payload.first() {
        Some(&(READ | READ_REPLY)) => Work::Read,
        Some(&(WRITE | WRITE_REPLY | REFUSED)) => Work::Write,
        _ => Work::Free,
    }
}
