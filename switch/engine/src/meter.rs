//! Meters with two rates and three colours, after RFC 2698.

use netlr_control::schema::{Field, Type};
use netlr_control::{PIPES, Value};
use netlr_p4::ir;
use rustc_hash::FxHashMap;

use crate::array::Array;

const FOR_BYTES: [&str; 4] = ["CIR_KBPS", "PIR_KBPS", "CBS_KBITS", "PBS_KBITS"];
const FOR_PACKETS: [&str; 4] = ["CIR_PPS", "PIR_PPS", "CBS_PKTS", "PBS_PKTS"];

/// A meter that was never set lets everything pass.
const UNLIMITED: [u64; 4] = [u64::MAX; 4];

/// The number of tokens in a kilobit or in a packet. A rate of 1 then gives one token each
/// nanosecond.
const UNIT: u128 = 1_000_000_000;

/// The positions of the two token buckets. The settings have their rates at these positions, and
/// their burst sizes [`BURSTS`] further on.
const COMMITTED: usize = 0;
const PEAK: usize = 1;
const BURSTS: usize = 2;

/// The colours that a packet may arrive with. Any other value means yellow.
const GREEN: u64 = 0;
const RED: u64 = 3;

pub(crate) struct Meter {
    schema: ir::Meter,
    /// For each index, the committed and the peak rate, then their burst sizes.
    settings: FxHashMap<u64, [u64; 4]>,
    /// The token buckets of each index and pipe. Buckets that are absent are full.
    buckets: FxHashMap<(u64, usize), Buckets>,
}

#[derive(Default)]
struct Buckets {
    last_used: u64,
    /// How many tokens each bucket was short of full at `last_used`.
    deficit: [u128; 2],
}

impl Meter {
    pub fn new(schema: ir::Meter) -> Self {
        Self {
            schema,
            settings: FxHashMap::default(),
            buckets: FxHashMap::default(),
        }
    }

    /// Meters one packet, and returns its new colour, or `None` if the index is out of range.
    /// `colour` is the packet's colour so far.
    pub fn execute(
        &mut self,
        now: u64,
        pipe: usize,
        index: u64,
        colour: u64,
        bytes: u64,
    ) -> Option<u8> {
        if index >= self.size() {
            return None;
        }
        let settings = self.settings(index).map(u128::from);
        let cost = if self.schema.bytes {
            u128::from(bytes) * 8 * UNIT / 1000
        } else {
            UNIT
        };
        let Buckets { last_used, deficit } = self.buckets.entry((index, pipe)).or_default();
        let elapsed = u128::from(now.saturating_sub(*last_used));
        *last_used = now.max(*last_used);
        for bucket in [COMMITTED, PEAK] {
            deficit[bucket] = deficit[bucket].saturating_sub(elapsed * settings[bucket]);
        }
        let has_tokens = |bucket: usize| deficit[bucket] + cost <= settings[BURSTS + bucket] * UNIT;
        let within_committed = has_tokens(COMMITTED);
        let within_peak = has_tokens(PEAK);
        let [green, yellow, red] = self.schema.colours;
        if colour == RED || !within_peak {
            return Some(red);
        }
        deficit[PEAK] += cost;
        if colour != GREEN || !within_committed {
            return Some(yellow);
        }
        deficit[COMMITTED] += cost;
        Some(green)
    }

    fn settings(&self, index: u64) -> [u64; 4] {
        self.settings.get(&index).copied().unwrap_or(UNLIMITED)
    }

    fn refill(&mut self, index: u64) {
        for pipe in 0..PIPES {
            self.buckets.remove(&(index, pipe));
        }
    }
}

impl Array for Meter {
    fn table_type(&self) -> &'static str {
        "Meter"
    }

    fn key_name(&self) -> &'static str {
        "$METER_INDEX"
    }

    fn size(&self) -> u64 {
        self.schema.size as u64
    }

    fn fields(&self) -> Vec<Field> {
        let names = if self.schema.bytes {
            FOR_BYTES
        } else {
            FOR_PACKETS
        };
        let field = |name| Field::new(format!("$METER_SPEC_{name}"), Type::Integer(64));
        names.map(field).into()
    }

    fn read(&self, index: u64, field: usize) -> Value {
        Value::Number(self.settings(index)[field].into())
    }

    fn write(&mut self, index: u64, field: usize, value: u64) {
        self.settings.entry(index).or_insert(UNLIMITED)[field] = value;
        self.refill(index);
    }

    fn reset(&mut self, index: u64) {
        self.settings.remove(&index);
        self.refill(index);
    }
}
