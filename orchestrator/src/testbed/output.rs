//! The raw result of one run, on any testbed.

use std::collections::BTreeMap;

use jiff::Timestamp;
use netlr_model::Run;

pub struct TrialOutput {
    pub run: Run,
    /// The start of the measured window, in seconds since 1970.
    pub started_s: f64,
    /// The most by which a client's clock can have differed from the orchestrator's.
    pub clock_error_ns: u64,
    /// The name of each role's host.
    pub placement: BTreeMap<String, String>,
    /// On a Tofino, the compiler's report of the resources that the program uses.
    pub compiler_report: Option<String>,
}

/// Returns the seconds since 1970.
pub fn now_s() -> f64 {
    Timestamp::now().as_duration().as_secs_f64()
}
