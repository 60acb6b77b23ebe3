//! The queue of frames that the streams have ready to send.

use netlr_api::NodeId;
use netlr_api::wire::Header;
use zerocopy::IntoBytes;

use crate::frame::HEADERS;

/// Frames with their destinations. The Ethernet, IP and UDP headers have yet to be filled in.
#[derive(Default)]
pub(crate) struct Outbox(Vec<(NodeId, Vec<u8>)>);

impl Outbox {
    /// Queues a frame whose body is the two slices of `body`, one after the other.
    pub(super) fn send(&mut self, to: NodeId, header: &Header, body: [&[u8]; 2]) {
        let frame = [&[0; HEADERS], header.as_bytes(), body[0], body[1]].concat();
        self.0.push((to, frame));
    }

    pub fn drain(&mut self) -> impl Iterator<Item = (NodeId, Vec<u8>)> {
        self.0.drain(..)
    }
}
