//! `recover_within`: whether a protocol makes progress again once the faults have ended.

use netlr_api::{Access, Nanos};
use netlr_plan::Settings;
use serde::{Deserialize, Serialize};

use crate::{Ending, Sample};

/// A write may be refused for a moment, so it takes this many to show that all are.
const ENOUGH_WRITES: u64 = 20;

/// Counts the operations that were due after the time allowed for recovery.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Recovery {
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
        if self.from_ns.is_some_and(|from| sample.due >= from) {
            let writes = sample.access == Access::Write;
            self.operations += 1;
            self.timed_out += u64::from(sample.ending == Ending::TimedOut);
            self.writes += u64::from(writes);
            self.writes_ok += u64::from(writes && sample.ending == Ending::Ok);
        }
    }

    pub(crate) fn merge(&mut self, other: &Recovery) {
        self.operations += other.operations;
        self.timed_out += other.timed_out;
        self.writes += other.writes;
        self.writes_ok += other.writes_ok;
    }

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
