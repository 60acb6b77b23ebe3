//! One direction of a link: its bandwidth, latency and jitter, and its random loss, duplication and
//! reordering.

use netlr_api::driver::CostTable;
use netlr_api::{CostClass, Nanos};
use netlr_loadgen::Rng;
use netlr_plan::{Network, Settings};
use rand::RngExt;

use crate::cabling::{Cable, End};
use crate::frame::HEADERS;
use crate::wires::{InFlight, Wires};

/// The preamble, the frame check sequence and the gap between frames.
const FRAME_OVERHEAD_BYTES: usize = 24;
/// The size of the buffer of a link that has limited bandwidth.
const BUFFER_BYTES: f64 = 1024.0 * 1024.0;
/// A reordered frame is delayed by up to this many times the link's latency.
const REORDER_LATENCIES: Nanos = 10;

#[derive(Default)]
pub(crate) struct LinkCounters {
    pub lost: u64,
    pub duplicated: u64,
    pub held_back: u64,
    pub overflowed: u64,
}

/// Returns whether a frame is a heartbeat. Heartbeats bypass the buffers, as in a priority queue.
/// Behind a full buffer they would let leases expire, and the original NetLR needs no leases.
#[inline]
pub(crate) fn is_heartbeat(costs: &CostTable, frame: &[u8]) -> bool {
    frame
        .get(HEADERS)
        .is_some_and(|op| costs.cost(*op) == CostClass::Heartbeat)
}

pub(crate) struct Link {
    pub from: End,
    pub to: End,
    /// The bytes of all frames that the link accepted, except heartbeats.
    pub bytes: u64,
    pub counters: LinkCounters,
    network: Network,
    costs: CostTable,
    /// The time from which the link neither loses nor duplicates frames.
    heals_at: Nanos,
    rng: Rng,
    busy_until: f64,
    last_arrival: Nanos,
}

impl Link {
    pub fn new(
        Cable {
            from,
            to,
            bits_per_second,
        }: Cable,
        settings: &Settings,
        rng: Rng,
    ) -> Self {
        let network = Network {
            bits_per_second,
            ..settings.network
        };
        let warmup = settings.load.warmup_ns;
        let heals_at = network.heal_at_ns.map_or(Nanos::MAX, |at| warmup + at);
        Self {
            from,
            to,
            bytes: 0,
            counters: LinkCounters::default(),
            network,
            costs: CostTable::of(settings.protocol()),
            heals_at,
            rng,
            busy_until: 0.0,
            last_arrival: 0,
        }
    }

    fn draw(&mut self, chance: f64) -> bool {
        chance > 0.0 && self.rng.random::<f64>() < chance
    }

    /// Sends a frame over the link: adds it to `wires` with its arrival time, unless it is lost.
    #[inline]
    pub fn carry(&mut self, now: Nanos, hops: u8, frame: &[u8], wires: &mut Wires) {
        let mut sent = now;
        let bytes = frame.len();
        let is_heartbeat = is_heartbeat(&self.costs, frame);
        let bypasses_buffer = is_heartbeat && self.network.bits_per_second.is_some();
        if let Some(bits_per_second) = self.network.bits_per_second
            && !bypasses_buffer
        {
            let ns_per_byte = 8e9 / bits_per_second;
            if self.busy_until - now as f64 > BUFFER_BYTES * ns_per_byte {
                self.counters.overflowed += 1;
                return;
            }
            self.busy_until = self.busy_until.max(now as f64)
                + (bytes + FRAME_OVERHEAD_BYTES) as f64 * ns_per_byte;
            sent = self.busy_until as Nanos;
        }
        if !is_heartbeat {
            self.bytes += bytes as u64;
        }
        let faulty = now < self.heals_at;
        if faulty && self.draw(self.network.loss) {
            self.counters.lost += 1;
            return;
        }
        let mut copies = 1;
        if faulty && self.draw(self.network.duplicate) {
            self.counters.duplicated += 1;
            copies = 2;
        }
        let in_flight = InFlight {
            to: self.to,
            hops,
            has_waited: false,
        };
        for _ in 0..copies {
            let arrival = if bypasses_buffer {
                now + self.network.latency_ns
            } else {
                self.arrival(sent)
            };
            wires.put(arrival, in_flight, frame);
        }
    }

    /// Draws the arrival time of a frame. Jitter keeps the frames in order, and only `reorder` lets
    /// one overtake another.
    #[inline]
    fn arrival(&mut self, sent: Nanos) -> Nanos {
        let Network {
            latency_ns,
            jitter_ns,
            reorder,
            ..
        } = self.network;
        let jitter = if jitter_ns > 0 {
            self.rng.random_range(0..=jitter_ns)
        } else {
            0
        };
        self.last_arrival = self.last_arrival.max(sent + latency_ns + jitter);
        if !self.draw(reorder) {
            return self.last_arrival;
        }
        self.counters.held_back += 1;
        self.last_arrival + self.rng.random_range(0..=REORDER_LATENCIES * latency_ns)
    }
}
