//! Reliable delivery of messages of many packets, to one host or to all hosts behind a virtual node
//! (NICE, §5).
//!
//! A receiver sends *receipts*. A receipt advances the sender's window and lists the missing
//! packets, which the sender retransmits to that receiver alone. A sender that gets no receipt asks
//! for one with a *nudge*.
//!
//! In a multicast, the switch writes the number of receivers into the header's `group`. The sender
//! writes into `extra` how many of them the window waits for, where 0 means all. The other
//! receivers are served for as long as they keep answering.

mod incoming;
mod outbox;
mod outgoing;
mod window;

use std::collections::{BTreeMap, VecDeque};

use netlr_api::wire::{Header, NUDGE, RECEIPT, SPLIT};
use netlr_api::{Nanos, NodeId, earlier};
use netlr_plan::units::MILLISECOND;
use rustc_hash::FxHashMap;

use crate::fragment::FragmentHeader;
use incoming::Incoming;
use outbox::Outbox;
use outgoing::Outgoing;
use window::WINDOW;

/// The most bytes that are queued for one destination. Beyond this, the oldest message that has no
/// packets in the window is dropped.
const BACKLOG_BYTES: usize = 16 << 20;
/// A sender that hears nothing sends a nudge after this many round trips. The next two constants
/// bound that wait.
const ROUND_TRIPS_BEFORE_NUDGE: Nanos = 4;
const SHORTEST_NUDGE_INTERVAL: Nanos = MILLISECOND;
const NUDGES_PER_TIMEOUT: Nanos = 10;

/// All streamed messages that one host is sending or receiving.
pub(crate) struct Streams {
    pub outbox: Outbox,
    now: Nanos,
    timeout: Nanos,
    /// Maps a destination to the key of its window, so that several can share one window.
    window_of: fn(NodeId) -> NodeId,
    /// The messages that are being sent, for each window, oldest first.
    outgoing: BTreeMap<NodeId, VecDeque<Outgoing>>,
    /// The messages that are being received, by their sender and the sender's number for them.
    incoming: FxHashMap<(NodeId, u32), Incoming>,
    /// The round-trip time of the last message to be acknowledged.
    round_trip: Nanos,
    /// The time at which `outgoing` is next checked for nudges and timeouts.
    next_sweep: Option<Nanos>,
    /// The time at which idle messages are next removed from `incoming`.
    next_purge: Nanos,
    resent: u64,
    /// The number of outgoing messages that were given up.
    unfinished: u64,
    /// The number of incoming messages that were given up.
    incomplete: u64,
}

/// Sends as many packets of the queued messages as their window allows.
fn fill_window(queue: &mut VecDeque<Outgoing>, now: Nanos, outbox: &mut Outbox) {
    let mut room = WINDOW.saturating_sub(queue.iter().map(Outgoing::in_flight).sum());
    for message in queue {
        room -= message.send(now, room, outbox);
    }
}

impl Streams {
    pub fn new(timeout: Nanos, window_of: fn(NodeId) -> NodeId) -> Self {
        Self {
            outbox: Outbox::default(),
            now: 0,
            timeout,
            window_of,
            outgoing: BTreeMap::new(),
            incoming: FxHashMap::default(),
            round_trip: 0,
            next_sweep: None,
            next_purge: 0,
            resent: 0,
            unfinished: 0,
            incomplete: 0,
        }
    }

    /// Returns whether a packet with this header belongs to a stream.
    pub fn handles(header: &Header) -> bool {
        header.flags & SPLIT != 0 || matches!(header.op, RECEIPT | NUDGE)
    }

    pub fn reset(&mut self) {
        self.outgoing = BTreeMap::new();
        self.incoming = FxHashMap::default();
        self.next_sweep = None;
    }

    pub fn next_sweep(&self) -> Option<Nanos> {
        self.next_sweep
    }

    /// Returns the shortest and the longest wait before a nudge.
    fn nudge_intervals(&self) -> (Nanos, Nanos) {
        let longest = self.timeout.div_ceil(NUDGES_PER_TIMEOUT);
        let shortest = (ROUND_TRIPS_BEFORE_NUDGE * self.round_trip)
            .max(SHORTEST_NUDGE_INTERVAL)
            .min(longest);
        (shortest, longest)
    }

    fn sweep_soon(&mut self) {
        let (shortest, _) = self.nudge_intervals();
        self.next_sweep = earlier(self.next_sweep, Some(self.now + shortest));
    }

    /// Moves the clock to `now`, and runs the timers that are due.
    pub fn advance(&mut self, now: Nanos) {
        self.now = self.now.max(now);
        if self.next_sweep.is_some_and(|sweep| sweep <= now) {
            self.sweep();
        }
        if now >= self.next_purge {
            self.next_purge = now + self.timeout;
            let expired = self
                .incoming
                .extract_if(|_, message| now >= message.last_heard + 2 * self.timeout);
            self.incomplete += expired
                .filter(|(_, message)| !message.is_complete())
                .count() as u64;
        }
    }

    /// Drops the outgoing messages that have timed out, and nudges the receivers that are silent.
    fn sweep(&mut self) {
        let now = self.now;
        let (shortest, longest) = self.nudge_intervals();
        self.outgoing.retain(|_, queue| {
            let before = queue.len();
            queue.retain(|message| now < message.last_progress + self.timeout);
            self.unfinished += (before - queue.len()) as u64;
            for message in queue.iter_mut() {
                if now >= message.next_nudge(shortest, longest) {
                    message.nudge(now, &mut self.outbox);
                }
            }
            fill_window(queue, now, &mut self.outbox);
            !queue.is_empty()
        });
        let next = self
            .outgoing
            .values()
            .flatten()
            .map(|message| message.next_nudge(shortest, longest))
            .min();
        self.next_sweep = next.map(|next| next.max(now + shortest));
    }

    pub fn send(&mut self, to: NodeId, id: u32, header: &Header, body: Vec<u8>) {
        self.sweep_soon();
        let queue = self.outgoing.entry((self.window_of)(to)).or_default();
        queue.push_back(Outgoing::new(self.now, to, id, header, body));
        if queue.iter().map(Outgoing::bytes).sum::<usize>() > BACKLOG_BYTES
            && let Some(oldest) = queue.iter().position(|message| message.in_flight() == 0)
        {
            queue.remove(oldest);
            self.unfinished += 1;
        }
        fill_window(queue, self.now, &mut self.outbox);
    }

    /// Handles a fragment, a receipt or a nudge. Returns the message, if this packet completes one.
    pub fn receive(
        &mut self,
        from: NodeId,
        header: &Header,
        body: &[u8],
    ) -> Option<(Header, Vec<u8>)> {
        let (id, fragment) = match header.op {
            RECEIPT => {
                self.on_receipt(from, header, body);
                return None;
            }
            NUDGE => (header.request.get(), None),
            _ => {
                let (fragment, bytes) = FragmentHeader::split(body)?;
                (fragment.message.get(), Some((fragment, bytes)))
            }
        };
        let message = self.incoming.entry((from, id)).or_default();
        let (whole, receipt) = message.receive(self.now, header, fragment);
        if let Some(receipt) = receipt {
            let header = Header {
                request: id.into(),
                ..receipt.header
            };
            self.outbox.send(from, &header, [&receipt.missing, &[]]);
        }
        let header = Header {
            flags: header.flags & !SPLIT,
            ..*header
        };
        whole.map(|body| (header, body))
    }

    fn on_receipt(&mut self, from: NodeId, receipt: &Header, missing: &[u8]) {
        // The message was sent either to the receipt's sender or to a virtual node.
        let mut queues = self
            .outgoing
            .iter_mut()
            .filter(|(to, _)| **to == from || to.virtual_ip().is_some());
        let id = receipt.request.get();
        let found = queues.find_map(|(_, queue)| {
            let index = queue.iter().position(|message| message.id == id)?;
            Some((queue, index))
        });
        let Some((queue, index)) = found else { return };
        let message = &mut queue[index];
        self.resent += message.on_receipt(self.now, from, receipt, missing, &mut self.outbox);
        if let Some(round_trip) = message.take_round_trip(self.now) {
            self.round_trip = round_trip;
        }
        if message.is_delivered() {
            queue.remove(index);
        }
        fill_window(queue, self.now, &mut self.outbox);
        self.sweep_soon();
    }

    pub fn counters(&self) -> [(&'static str, u64); 3] {
        let open = self
            .incoming
            .values()
            .filter(|message| !message.is_complete())
            .count() as u64;
        [
            ("packets_resent", self.resent),
            ("dropped_unfinished", self.unfinished),
            ("dropped_incomplete", self.incomplete + open),
        ]
    }
}
