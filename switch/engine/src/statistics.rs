//! The switch's own packet counts, which exist whatever program it runs.

/// Counts of the packets that came in and went out, and of those dropped for each reason.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counters {
    pub received: u64,
    pub sent: u64,
    pub recirculated: u64,
    pub dropped_by_program: u64,
    pub dropped_no_destination: u64,
    pub dropped_parser_error: u64,
    pub dropped_bad_register_index: u64,
    /// Packets that were resubmitted twice, or recirculated or mirrored without end.
    pub dropped_looping: u64,
    /// Digests that were made while the queue of digests was full.
    pub lost_digests: u64,
}
