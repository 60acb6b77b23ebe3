//! The messages between replicas. A field `number: u32 = seq` travels in the header's `seq`, where
//! the P4 program sees it as `hdr.message.seq`.

netlr_bench::api::messages! {
    pub const MESSAGES = [
        /// From the primary to a backup. The body is the key's version, and then its value.
        Push(op = 16, cost = Write) {
            key: u32 = key,
            /// The primary's number for this push.
            number: u32 = seq,
        },
        /// From a backup to the primary: it has that version of the key, or a newer one.
        Ack(op = 17, cost = Write) {
            number: u32 = seq,
        },
    ];
}
