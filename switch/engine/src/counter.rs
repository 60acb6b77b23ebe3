//! Arrays of packet and byte counts.

use netlr_control::{Entry, Request};
use netlr_p4::ir;

use crate::sole_key;

const INDEX: &str = "$COUNTER_INDEX";
const PACKETS: &str = "$COUNTER_SPEC_PKTS";
const BYTES: &str = "$COUNTER_SPEC_BYTES";

/// Tofino counts a frame with its check sequence.
const FCS_BYTES: u64 = 4;

/// The pipes share one array, since only their sum can be read.
pub(crate) struct Counter {
    /// The packets and the bytes of each entry.
    entries: Vec<[u64; 2]>,
}

impl Counter {
    pub fn new(schema: &ir::Counter) -> Self {
        Self { entries: vec![[0; 2]; schema.size] }
    }

    /// Returns false if there is no such entry.
    #[inline]
    pub fn count(&mut self, index: u64, frame_bytes: usize) -> bool {
        let Some([packets, bytes]) = self.entries.get_mut(index as usize) else { return false };
        *packets += 1;
        *bytes += frame_bytes as u64 + FCS_BYTES;
        true
    }

    pub fn control(&mut self, schema: &ir::Counter, request: &Request) -> Result<Option<Entry>, String> {
        let index = |entry: &Entry| match sole_key(entry, INDEX)? {
            index if index < schema.size as u64 => Ok(index as usize),
            index => Err(format!("the index {index} is past its {} entries", schema.size)),
        };
        match request {
            Request::Delete(entry) if entry.key.is_empty() => self.entries.fill([0; 2]),
            Request::Delete(entry) => self.entries[index(entry)?] = [0; 2],
            Request::Insert(_) | Request::Modify(_) => {
                return Err("the software switch can only read a counter, or reset it".into());
            }
            Request::Read(entry) => {
                let [packets, bytes] = self.entries[index(entry)?];
                let mut answer = entry.clone();
                if schema.packets {
                    answer = answer.data(PACKETS, packets);
                }
                if schema.bytes {
                    answer = answer.data(BYTES, bytes);
                }
                return Ok(Some(answer));
            }
        }
        Ok(None)
    }
}
