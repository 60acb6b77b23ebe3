//! The host's clock, and the signals that start and stop a trial.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::UNIX_EPOCH;

use netlr_api::Nanos;
use nix::time::{ClockId, clock_gettime};

/// Reads the raw monotonic clock, which NTP does not adjust. Its offset from another host's clock
/// drifts steadily, so measurements before and after a trial bound the offset throughout.
pub fn monotonic_ns() -> u64 {
    let time = clock_gettime(ClockId::CLOCK_MONOTONIC_RAW).expect("every Linux has this clock");
    time.tv_sec() as u64 * 1_000_000_000 + time.tv_nsec() as u64
}

/// Returns the offset to add to [`monotonic_ns`] to get nanoseconds since 1970.
pub fn epoch_ns() -> i64 {
    UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as i64 - monotonic_ns() as i64
}

/// The signals from the control thread to the packet thread.
#[derive(Default)]
pub(crate) struct Signals {
    /// The start of the trial, on this host's clock.
    pub origin: OnceLock<u64>,
    pub stop: AtomicBool,
    /// Asks the packet thread to check that it still reaches the switch.
    pub probe: AtomicBool,
}

impl Signals {
    pub fn stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Returns the time since the start of the trial, or 0 before the start.
    pub fn now(&self) -> Nanos {
        self.origin
            .get()
            .map_or(0, |origin| monotonic_ns().saturating_sub(*origin))
    }

    /// Returns the time left until the trial's time `at`, or `None` if the start is not known yet.
    pub fn until(&self, at: Nanos) -> Option<Nanos> {
        self.origin
            .get()
            .map(|origin| origin.saturating_add(at).saturating_sub(monotonic_ns()))
    }
}
