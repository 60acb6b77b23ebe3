//! The header that starts every message.

use zerocopy::network_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::{CostClass, NodeId};

/// The UDP port of every host.
pub const SERVICE_PORT: u16 = 1234;

/// What is left of a 1,500-byte packet after the tunnel's, the frame's and the message's headers.
pub const MAX_BODY: usize = 1392;

/// Without flow control a value's packets leave back to back, and must fit the buffer of a link.
pub const MAX_UNSTREAMED_VALUE: usize = 256 * 1024;

pub const READ: u8 = 0;
pub const READ_REPLY: u8 = 1;
pub const WRITE: u8 = 2;
pub const WRITE_REPLY: u8 = 3;
/// The write did not take effect, and never will.
pub const REFUSED: u8 = 4;
/// A later packet of a message that needs several.
pub const MORE: u8 = 5;
/// The same for a write, which a switch may have to copy to where the first packet went.
pub const MORE_OF_WRITE: u8 = 6;
pub(crate) const HEARTBEAT: u8 = 7;
pub(crate) const VIEW: u8 = 8;
pub(crate) const PULL: u8 = 9;
pub(crate) const CHUNK: u8 = 10;
/// What a receiver has of a streamed message, and what it lacks.
pub const RECEIPT: u8 = 11;
/// Asks for a receipt. A protocol's own operations start at 16.
pub const NUDGE: u8 = 12;

/// A flag: the packet holds only a part of its message.
pub const SPLIT: u8 = 1;
/// A flag: the reply passed the switch while its key was dirty.
pub(crate) const DIRTY: u8 = 2;
/// A flag of a write and its reply: the reply has the value that the write replaced.
pub const SWAP: u8 = 8;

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
    /// The view, epoch or replica's life that the message belongs to.
    pub term: U32,
    /// A protocol's own.
    pub extra: U16,
    /// The replica group that has the key.
    pub group: u8,
    pub flags: u8,
    /// How many messages from host to host led to this one, itself included.
    pub hops: u8,
}

impl Header {
    pub fn split(payload: &[u8]) -> Option<(Header, &[u8])> {
        Header::read_from_prefix(payload).ok()
    }

    pub(crate) fn new(op: u8) -> Header {
        Header {
            op,
            ..Header::default()
        }
    }

    pub(crate) fn with_op(self, op: u8) -> Header {
        Header { op, ..self }
    }

    pub(crate) fn swaps(&self) -> bool {
        self.flags & SWAP != 0
    }

    pub(crate) fn requester(&self) -> NodeId {
        NodeId(self.client.get())
    }
}

/// The work of the operations above. Any other is free.
pub fn work(op: u8) -> CostClass {
    match op {
        READ | READ_REPLY => CostClass::Read,
        WRITE | WRITE_REPLY | REFUSED | PULL | CHUNK => CostClass::Write,
        HEARTBEAT | VIEW => CostClass::Heartbeat,
        _ => CostClass::Free,
    }
}
