//! Applying each request once, however often the network delivers it.
//!
//! Whoever orders writes keeps the highest request id of each lane. One mark for a whole client
//! would drop every write that the next one overtakes.

use crate::wire::Header;

const LANES: u32 = 1 << u16::BITS;

pub(crate) fn lane(client: u16, clients: u16, request: u32) -> u16 {
    let own = LANES >> clients.next_power_of_two().ilog2();
    (u32::from(client) * own + (request & (own - 1))) as u16
}

/// The hosts' form of the `last_request` register in `sequencer.p4`.
#[derive(Default)]
pub(crate) struct DuplicateFilter(Vec<u32>);

impl DuplicateFilter {
    pub fn admit(&mut self, header: &Header) -> bool {
        if self.0.is_empty() {
            self.0 = vec![0; LANES as usize];
        }
        let last = &mut self.0[usize::from(header.lane.get())];
        let fresh = header.request.get() > *last;
        *last = header.request.get().max(*last);
        fresh
    }
}
