//! The messages between a primary and its secondaries. Each goes over the header of the client's
//! put, whose `client` and `request` name the put, and whose `term` is its view.

use netlr_api::wire::Header;
use netlr_api::{header_fields, messages};
use netlr_kit::Version;

messages! {
    pub(super) const MESSAGES = [
        /// A put's value. With no second phase, it has the put's [`Numbering`] too.
        Prepare(op = 20, cost = Write) {},
        /// A secondary has locked the put, or with no second phase has stored it.
        Prepared(op = 21, cost = Write) {},
        /// The decision to store a put, with its [`Numbering`].
        Commit(op = 22, cost = Write) {},
        /// A secondary has carried out a [`Commit`].
        Committed(op = 23, cost = Write) {},
        /// The decision to drop a put.
        Abort(op = 24, cost = Write) {},
    ];
}

header_fields! {
    /// A put's place in its primary's order.
    pub(super) struct Numbering {
        /// The put's number in this view. With 0, another put has overwritten it already.
        number: u32 = seq,
        /// Every holder has applied the puts of the key's partition up to this number.
        stable: u32 = slot,
    }
}

header_fields! {
    /// The fields that a client adds to a put that a quorum answers.
    pub(super) struct QuorumPut {
        version_high: u32 = slot,
        version_low: u32 = seq,
        /// The number of nodes that must have the put. In a reply, it is at most those that are up.
        quorum: u16 = extra,
    }
}

/// The version with which a client has stamped its quorum put.
pub(super) fn quorum_version(header: &Header) -> Version {
    let put = QuorumPut::read(header);
    netlr_kit::version(put.version_high, put.version_low)
}
