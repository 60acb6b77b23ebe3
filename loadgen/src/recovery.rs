//! Checks `recover_within`: whether a protocol makes progress again once the faults have ended.

use netlr_api::{Access, Nanos};
use netlr_plan::Settings;
use serde::{Deserialize, Serialize};

use crate::{Ending, Sample};

/// A healthy protocol may refuse writes for a moment, so it takes this many writes to show that all
/// are refused.
const ENOUGH_WRITES: u64 = 20;

/// Counts the operations that were due after the time allowed for recovery.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Recovery {
    /// The time by which the protocol must have recovered, or `None` if the trial sets no such
    /// time.
    from_ns: Option<Nanos>,
    operations: u64,
    timed_out: u64,
    writes: u64,
    writes_ok: u64,
}

impl Recovery {
    pub fn new(settings: &Settings) -> Self {
        Self {
            from_ns: settings.recovered_by_ns(),
            ..Self::default()
        }
    }

    pub fn record(&mut self, sample: &Sample) {
        if self.from_ns.is_none_or(|from| sample.due < from) {
            return;
        }
        self.operations += 1;
        if sample.ending == Ending::TimedOut {
            self.timed_out += 1;
        }
        if sample.access == Access::Write {
            self.writes += 1;
            if sample.ending == Ending::Ok {
                self.writes_ok += 1;
            }
        }
    }

    pub(crate) fn merge(&mut self, other: &Recovery) {
        self.operations += other.operations;
        self.timed_out += other.timed_out;
        self.writes += other.writes;
        self.writes_ok += other.writes_ok;
    }

    /// Returns a description of the stall, if the protocol did not recover in time.
    pub fn stall(&self) -> Option<String> {
        if self.timed_out > 0 {
            Some(format!(
                "{} of {} operations timed out after the faults had ended",
                self.timed_out, self.operations
            ))
        } else if self.writes >= ENOUGH_WRITES && self.writes_ok == 0 {
            Some(format!(
                "all {} writes were refused after the faults had ended",
                self.writes
            ))
        } else {
            None
        }
    }
}
