//! A limit on how often something may happen.

use netlr_api::Nanos;

/// Lets something happen at most once in each interval.
pub(crate) struct Throttle {
    interval: Nanos,
    next: Nanos,
}

impl Throttle {
    pub fn new(interval: Nanos) -> Self {
        Self { interval, next: 0 }
    }

    /// Returns whether the action may happen now. If so, the next interval begins.
    pub fn admits(&mut self, now: Nanos) -> bool {
        let is_admitted = now >= self.next;
        if is_admitted {
            self.next = now + self.interval;
        }
        is_admitted
    }
}
