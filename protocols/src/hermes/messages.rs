//! The messages between replicas. All but `Val` are accepted only in the view in which they were
//! sent.

netlr_api::messages! {
    pub(super) const MESSAGES = [
        /// Invalidates a key. Its body is the write's timestamp, then the valid timestamp that the
        /// write follows or 0, and then the value.
        Inv(op = 16, cost = Write) {
            view: u32 = term,
            key: u32 = key,
            /// The write's number at its coordinator.
            write: u32 = seq,
        },
        /// The answer to an [`Inv`], over its header.
        Ack(op = 17, cost = Write) {
            write: u32 = seq,
        },
        /// Validates a key. Its body is the write's timestamp.
        Val(op = 18, cost = Write) {
            key: u32 = key,
        },
        /// Asks for an [`Echo`]. A probe waits in the same queues as the messages before it, so its
        /// echo shows which were lost, however slow the other replica is.
        Probe(op = 19, cost = Free) {
            view: u32 = term,
            number: u32 = request,
        },
        /// The answer to a [`Probe`].
        Echo(op = 20, cost = Free) {
            view: u32 = term,
            probe: u32 = request,
            /// The oldest write that the sender is still coordinating.
            oldest_write: u32 = seq,
        },
    ];
}
