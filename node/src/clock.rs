//! The host's clock, and the trial's.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::UNIX_EPOCH;

use netlr_api::Nanos;
use nix::time::{ClockId, clock_gettime};

/// The raw clock, which NTP does not steer: its offset from another host's changes steadily, so
/// measuring that before and after a trial bounds it throughout.
pub fn monotonic_ns() -> u64 {
    let time = clock_gettime(ClockId::CLOCK_MONOTONIC_RAW).expect("every Linux has this clock");
    time.tv_sec() as u64 * 1_000_000_000 + time.tv_nsec() as u64
}

/// What must be added to that clock to get the wall clock's nanoseconds since 1970.
pub fn epoch_ns() -> i64 {
    UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as i64 - monotonic_ns() as i64
}

/// What the control thread tells the packet thread.
#[derive(Default)]
pub(crate) struct Signals {
    /// The start of the trial, on this host's clock.
    pub origin: OnceLock<u64>,
    pub stop: AtomicBool,
    /// The packet thread is asked whether it still reaches the switch.
    pub probe: AtomicBool,
}

impl Signals {
    pub fn stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// The trial's time, which stays at 0 until it starts.
    pub fn now(&self) -> Nanos {
        self.origin
            .get()
            .map_or(0, |origin| monotonic_ns().saturating_sub(*origin))
    }

    /// How long it is until the trial's time `at`, once the start is known.
    pub fn until(&self, at: Nanos) -> Option<Nanos> {
        self.origin
            .get()
            .map(|origin| origin.saturating_add(at).saturating_sub(monotonic_ns()))
    }
}
