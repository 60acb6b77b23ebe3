//! The messages that free a slot whose last write will never commit.

use netlr_api::{header_fields, messages};

messages! {
    pub(super) const MESSAGES = [
        /// From the controller to the switch: free the slot if its last write is still this one.
        Release(op = 16, cost = Free) {
            epoch: u32 = term,
            group: u8 = group,
            slot: u32 = slot,
            write: u32 = seq,
        },
        /// From a client to the controller: a write that will never commit may hold this slot.
        Suspect(op = 17, cost = Free) {
            slot: u32 = slot,
        },
        /// From the controller to a replica, with a [`RepairStep`]: from now on, apply no write of
        /// the key up to the abandoned one.
        Fence(op = 18, cost = Write) {},
        /// The answer to a [`Fence`], with the replica's own `newest`. Its body is that value.
        Fenced(op = 19, cost = Write) {},
        /// From the controller to a replica, with a [`RepairStep`]: store the body, which is the
        /// newest value that any replica has.
        Catchup(op = 20, cost = Write) {},
        /// The answer to a [`Catchup`].
        CaughtUp(op = 21, cost = Write) {},
    ];
}

header_fields! {
    /// The fields of every message of a repair, between the controller and a replica.
    pub(super) struct RepairStep {
        view: u32 = term,
        slot: u32 = slot,
        key: u32 = key,
        /// The number of the write that holds the slot.
        abandoned: u32 = request,
        /// The number of the key's newest write that the sender knows of.
        newest: u32 = seq,
    }
}

header_fields! {
    /// The fields of a read's reply that describe its value.
    pub(super) struct ReadReply {
        /// The number of the value's write, or 0 if that was in an earlier epoch.
        write: u32 = seq,
        /// The switch sets this if the write had not committed when the reply passed.
        is_dirty: bool = flags & 2,
    }
}
