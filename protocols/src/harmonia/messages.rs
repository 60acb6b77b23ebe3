//! The messages that Harmonia adds to a protocol's own. `harmonia.p4` reads or makes all of them.

use netlr_api::wire::Header;
use netlr_api::{Cluster, header_fields, messages};

use super::tables::STAGES;

messages! {
    pub(super) const MESSAGES = [
        /// A client's read that any replica may serve. The switch adds the last-committed point.
        FastRead(op = 24, cost = Read) {
            epoch: u32 = term,
            last_committed: u32 = seq,
        },
        /// An empty write. Its completion clears the entries of lost writes from its key's slots.
        Flush(op = 25, cost = Write) {
            key: u32 = key,
            client: u16 = client,
            group: u8 = group,
        },
        /// Tells the switch that a majority has executed a write. Only read-behind protocols need
        /// it.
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
    struct DirtySetSlots {
        second_and_first: u32 = slot,
        third: u16 = extra,
    }
}

/// Adds the key's place in each stage of the dirty set.
#[inline]
pub(super) fn with_slots(cluster: &Cluster, header: Header) -> Header {
    let slots_per_stage = cluster.slots.div_ceil(STAGES.len() as u32);
    let [first, second, third] =
        [0, 1, 2].map(|stage| cluster.slot_for(header.key.get(), stage, slots_per_stage));
    let slots = DirtySetSlots {
        second_and_first: second << 16 | first,
        third: third as u16,
    };
    slots.over(&header)
}
