//! The header that starts every message, and the standard messages.
//!
//! `include/packets.p4` has the same header as `message_h`.

use zerocopy::network_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::{CostClass, NodeId};

/// The UDP port of every host.
#[doc(hidden)]
pub const SERVICE_PORT: u16 = 1234;

/// The most bytes of body in one packet. A longer body is split over several.
///
/// This is the room left in 1,500 bytes after the tunnel's, the frame's and the message's headers.
pub const MAX_BODY: usize = 1392;

/// The largest value without flow control, whose packets leave back to back and must fit the buffer
/// of a link.
#[doc(hidden)]
pub const MAX_UNSTREAMED_VALUE: usize = 256 * 1024;

/// A client's read.
pub const READ: u8 = 0;
/// The answer to a read. The body is the value.
pub const READ_REPLY: u8 = 1;
/// A client's write. The body is the value.
pub const WRITE: u8 = 2;
/// The answer to a write that has taken effect.
pub const WRITE_REPLY: u8 = 3;
/// The answer to a write that has not taken effect, and never will.
pub const REFUSED: u8 = 4;
/// A later packet of a message that needs several. Only a switch sees it.
pub const MORE: u8 = 5;
/// A later packet of a write, which a switch may have to send where the first packet went.
pub const MORE_OF_WRITE: u8 = 6;
/// A host's periodic message to the controller, which shows that the host is alive.
pub const HEARTBEAT: u8 = 7;
/// The controller's announcement of who serves.
pub const VIEW: u8 = 8;
/// A request for one chunk of a state transfer.
pub const PULL: u8 = 9;
/// One chunk of a state transfer.
pub const CHUNK: u8 = 10;
/// A receiver's report of which packets of a streamed message it has, and which it lacks.
#[doc(hidden)]
pub const RECEIPT: u8 = 11;
/// A request for a receipt.
#[doc(hidden)]
pub const NUDGE: u8 = 12;
pub(crate) const FIRST_OWN_OP: u8 = 16;

pub(crate) const STANDARD_COSTS: [(u8, CostClass); 13] = [
    (READ, CostClass::Read),
    (READ_REPLY, CostClass::Read),
    (WRITE, CostClass::Write),
    (WRITE_REPLY, CostClass::Write),
    (REFUSED, CostClass::Write),
    (MORE, CostClass::Free),
    (MORE_OF_WRITE, CostClass::Free),
    (HEARTBEAT, CostClass::Heartbeat),
    (VIEW, CostClass::Heartbeat),
    (PULL, CostClass::Write),
    (CHUNK, CostClass::Write),
    (RECEIPT, CostClass::Free),
    (NUDGE, CostClass::Free),
];

/// A flag: the packet holds only a part of its message.
#[doc(hidden)]
pub const SPLIT: u8 = 1;
/// A flag of a write and of its reply: the reply has the value that the write replaced.
pub const SWAP: u8 = 8;

/// The first 30 bytes of every message.
///
/// The comments say what each field means in a client's request and in its reply. A protocol's own
/// messages give the fields other names, with [`messages!`](crate::messages).
///
/// The wider fields are big-endian numbers. Read one with `.get()`, and make one with `.into()`.
#[derive(Clone, Copy, Debug, Default, PartialEq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Header {
    /// The kind of message.
    pub op: u8,
    /// 32 bits: the key's place in the switch's hash table, where the program has one.
    pub slot: U32,
    /// 32 bits: the number that the switch gives a write, where the program does that.
    pub seq: U32,
    /// 32 bits: the key.
    pub key: U32,
    /// 16 bits: the client, and the low bits of `request`. It indexes a table of recent requests.
    pub lane: U16,
    /// 32 bits: the request's id, which rises with each attempt that a client sends.
    pub request: U32,
    /// 16 bits: the node that waits for the reply.
    pub client: U16,
    /// 32 bits: the term, view or epoch that the message belongs to.
    pub term: U32,
    /// 16 bits that are the protocol's own.
    pub extra: U16,
    /// The replica group that has the key.
    pub group: u8,
    /// Eight flags. The harness uses 1 and [`SWAP`], and the others are the protocol's own.
    pub flags: u8,
    /// The number of messages from host to host that led to this one, itself included. Sending
    /// sets it.
    pub hops: u8,
}

impl Header {
    /// A header with this `op`, and 0 in all other fields.
    pub fn new(op: u8) -> Header {
        Header {
            op,
            ..Header::default()
        }
    }

    /// The same header with another `op`, as for a reply.
    pub fn with_op(self, op: u8) -> Header {
        Header { op, ..self }
    }

    /// Whether a write asks for the value that it replaces.
    pub fn swaps(&self) -> bool {
        self.flags & SWAP != 0
    }

    /// The client that waits for the reply.
    pub fn requester(&self) -> NodeId {
        NodeId(self.client.get())
    }

    /// Splits a UDP payload into its header and its body.
    #[doc(hidden)]
    pub fn split(payload: &[u8]) -> Option<(Header, &[u8])> {
        Header::read_from_prefix(payload).ok()
    }
}

/// Whether no two places share a bit. A place is a field's offset, and a mask of its first byte.
#[doc(hidden)]
pub const fn are_disjoint(mut places: &[(usize, u8)]) -> bool {
    while let [(offset, mask), rest @ ..] = places {
        let mut others = rest;
        while let [(other_offset, other_mask), later @ ..] = others {
            if *offset == *other_offset && *mask & *other_mask != 0 {
                return false;
            }
            others = later;
        }
        places = rest;
    }
    true
}
