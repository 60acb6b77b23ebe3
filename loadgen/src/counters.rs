//! The counters that a generator reports at the end of a trial.

use netlr_api::Nanos;
use netlr_plan::units::MILLISECOND;

/// The names of two counters of how bursty the requests were: first by the times at which they were
/// due, and then by the times at which they were sent.
pub const CROWDING: [&str; 2] = ["crowding_due", "crowding_sent"];
/// The name of the counter of microseconds in which some worker of a closed loop was long overdue.
pub const OVERDUE_US: &str = "overdue_us";
/// The name of the counter of generators that stopped early, because they had used all their request
/// ids.
pub const OUT_OF_IDS: &str = "out_of_request_ids";

/// A measure of burstiness: the sum, over all milliseconds, of the squared number of requests in each.
#[derive(Default)]
pub(crate) struct Crowding {
    current_millisecond: Nanos,
    /// The number of requests in the current millisecond.
    requests: u64,
    sum_of_squares: u64,
}

impl Crowding {
    #[inline]
    pub fn add(&mut self, time: Nanos) {
        let millisecond = time / MILLISECOND;
        if millisecond != self.current_millisecond {
            self.current_millisecond = millisecond;
            self.requests = 0;
        }
        self.requests += 1;
        // n² - (n - 1)² = 2n - 1.
        self.sum_of_squares += 2 * self.requests - 1;
    }
}

/// The number of attempts that succeeded, and the sum of their hops.
#[derive(Default)]
pub(crate) struct Answered {
    pub attempts: u64,
    pub hops: u64,
}

#[derive(Default)]
pub(crate) struct Counters {
    pub retries: u64,
    /// The retries that were not sent because of `load.client_limit`.
    pub retries_over_limit: u64,
    pub refusals: u64,
    /// The replies that were duplicates, or that came after their operation had ended.
    pub extra_replies: u64,
    pub damaged_replies: u64,
    pub reads: Answered,
    pub writes: Answered,
    pub crowding_due: Crowding,
    pub crowding_sent: Crowding,
    overdue_ns: Nanos,
    /// The end of the last period that `overdue_ns` includes.
    overdue_until: Nanos,
}

impl Counters {
    /// Adds a period in which a worker was overdue. Time that several workers share counts once.
    pub fn add_overdue(&mut self, from: Nanos, until: Nanos) {
        self.overdue_ns += until - from.max(self.overdue_until);
        self.overdue_until = until;
    }

    /// Returns each counter with its name.
    pub fn list(&self, is_out_of_ids: bool) -> Vec<(&'static str, u64)> {
        vec![
            ("retries", self.retries),
            ("retries_over_limit", self.retries_over_limit),
            ("refusals", self.refusals),
            ("extra_replies", self.extra_replies),
            ("damaged_replies", self.damaged_replies),
            ("reads_answered", self.reads.attempts),
            ("writes_answered", self.writes.attempts),
            ("read_hops", self.reads.hops),
            ("write_hops", self.writes.hops),
            (CROWDING[0], self.crowding_due.sum_of_squares),
            (CROWDING[1], self.crowding_sent.sum_of_squares),
            (OVERDUE_US, self.overdue_ns / 1000),
            (OUT_OF_IDS, is_out_of_ids.into()),
        ]
    }
}
