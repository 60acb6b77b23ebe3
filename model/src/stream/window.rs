//! The constants of flow control, on which a stream's sender and its receivers agree.

/// The most packets in flight to one destination. There is no other congestion control.
pub(super) const WINDOW: u16 = 32;
/// A receiver that misses nothing sends a receipt after this many packets.
pub(super) const PACKETS_PER_RECEIPT: u16 = WINDOW / 4;
