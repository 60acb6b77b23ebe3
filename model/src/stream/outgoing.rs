//! The sender's state for one streamed message.

use std::collections::BTreeMap;

use netlr_api::wire::{Header, NUDGE, SPLIT};
use netlr_api::{Nanos, NodeId};
use zerocopy::IntoBytes;

use super::outbox::Outbox;
use super::window::PACKETS_PER_RECEIPT;
use crate::fragment::FragmentHeader;

pub(super) struct Outgoing {
    pub id: u32,
    /// The time at which the message was queued, or last made progress. Progress is the sending of
    /// a new fragment, or the acknowledgement of one.
    pub last_progress: Nanos,
    /// The time of the last progress or nudge.
    last_activity: Nanos,
    /// The number of nudges since the last progress.
    nudges: u32,
    to: NodeId,
    header: Header,
    body: Vec<u8>,
    /// The number of fragments in the message.
    count: u16,
    /// The number of fragments that have been sent at least once.
    sent: u16,
    /// The time at which the first fragment was sent. Cleared by the first acknowledgement.
    started: Option<Nanos>,
    /// Enough receivers have all fragments before this index.
    acknowledged: u16,
    receivers: usize,
    /// For each receiver, the index of the first fragment that it lacks.
    reached: BTreeMap<NodeId, u16>,
}

impl Outgoing {
    pub fn new(now: Nanos, to: NodeId, id: u32, header: &Header, body: Vec<u8>) -> Self {
        Self {
            id,
            last_progress: now,
            last_activity: now,
            nudges: 0,
            started: None,
            to,
            header: Header {
                flags: header.flags | SPLIT,
                ..*header
            },
            count: body.len().div_ceil(FragmentHeader::PAYLOAD_BYTES) as u16,
            body,
            sent: 0,
            acknowledged: 0,
            receivers: 1,
            reached: BTreeMap::new(),
        }
    }

    pub fn bytes(&self) -> usize {
        self.body.len()
    }

    /// Returns whether the message is short enough to bypass the window. The window would otherwise
    /// limit the number of such messages in a round trip.
    fn is_short(&self) -> bool {
        self.count <= PACKETS_PER_RECEIPT
    }

    /// Returns the number of packets that the message has in the window.
    pub fn in_flight(&self) -> u16 {
        if self.is_short() {
            0
        } else {
            self.sent - self.acknowledged
        }
    }

    pub fn is_delivered(&self) -> bool {
        let complete = self.reached.values().filter(|next| **next == self.count);
        complete.count() >= self.receivers
    }

    fn record_progress(&mut self, now: Nanos) {
        self.last_progress = now;
        self.last_activity = now;
        self.nudges = 0;
    }

    fn send_fragment(&self, to: NodeId, index: u16, outbox: &mut Outbox) {
        let fragment = FragmentHeader {
            message: self.id.into(),
            index: index.into(),
            count: self.count.into(),
        };
        let bytes = self
            .body
            .chunks(FragmentHeader::PAYLOAD_BYTES)
            .nth(index.into())
            .unwrap_or_default();
        outbox.send(to, &self.header, [fragment.as_bytes(), bytes]);
    }

    /// Sends as many new fragments as `room` in the window allows. Returns how much room it used.
    pub fn send(&mut self, now: Nanos, room: u16, outbox: &mut Outbox) -> u16 {
        let unsent = self.count - self.sent;
        let more = if self.is_short() {
            unsent
        } else {
            unsent.min(room)
        };
        for index in self.sent..self.sent + more {
            self.send_fragment(self.to, index, outbox);
        }
        if more > 0 {
            self.record_progress(now);
            if self.sent == 0 {
                self.started = Some(now);
            }
        }
        self.sent += more;
        if self.is_short() { 0 } else { more }
    }

    /// Returns the time from the first fragment to the first acknowledgement, but only once.
    pub fn take_round_trip(&mut self, now: Nanos) -> Option<Nanos> {
        self.started
            .take_if(|_| self.acknowledged > 0)
            .map(|started| now - started)
    }

    /// Returns the time of the next nudge. The wait doubles with each nudge. It is `longest` if the
    /// only receivers that lag are ones that the window does not wait for.
    pub fn next_nudge(&self, shortest: Nanos, longest: Nanos) -> Nanos {
        let wait = if self.acknowledged < self.sent {
            (shortest << self.nudges.min(16)).min(longest)
        } else {
            longest
        };
        self.last_activity + wait
    }

    /// Asks the receivers for a receipt.
    pub fn nudge(&mut self, now: Nanos, outbox: &mut Outbox) {
        self.last_activity = now;
        self.nudges += 1;
        if self.sent > 0 {
            let nudge = Header {
                op: NUDGE,
                request: self.id.into(),
                seq: u32::from(self.sent).into(),
                ..Header::default()
            };
            outbox.send(self.to, &nudge, [&[]; 2]);
        }
    }

    /// Handles a receipt, and retransmits the fragments that it lists. Returns how many those were.
    pub fn on_receipt(
        &mut self,
        now: Nanos,
        from: NodeId,
        receipt: &Header,
        missing: &[u8],
        outbox: &mut Outbox,
    ) -> u64 {
        let known = self.reached.entry(from).or_default();
        let reached = receipt.seq.get().min(self.sent.into()) as u16;
        if reached > *known {
            *known = reached;
            self.record_progress(now);
        }
        if self.to.virtual_ip().is_some() {
            self.receivers = self.receivers.max(receipt.group.into());
        }
        let wanted = usize::from(self.header.extra.get());
        let quorum = if (1..self.receivers).contains(&wanted) {
            wanted
        } else {
            self.receivers
        };
        // With the receivers sorted from fastest to slowest, the last one needed sets the window.
        let mut positions: Vec<u16> = self.reached.values().copied().collect();
        positions.sort_unstable_by(|a, b| b.cmp(a));
        if let Some(&reached) = positions.get(quorum - 1) {
            self.acknowledged = self.acknowledged.max(reached);
        }

        let mut resent = 0;
        for index in missing.as_chunks().0 {
            let index = u16::from_be_bytes(*index);
            if index < self.sent {
                self.send_fragment(from, index, outbox);
                resent += 1;
            }
        }
        resent
    }
}
