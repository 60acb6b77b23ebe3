//! A filter that lets each request be applied once, however often the network delivers it.

use netlr_api::wire::Header;

const LANES: u32 = 1 << u16::BITS;

/// Returns the lane of a request, which is its index in a [`DuplicateFilter`]. Each client has an
/// equal share of the lanes, and uses them in turn.
pub(crate) fn lane(client: u16, clients: u16, request: u32) -> u16 {
    let lanes_per_client = LANES >> clients.next_power_of_two().ilog2();
    (u32::from(client) * lanes_per_client + (request & (lanes_per_client - 1))) as u16
}

/// Recognises a second copy of a request. The node that orders writes needs one, since a write that
/// is applied twice can undo a later write.
///
/// The filter keeps the highest request id of each of 65,536 lanes, as `include/sequencer.p4` does.
/// With one highest id for a whole client, it would drop every write that the next one overtakes.
#[derive(Default)]
pub struct DuplicateFilter {
    last_requests: Vec<u32>,
}

impl DuplicateFilter {
    /// Returns true the first time that the filter sees a request.
    #[inline]
    pub fn admit(&mut self, request: &Header) -> bool {
        if self.last_requests.is_empty() {
            self.last_requests = vec![0; LANES as usize];
        }
        let last = &mut self.last_requests[usize::from(request.lane.get())];
        let is_new = request.request.get() > *last;
        *last = request.request.get().max(*last);
        is_new
    }
}
