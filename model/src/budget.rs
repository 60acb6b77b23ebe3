//! `switch.capacity`: a switch, or several together, as one queue that takes the same time for each packet.

use std::ops::Range;

use netlr_api::Nanos;
use netlr_plan::Settings;

/// Packets that may wait.
const QUEUE: f64 = 1024.0;

pub(crate) struct Budget {
    gap_ns: f64,
    busy_until: f64,
    measured: Range<f64>,
    /// Within `measured`.
    pub busy_ns: f64,
    pub dropped: u64,
}

impl Budget {
    pub fn new(packets_per_second: f64, settings: &Settings) -> Self {
        let measured = settings.load.warmup_ns as f64..settings.load.end_ns() as f64;
        Self {
            gap_ns: 1e9 / packets_per_second,
            busy_until: 0.0,
            measured,
            busy_ns: 0.0,
            dropped: 0,
        }
    }

    /// When a packet that arrives now is done, unless the queue is full.
    pub fn admit(&mut self, now: Nanos) -> Option<Nanos> {
        let start = self.busy_until.max(now as f64);
        if start - now as f64 > QUEUE * self.gap_ns {
            self.dropped += 1;
            return None;
        }
        if self.measured.contains(&start) {
            self.busy_ns += self.gap_ns;
        }
        self.busy_until = start + self.gap_ns;
        Some((self.busy_until as Nanos).max(now))
    }
}
