//! A trial's totals, and the test of whether the harness itself distorted them.

use netlr_api::Nanos;
use netlr_plan::units::MILLISECOND;

use crate::histogram::{Histogram, percentile};

/// For each percentile, the time that send lag may add to it. Lag makes a trial invalid only if it
/// exceeds both this time and [`LAG_SHARE`] of the percentile.
const LAG_LIMITS: [(f64, Nanos); 3] = [
    (50.0, MILLISECOND),
    (99.0, MILLISECOND),
    (99.9, 10 * MILLISECOND),
];
const LAG_SHARE: f64 = 0.25;
/// The share of operations that the harness itself may lose.
const HARNESS_LOSS: f64 = 0.001;

/// The counts and histograms of the whole measured window.
pub struct Totals {
    pub scheduled: u64,
    pub ok: u64,
    pub timed_out: u64,
    pub failed: u64,
    pub writes_ok: u64,
    /// The latencies of reads and writes together, counted from the times at which they were due.
    pub all: Histogram,
    pub reads: Histogram,
    pub writes: Histogram,
    /// The times from when an operation was due until it was first sent.
    pub send_lag: Histogram,
    /// The latencies counted from the first send, of the operations that were sent.
    pub from_send: Histogram,
}

impl Totals {
    /// Returns a reason if the harness, and not the system under test, shaped this result.
    ///
    /// `socket_drops` counts the packets that were lost in the sockets of the clients and of the
    /// software switch.
    pub fn harness_fault(&self, socket_drops: u64) -> Option<String> {
        let allowed = HARNESS_LOSS * self.scheduled as f64;
        let never_sent = self.scheduled - self.from_send.len();
        if never_sent as f64 > allowed {
            return Some(format!(
                "the generators were too late to send {never_sent} requests at all"
            ));
        }
        if socket_drops as f64 > allowed {
            return Some(format!(
                "the harness's own sockets overflowed, and lost up to {socket_drops} packets"
            ));
        }
        for (percent, limit) in LAG_LIMITS {
            let (latency, _) = percentile(&self.all, percent);
            let (from_send, _) = percentile(&self.from_send, percent);
            let mut added = latency.saturating_sub(from_send);
            // An operation that timed out has the same latency in both histograms, which hides its
            // lag. So the median lag counts too.
            if percent == 50.0 {
                let (median_lag, _) = percentile(&self.send_lag, percent);
                added = added.max(median_lag);
            }
            if added > limit && added as f64 > LAG_SHARE * latency as f64 {
                return Some(format!(
                    "the generators ran late, which added {} us to a p{percent} of {} us",
                    added / 1000,
                    latency / 1000
                ));
            }
        }
        None
    }
}
