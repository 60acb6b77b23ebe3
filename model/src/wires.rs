//! The frames that are on their way, in the order of their arrival.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use netlr_api::Nanos;

use crate::cabling::End;

const PLACE_BITS: u32 = 26;

#[derive(Clone, Copy)]
pub(crate) struct InFlight {
    pub to: End,
    /// The switches that have sent it on.
    pub hops: u8,
    /// Whether it has had its turn in the queue of the switch that it is at.
    pub has_waited: bool,
}

#[derive(Default)]
pub(crate) struct Wires {
    /// Arrival time, the order of sending, and a place in `frames`, packed to compare at once.
    arrivals: BinaryHeap<Reverse<u128>>,
    sent: u64,
    frames: Vec<(InFlight, Vec<u8>)>,
    vacant: Vec<usize>,
    pub overflowed: u64,
}

impl Wires {
    pub fn put(&mut self, arrival: Nanos, in_flight: InFlight, frame: &[u8]) {
        let place = match self.vacant.pop() {
            Some(place) => place,
            None if self.frames.len() >= 1 << PLACE_BITS => return self.overflowed += 1,
            None => {
                self.frames.push((in_flight, Vec::new()));
                self.frames.len() - 1
            }
        };
        self.frames[place].0 = in_flight;
        frame.clone_into(&mut self.frames[place].1);
        self.sent += 1;
        self.arrivals.push(Reverse(
            u128::from(arrival) << 64 | u128::from(self.sent << PLACE_BITS | place as u64),
        ));
    }

    #[inline]
    pub fn next_arrival(&self) -> Option<Nanos> {
        self.arrivals
            .peek()
            .map(|Reverse(key)| (key >> 64) as Nanos)
    }

    /// Leaves the next frame to arrive in `frame`.
    #[inline]
    pub fn take(&mut self, frame: &mut Vec<u8>) -> Option<InFlight> {
        let place = self.arrivals.pop()?.0 as usize % (1 << PLACE_BITS);
        std::mem::swap(frame, &mut self.frames[place].1);
        self.vacant.push(place);
        Some(self.frames[place].0)
    }
}
