//! The fields that Archon adds to the standard requests and replies.

use netlr_api::header_fields;

header_fields! {
    /// The field that a client adds to a read, to choose the majority that serves it.
    pub(super) struct QuorumChoice {
        turn: u16 = extra,
    }
}

header_fields! {
    /// The fields that a replica adds to its reply.
    pub(super) struct Vote {
        /// The number that the coordinator gave the request.
        request_number: u32 = slot,
        /// The number of the write whose value a read returns, or of the write itself.
        write_number: u32 = seq,
    }
}

/// The size of a value in the switch. The body of a read's reply is the epoch of the value's
/// version, and then the value, padded in front with zeros to this size.
pub(super) const VALUE_BYTES: usize = 16;
