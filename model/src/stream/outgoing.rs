//! One message, at its sender.

use std::collections::BTreeMap;

use netlr_api::wire::{Header, NUDGE, SPLIT};
use netlr_api::{Nanos, NodeId};
use zerocopy::IntoBytes;

use super::{Outbox, PACKETS_PER_RECEIPT};
use crate::stack::Part;

pub(super) struct Outgoing {
    pub id: u32,
    /// When it was queued, started, or last came further.
    pub progressed: Nanos,
    /// When it came further or was nudged, and how often that was since it came further.
    nudged: (Nanos, u32),
    to: NodeId,
    header: Header,
    body: Vec<u8>,
    count: u16,
    sent: u16,
    /// When its first packet left, until that is acknowledged.
    started: Option<Nanos>,
    /// Enough receivers have the packets before this one.
    acknowledged: u16,
    receivers: usize,
    /// The first packet that each receiver lacks.
    reached: BTreeMap<NodeId, u16>,
}

impl Outgoing {
    pub fn new(now: Nanos, to: NodeId, id: u32, header: &Header, body: Vec<u8>) -> Self {
        Self {
            id,
            progressed: now,
            nudged: (now, 0),
            started: None,
            to,
            header: Header {
                flags: header.flags | SPLIT,
                ..*header
            },
            count: body.len().div_ceil(Part::BYTES) as u16,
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

    /// A short message does not wait for the window, which would cap how many are sent in a round trip.
    fn is_short(&self) -> bool {
        self.count <= PACKETS_PER_RECEIPT
    }

    /// What it takes of the window.
    pub fn in_flight(&self) -> u16 {
        if self.is_short() {
            0
        } else {
            self.sent - self.acknowledged
        }
    }

    pub fn is_delivered(&self) -> bool {
        self.reached
            .values()
            .filter(|reached| **reached == self.count)
            .count()
            >= self.receivers
    }

    fn packet(&self, to: NodeId, index: u16, outbox: &mut Outbox) {
        let part = Part {
            message: self.id.into(),
            index: index.into(),
            count: self.count.into(),
        };
        let bytes = self
            .body
            .chunks(Part::BYTES)
            .nth(index.into())
            .unwrap_or_default();
        outbox.send(to, &self.header, [part.as_bytes(), bytes]);
    }

    /// Sends what `room` in the window allows, and returns how much of that it took.
    pub fn send(&mut self, now: Nanos, room: u16, outbox: &mut Outbox) -> u16 {
        let more = (self.count - self.sent).min(if self.is_short() { self.count } else { room });
        (self.sent..self.sent + more).for_each(|index| self.packet(self.to, index, outbox));
        if more > 0 {
            self.progressed = now;
            self.nudged = (now, 0);
            self.started = self.started.or((self.sent == 0).then_some(now));
        }
        self.sent += more;
        if self.is_short() { 0 } else { more }
    }

    /// The time to its first acknowledgement, given once.
    pub fn round_trip(&mut self, now: Nanos) -> Option<Nanos> {
        self.started
            .take_if(|_| self.acknowledged > 0)
            .map(|started| now - started)
    }

    /// The wait doubles with each nudge. Receivers that the window does not wait for get the longest.
    pub fn next_nudge(&self, shortest: Nanos, longest: Nanos) -> Nanos {
        let (last, count) = self.nudged;
        last + if self.acknowledged < self.sent {
            (shortest << count.min(16)).min(longest)
        } else {
            longest
        }
    }

    pub fn nudge(&mut self, now: Nanos, outbox: &mut Outbox) {
        self.nudged = (now, self.nudged.1 + 1);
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

    /// Takes a receipt, and returns how many packets it sent again.
    pub fn note(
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
            self.progressed = now;
            self.nudged = (now, 0);
        }
        if self.to.virtual_ip().is_some() {
            self.receivers = self.receivers.max(receipt.group.into());
        }
        let wanted = usize::from(self.header.extra.get());
        let enough = if (1..self.receivers).contains(&wanted) {
            wanted
        } else {
            self.receivers
        };
        let mut all: Vec<u16> = self.reached.values().copied().collect();
        all.sort_unstable_by(|a, b| b.cmp(a));
        self.acknowledged = self
            .acknowledged
            .max(all.get(enough - 1).copied().unwrap_or_default());

        let lacking = missing
            .as_chunks()
            .0
            .iter()
            .map(|index| u16::from_be_bytes(*index))
            .filter(|index| *index < self.sent);
        lacking
            .inspect(|index| self.packet(from, *index, outbox))
            .count() as u64
    }
}
