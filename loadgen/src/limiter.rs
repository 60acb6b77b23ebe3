//! `load.client_limit`, for the sends that no schedule paces: retries, and a closed loop.

use std::num::NonZeroU32;
use std::time::Duration;

use governor::clock::{Clock, FakeRelativeClock, Reference};
use governor::middleware::NoOpMiddleware;
use governor::state::{InMemoryState, NotKeyed};
use governor::{Quota, RateLimiter};
use netlr_api::Nanos;

/// A late wake-up may make up for this much lost time, so that the limit is also reached.
const BURST_SECONDS: f64 = 0.001;

pub(crate) struct Limiter {
    bucket: RateLimiter<
        NotKeyed,
        InMemoryState,
        FakeRelativeClock,
        NoOpMiddleware<governor::nanos::Nanos>,
    >,
    /// The bucket's clock is set by hand, to the trial's time.
    now: Nanos,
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

    pub fn admits(&mut self, now: Nanos) -> bool {
        let clock = self.bucket.clock();
        clock.advance(Duration::from_nanos(now.saturating_sub(self.now)));
        self.now = self.now.max(now);
        let result = self.bucket.check();
        if let Err(refusal) = &result {
            self.blocked_until = self.now
                + refusal
                    .earliest_possible()
                    .duration_since(clock.now())
                    .as_u64()
                    .max(1);
        }
        result.is_ok()
    }
}
