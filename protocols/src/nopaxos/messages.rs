//! The fields that NOPaxos adds to the standard requests and replies.

use netlr_api::header_fields;

header_fields! {
    /// The fields that the switch adds to a request.
    pub(super) struct Stamped {
        is_stamped: bool = flags & 4,
        session: u32 = term,
        number: u32 = slot,
    }
}

header_fields! {
    /// The fields that a replica adds to its reply: the request's place in its log.
    pub(super) struct Logged {
        view: u32 = seq,
        position: u32 = slot,
        /// The number of restarts that the leader knew of.
        restarts: u16 = extra,
    }
}
