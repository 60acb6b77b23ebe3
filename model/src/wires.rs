//! The links, and the frames that are on them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use netlr_protocols::{Nanos, NodeId};

use crate::Setup;
use crate::link::{Link, LinkCounters};

const PLACE_BITS: u32 = 26;

/// One direction of a node's link.
#[derive(Clone, Copy)]
pub(crate) enum Way {
    From(NodeId),
    To(NodeId),
}

pub(crate) struct Wires {
    /// Node n sends on link 2n, and receives on 2n + 1.
    links: Vec<Link>,
    pub counters: LinkCounters,
    /// Arrival time, the order of sending, and a place in `frames`, packed to compare at once.
    arrivals: BinaryHeap<Reverse<u128>>,
    sent: u64,
    frames: Vec<(Way, Vec<u8>)>,
    vacant: Vec<usize>,
}

impl Wires {
    pub fn new(setup: &Setup, nodes: usize) -> Self {
        let (settings, rng) = (&setup.settings, |index: usize| setup.seed.derive("link", index as u64).rng());
        Self {
            links: (0..2 * nodes).map(|index| Link::new(settings, rng(index))).collect(),
            counters: LinkCounters::default(),
            arrivals: BinaryHeap::new(),
            sent: 0,
            frames: Vec::new(),
            vacant: Vec::new(),
        }
    }

    #[inline]
    pub fn send(&mut self, now: Nanos, way: Way, frame: &[u8]) {
        let link = match way {
            Way::From(node) => 2 * node.index(),
            Way::To(node) => 2 * node.index() + 1,
        };
        let [first, second] = self.links[link].carry(now, frame, &mut self.counters);
        if let Some(arrival) = first {
            self.put(arrival, way, frame);
        }
        if let Some(arrival) = second {
            self.put(arrival, way, frame);
        }
    }

    fn put(&mut self, arrival: Nanos, way: Way, frame: &[u8]) {
        let place = match self.vacant.pop() {
            Some(place) => place,
            None if self.frames.len() >= 1 << PLACE_BITS => return self.counters.overflowed += 1,
            None => {
                self.frames.push((way, Vec::new()));
                self.frames.len() - 1
            }
        };
        self.frames[place].0 = way;
        frame.clone_into(&mut self.frames[place].1);
        self.sent += 1;
        self.arrivals
            .push(Reverse(u128::from(arrival) << 64 | u128::from(self.sent << PLACE_BITS | place as u64)));
    }

    #[inline]
    pub fn next_arrival(&self) -> Option<Nanos> {
        self.arrivals.peek().map(|Reverse(key)| (key >> 64) as Nanos)
    }

    /// Leaves the next frame to arrive in `frame`.
    #[inline]
    pub fn take(&mut self, frame: &mut Vec<u8>) -> Option<Way> {
        let place = self.arrivals.pop()?.0 as usize % (1 << PLACE_BITS);
        std::mem::swap(frame, &mut self.frames[place].1);
        self.vacant.push(place);
        Some(self.frames[place].0)
    }
}
