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

/// The tokens of a kilobit or a packet. A rate of 1 then gives a token each nanosecond.
const UNIT: u128 = 1_000_000_000;

pub(crate) struct Meter {
    schema: ir::Meter,
    /// The committed and the peak rate, then their bursts.
    settings: FxHashMap<u64, [u64; 4]>,
    /// For an index and a pipe, when it was last used and what each bucket then lacked.
    buckets: FxHashMap<(u64, usize), (u64, [u128; 2])>,
}

impl Meter {
    pub fn new(schema: ir::Meter) -> Self {
        Self {
            schema,
            settings: FxHashMap::default(),
            buckets: FxHashMap::default(),
        }
    }

    /// `colour` is what the packet has so far: 0 for green, 3 for red, and else yellow.
    pub fn execute(
        &mut self,
        now: u64,
        pipe: usize,
        index: u64,
        colour: u64,
        bytes: u64,
    ) -> Option<u8> {
        let settings = (index < self.size()).then(|| self.settings(index).map(u128::from))?;
        let cost = if self.schema.bytes {
            u128::from(bytes) * 8 * UNIT / 1000
        } else {
            UNIT
        };
        let (then, lacking) = self.buckets.entry((index, pipe)).or_default();
        let elapsed = u128::from(now.saturating_sub(*then));
        *then = now.max(*then);
        let [committed, peak] = [0, 1].map(|at| {
            lacking[at] = lacking[at].saturating_sub(elapsed * settings[at]);
            lacking[at] + cost <= settings[2 + at] * UNIT
        });
        let [green, yellow, red] = self.schema.colours;
        if colour == 3 || !peak {
            return Some(red);
        }
        lacking[1] += cost;
        if colour != 0 || !committed {
            return Some(yellow);
        }
        lacking[0] += cost;
        Some(green)
    }

    fn settings(&self, index: u64) -> [u64; 4] {
        self.settings.get(&index).copied().unwrap_or(UNLIMITED)
    }

    fn fill(&mut self, index: u64) {
        (0..PIPES).for_each(|pipe| _ = self.buckets.remove(&(index, pipe)));
    }
}

impl Array for Meter {
    fn names(&self) -> (&'static str, &'static str) {
        ("Meter", "$METER_INDEX")
    }

    fn size(&self) -> u64 {
        self.schema.size as u64
    }

    fn fields(&self) -> Vec<(Field, u32)> {
        let names = if self.schema.bytes {
            FOR_BYTES
        } else {
            FOR_PACKETS
        };
        names
            .map(|name| {
                (
                    Field::new(format!("$METER_SPEC_{name}"), Type::Integer(64)),
                    64,
                )
            })
            .into()
    }

    fn read(&self, index: u64, field: usize) -> Value {
        Value::Number(self.settings(index)[field].into())
    }

    fn write(&mut self, index: u64, field: usize, value: u64) {
        self.settings.entry(index).or_insert(UNLIMITED)[field] = value;
        self.fill(index);
    }

    fn reset(&mut self, index: u64) {
        self.settings.remove(&index);
        self.fill(index);
    }
}
