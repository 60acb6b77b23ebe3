//! Enforces `load.client_limit` on the sends that no schedule paces: retries, and a closed loop's
//! requests.

use std::num::NonZeroU32;
use std::time::Duration;

use governor::clock::{Clock, FakeRelativeClock, Reference};
use governor::middleware::NoOpMiddleware;
use governor::state::{InMemoryState, NotKeyed};
use governor::{Quota, RateLimiter};
use netlr_api::Nanos;

/// A client that wakes late may catch up on this much time, so that it can still reach the limit.
const BURST_SECONDS: f64 = 0.001;

/// A token bucket that runs on the trial's time.
pub(crate) struct Limiter {
    bucket: RateLimiter<
        NotKeyed,
        InMemoryState,
        FakeRelativeClock,
        NoOpMiddleware<governor::nanos::Nanos>,
    >,
    /// The time that the bucket's clock has been advanced to.
    now: Nanos,
    /// The earliest time for the next send, as of the last refusal.
    pub blocked_until: Nanos,
}

impl Limiter {
    pub fn new(per_second: f64) -> Option<Self> {
        let burst = NonZeroU32::new((per_second * BURST_SECONDS).ceil() as u32)?;
        let quota = Quota::with_period(Duration::from_nanos((1e9 / per_second).ceil() as u64))?
            .allow_burst(burst);
        Some(Self {
            bucket: RateLimiter::direct_with_clock(quota, FakeRelativeClock::default()),
            now: 0,
            blocked_until: 0,
        })
    }

    /// Takes a token if there is one at `now`, and returns whether there was.
    pub fn try_acquire(&mut self, now: Nanos) -> bool {
        let clock = self.bucket.clock();
        clock.advance(Duration::from_nanos(now.saturating_sub(self.now)));
        self.now = self.now.max(now);
        let result = self.bucket.check();
        if let Err(refusal) = &result {
            let wait = refusal.earliest_possible().duration_since(clock.now());
            self.blocked_until = self.now + wait.as_u64().max(1);
        }
        result.is_ok()
    }
}
