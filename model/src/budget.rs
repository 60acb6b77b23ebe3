//! The model of `switch.capacity`: a switch, or several together, as one queue with a fixed service
//! time for each packet.

use std::ops::Range;

use netlr_api::Nanos;
use netlr_plan::Settings;

/// The most packets that may wait.
const QUEUE_PACKETS: f64 = 1024.0;

pub(crate) struct Budget {
    service_ns: f64,
    busy_until: f64,
    measured: Range<f64>,
    /// The busy time within the window `measured`.
    pub busy_ns: f64,
    pub dropped: u64,
}

impl Budget {
    pub fn new(packets_per_second: f64, settings: &Settings) -> Self {
        let measured = settings.load.warmup_ns as f64..settings.load.end_ns() as f64;
        Self {
            service_ns: 1e9 / packets_per_second,
            busy_until: 0.0,
            measured,
            busy_ns: 0.0,
            dropped: 0,
        }
    }

    /// Queues a packet, and returns the time at which its service ends. Returns `None`, and counts
    /// a drop, if the queue is full.
    pub fn admit(&mut self, now: Nanos) -> Option<Nanos> {
        let start = self.busy_until.max(now as f64);
        if start - now as f64 > QUEUE_PACKETS * self.service_ns {
            self.dropped += 1;
            return None;
        }
        if self.measured.contains(&start) {
            self.busy_ns += self.service_ns;
        }
        self.busy_until = start + self.service_ns;
        Some((self.busy_until as Nanos).max(now))
    }
}
