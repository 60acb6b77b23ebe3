//! One direction of a link.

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

/// These go as in a priority queue. Behind a full buffer, leases would run out, and NetLR needs none.
#[inline]
pub(crate) fn is_heartbeat(costs: &CostTable, frame: &[u8]) -> bool {
    frame
        .get(HEADERS)
        .is_some_and(|op| costs.cost(*op) == CostClass::Heartbeat)
}

pub(crate) struct Link {
    pub from: End,
    pub to: End,
    /// Of the frames that it took, but for heartbeats.
    pub bytes: u64,
    pub counters: LinkCounters,
    network: Network,
    costs: CostTable,
    healed: Nanos,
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
        let healed = network.heal_at_ns.map_or(Nanos::MAX, |at| warmup + at);
        Self {
            from,
            to,
            bytes: 0,
            counters: LinkCounters::default(),
            network,
            costs: CostTable::of(settings.protocol()),
            healed,
            rng,
            busy_until: 0.0,
            last_arrival: 0,
        }
    }

    fn happens(&mut self, chance: f64) -> bool {
        chance > 0.0 && self.rng.random::<f64>() < chance
    }

    #[inline]
    pub fn carry(&mut self, now: Nanos, hops: u8, frame: &[u8], wires: &mut Wires) {
        let mut sent = now;
        let bytes = frame.len();
        let is_heartbeat = is_heartbeat(&self.costs, frame);
        let urgent = is_heartbeat && self.network.bits_per_second.is_some();
        if let Some(bits_per_second) = self.network.bits_per_second.filter(|_| !urgent) {
            let per_byte = 8e9 / bits_per_second;
            if self.busy_until - now as f64 > BUFFER_BYTES * per_byte {
                return self.counters.overflowed += 1;
            }
            self.busy_until =
                self.busy_until.max(now as f64) + (bytes + FRAME_OVERHEAD_BYTES) as f64 * per_byte;
            sent = self.busy_until as Nanos;
        }
        self.bytes += if is_heartbeat { 0 } else { bytes as u64 };
        let faulty = now < self.healed;
        if faulty && self.happens(self.network.loss) {
            return self.counters.lost += 1;
        }
        let twice = faulty && self.happens(self.network.duplicate);
        self.counters.duplicated += u64::from(twice);
        for _ in 0..=u8::from(twice) {
            let arrival = if urgent {
                now + self.network.latency_ns
            } else {
                self.arrival(sent)
            };
            wires.put(
                arrival,
                InFlight {
                    to: self.to,
                    hops,
                    has_waited: false,
                },
                frame,
            );
        }
    }

    /// Jitter keeps the order of packets. Only `reorder` lets one overtake another.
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
        if !self.happens(reorder) {
            return self.last_arrival;
        }
        self.counters.held_back += 1;
        self.last_arrival + self.rng.random_range(0..=REORDER_LATENCIES * latency_ns)
    }
}
