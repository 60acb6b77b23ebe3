//! The `Counter` extern: an array of packet and byte counts.

use netlr_control::schema::{Field, Type};
use netlr_control::{COUNTER_INDEX, COUNTER_PACKETS, Value};
use netlr_p4::ir;

use crate::array::Array;

const NAMES: [&str; 2] = ["$COUNTER_SPEC_BYTES", COUNTER_PACKETS];

/// A counter array. The pipes share one array, since only their sum can be read.
pub(crate) struct Counter {
    /// The byte count and the packet count of each entry, in the order of [`NAMES`].
    entries: Vec<[u64; 2]>,
    /// The positions in an entry of the counts that the program declares.
    counted: Vec<usize>,
}

impl Counter {
    pub fn new(schema: &ir::Counter) -> Self {
        let mut counted = Vec::new();
        if schema.bytes {
            counted.push(0);
        }
        if schema.packets {
            counted.push(1);
        }
        Self {
            entries: vec![[0; 2]; schema.size],
            counted,
        }
    }

    /// Counts one packet. Returns false if the index is out of range.
    #[inline]
    pub fn count(&mut self, index: u64, wire_bytes: u64) -> bool {
        let Some([bytes, packets]) = self.entries.get_mut(index as usize) else {
            return false;
        };
        *packets = packets.wrapping_add(1);
        *bytes = bytes.wrapping_add(wire_bytes);
        true
    }
}

impl Array for Counter {
    fn table_type(&self) -> &'static str {
        "Counter"
    }

    fn key_name(&self) -> &'static str {
        COUNTER_INDEX
    }

    fn size(&self) -> u64 {
        self.entries.len() as u64
    }

    fn fields(&self) -> Vec<Field> {
        self.counted
            .iter()
            .map(|which| Field::new(NAMES[*which], Type::Integer(64)))
            .collect()
    }

    fn read(&self, index: u64, field: usize) -> Value {
        Value::Number(self.entries[index as usize][self.counted[field]].into())
    }

    fn write(&mut self, index: u64, field: usize, value: u64) {
        self.entries[index as usize][self.counted[field]] = value;
    }

    fn reset(&mut self, index: u64) {
        self.entries[index as usize] = [0; 2];
    }
}
