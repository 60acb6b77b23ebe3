//! The frames in flight on all links, in the order of their arrival.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use netlr_api::Nanos;

use crate::cabling::End;

/// The bits of a key of `Wires::arrivals` that hold an index into `Wires::frames`.
const INDEX_BITS: u32 = 26;

#[derive(Clone, Copy)]
pub(crate) struct InFlight {
    pub to: End,
    /// The number of switches that have forwarded the frame.
    pub hops: u8,
    /// Whether the frame has already passed through the capacity queue of the switch `to`.
    pub has_waited: bool,
}

#[derive(Default)]
pub(crate) struct Wires {
    /// One key for each frame. From the high bits down, a key holds the arrival time, a sequence
    /// number that breaks ties, and the index in `frames`. One integer is faster to compare.
    arrivals: BinaryHeap<Reverse<u128>>,
    sent: u64,
    frames: Vec<(InFlight, Vec<u8>)>,
    /// The indices of `frames` that are free. Their buffers are reused, to avoid allocation.
    free_indices: Vec<usize>,
    /// The number of frames that were dropped because all indices were in use.
    pub overflowed: u64,
}

impl Wires {
    pub fn put(&mut self, arrival: Nanos, in_flight: InFlight, frame: &[u8]) {
        let index = match self.free_indices.pop() {
            Some(index) => index,
            None if self.frames.len() >= 1 << INDEX_BITS => {
                self.overflowed += 1;
                return;
            }
            None => {
                self.frames.push((in_flight, Vec::new()));
                self.frames.len() - 1
            }
        };
        self.frames[index].0 = in_flight;
        frame.clone_into(&mut self.frames[index].1);
        self.sent += 1;
        let low_bits = self.sent << INDEX_BITS | index as u64;
        let key = u128::from(arrival) << 64 | u128::from(low_bits);
        self.arrivals.push(Reverse(key));
    }

    #[inline]
    pub fn next_arrival(&self) -> Option<Nanos> {
        self.arrivals
            .peek()
            .map(|Reverse(key)| (key >> 64) as Nanos)
    }

    /// Removes the next frame to arrive, and swaps its bytes into `frame`.
    #[inline]
    pub fn take(&mut self, frame: &mut Vec<u8>) -> Option<InFlight> {
        let Reverse(key) = self.arrivals.pop()?;
        let index = key as usize % (1 << INDEX_BITS);
        std::mem::swap(frame, &mut self.frames[index].1);
        self.free_indices.push(index);
        Some(self.frames[index].0)
    }
}
