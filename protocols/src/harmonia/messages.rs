//! The messages that Harmonia adds to a protocol's own. `harmonia.p4` reads or makes all of them.

use netlr_api::{header_fields, messages};

messages! {
    pub(super) const MESSAGES = [
        /// A client's read that any replica may serve. The switch adds the last-committed point.
        FastRead(op = 24, cost = Read) {
            epoch: u32 = term,
            last_committed: u32 = seq,
        },
        /// A write of nothing. Its completion clears the entries of lost writes from its slots.
        Flush(op = 25, cost = Write) {
            key: u32 = key,
            client: u16 = client,
            group: u8 = group,
        },
        /// Tells the switch that most replicas have executed a write. It is needed where replicas
        /// may lag behind the replies.
        Completion(op = 27, cost = Write) {
            epoch: u32 = term,
            number: u32 = seq,
            key: u32 = key,
            group: u8 = group,
        },
    ];
}

header_fields! {
    /// The key's place in each of the dirty set's three stages, 16 bits for each.
    pub(super) struct DirtySetSlots {
        second_and_first: u32 = slot,
        third: u16 = extra,
    }
}
