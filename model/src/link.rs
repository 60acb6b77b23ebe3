//! One direction of a link between a host and the switch.

use netlr_loadgen::Rng;
use netlr_plan::{Network, Settings};
use netlr_protocols::{Nanos, Work};
use rand::RngExt;

use crate::frame::HEADERS;

/// The preamble, the frame check sequence and the gap between frames.
const FRAME_OVERHEAD_BYTES: usize = 24;
/// What may wait for a link of limited bandwidth.
const BUFFER_BYTES: f64 = 1024.0 * 1024.0;
const REORDER_LATENCIES: Nanos = 10;

#[derive(Default)]
pub(crate) struct LinkCounters {
    pub lost: u64,
    pub duplicated: u64,
    pub held_back: u64,
    pub overflowed: u64,
}

pub(crate) struct Link {
    network: Network,
    work: fn(u8) -> Work,
    healed: Nanos,
    rng: Rng,
    busy_until: f64,
    last_arrival: Nanos,
}

impl Link {
    pub fn new(settings: &Settings, rng: Rng) -> Self {
        let (network, warmup) = (settings.network, settings.load.warmup_ns);
        let healed = network.heal_at_ns.map_or(Nanos::MAX, |at| warmup + at);
        Self { network, work: settings.protocol().work, healed, rng, busy_until: 0.0, last_arrival: 0 }
    }

    fn happens(&mut self, chance: f64) -> bool {
        chance > 0.0 && self.rng.random::<f64>() < chance
    }

    /// When the frame arrives, if it does, and when its duplicate does.
    #[inline]
    pub fn carry(&mut self, now: Nanos, frame: &[u8], counters: &mut LinkCounters) -> [Option<Nanos>; 2] {
        let (mut sent, bytes) = (now, frame.len());
        // As in a priority queue. Behind a full buffer, leases would run out, and NetLR needs none.
        let urgent = self.network.bits_per_second.is_some()
            && frame.get(HEADERS).is_some_and(|op| (self.work)(*op) == Work::Heartbeat);
        if let Some(bits_per_second) = self.network.bits_per_second.filter(|_| !urgent) {
            let per_byte = 8e9 / bits_per_second;
            if self.busy_until - now as f64 > BUFFER_BYTES * per_byte {
                counters.overflowed += 1;
                return [None; 2];
            }
            self.busy_until =
                self.busy_until.max(now as f64) + (bytes + FRAME_OVERHEAD_BYTES) as f64 * per_byte;
            sent = self.busy_until as Nanos;
        }
        let faulty = now < self.healed;
        if faulty && self.happens(self.network.loss) {
            counters.lost += 1;
            return [None; 2];
        }
        let twice = faulty && self.happens(self.network.duplicate);
        counters.duplicated += u64::from(twice);
        let mut arrival =
            || if urgent { now + self.network.latency_ns } else { self.arrival(sent, counters) };
        [Some(arrival()), twice.then(arrival)]
    }

    /// Jitter keeps the order of packets. Only `reorder` lets one overtake another.
    #[inline]
    fn arrival(&mut self, sent: Nanos, counters: &mut LinkCounters) -> Nanos {
        let Network { latency_ns, jitter_ns, reorder, .. } = self.network;
        let jitter = if jitter_ns > 0 { self.rng.random_range(0..=jitter_ns) } else { 0 };
        self.last_arrival = self.last_arrival.max(sent + latency_ns + jitter);
        if !self.happens(reorder) {
            return self.last_arrival;
        }
        counters.held_back += 1;
        self.last_arrival + self.rng.random_range(0..=REORDER_LATENCIES * latency_ns)
    }
}
