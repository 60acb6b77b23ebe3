//! The header of a fragment, which is one packet of a message that needs several.

use netlr_api::wire::MAX_BODY;
use zerocopy::network_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

/// The start of the body of each fragment.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(crate) struct FragmentHeader {
    /// The sender's number for the message.
    pub message: U32,
    pub index: U16,
    /// The number of fragments in the message.
    pub count: U16,
}

impl FragmentHeader {
    /// The most bytes of the message that one fragment carries.
    pub const PAYLOAD_BYTES: usize = MAX_BODY - size_of::<Self>();

    /// Splits a packet's body into this header and the payload. Returns `None` if it is malformed.
    pub fn split(body: &[u8]) -> Option<(&Self, &[u8])> {
        Self::ref_from_prefix(body)
            .ok()
            .filter(|(fragment, _)| fragment.index < fragment.count)
    }
}
