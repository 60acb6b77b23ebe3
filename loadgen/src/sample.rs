//! The result of one operation, as a generator reports it.

use netlr_api::{Access, Nanos};

/// How an operation ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Ok,
    TimedOut,
    /// The operation timed out after an attempt was refused, so its later attempts had less time.
    TimedOutAfterRefusal,
    /// Every attempt was refused, or a reply was damaged.
    Failed,
    /// The generator was so late that the timeout had passed before it could send the request.
    NeverSent,
}

/// The times and the result of one operation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    /// The time at which the schedule wanted the operation to start. Latency counts from here.
    pub due: Nanos,
    /// The time of the first attempt.
    pub sent: Nanos,
    pub ended: Nanos,
    pub access: Access,
    pub ending: Ending,
}
