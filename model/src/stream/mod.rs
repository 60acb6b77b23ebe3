//! Reliable delivery of messages of many packets, to one host or to all that a virtual node stands for (NICE, §5).
//!
//! A receiver's receipts move the sender's window, and name the packets that it lacks, which are sent again to it
//! alone. Of a multicast, the switch says in `group` how many receive it, and the sender in `extra` how many of them
//! the window waits for, with 0 for all. The others are served for as long as they go on answering.

mod incoming;
mod outgoing;

use std::collections::{BTreeMap, VecDeque};

use netlr_api::wire::{Header, NUDGE, RECEIPT, SPLIT};
use netlr_api::{Nanos, NodeId, earlier};
use netlr_plan::units::MILLISECOND;
use rustc_hash::FxHashMap;
use zerocopy::IntoBytes;

use crate::frame::HEADERS;
use crate::stack::Part;
use incoming::Incoming;
use outgoing::Outgoing;

/// The packets that may be on their way to one destination. There is no other congestion control.
const WINDOW: u16 = 32;
const PACKETS_PER_RECEIPT: u16 = WINDOW / 4;
/// What is kept for one destination. Past it, the oldest message that does not use the window is given up.
const BACKLOG_BYTES: usize = 16 << 20;
/// A sender that hears nothing asks for a receipt: after so many round trips, within these two bounds.
const ROUND_TRIPS: Nanos = 4;
const SHORTEST_NUDGE_INTERVAL: Nanos = MILLISECOND;
const NUDGES_PER_TIMEOUT: Nanos = 10;

/// Frames whose headers have yet to be filled in.
#[derive(Default)]
pub(crate) struct Outbox(Vec<(NodeId, Vec<u8>)>);

impl Outbox {
    fn send(&mut self, to: NodeId, header: &Header, body: [&[u8]; 2]) {
        self.0.push((
            to,
            [&[0; HEADERS], header.as_bytes(), body[0], body[1]].concat(),
        ));
    }

    pub fn drain(&mut self) -> impl Iterator<Item = (NodeId, Vec<u8>)> {
        self.0.drain(..)
    }
}

pub(crate) struct Streams {
    pub outbox: Outbox,
    now: Nanos,
    timeout: Nanos,
    window_of: fn(NodeId) -> NodeId,
    /// By window, oldest first.
    outgoing: BTreeMap<NodeId, VecDeque<Outgoing>>,
    incoming: FxHashMap<(NodeId, u32), Incoming>,
    /// Of the last message to be acknowledged.
    round_trip: Nanos,
    next_sweep: Option<Nanos>,
    next_purge: Nanos,
    resent: u64,
    unfinished: u64,
    incomplete: u64,
}

fn fill_window(queue: &mut VecDeque<Outgoing>, now: Nanos, outbox: &mut Outbox) {
    let mut room = WINDOW.saturating_sub(queue.iter().map(Outgoing::in_flight).sum());
    queue
        .iter_mut()
        .for_each(|message| room -= message.send(now, room, outbox));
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

    pub fn takes(header: &Header) -> bool {
        header.flags & SPLIT != 0 || matches!(header.op, RECEIPT | NUDGE)
    }

    pub fn forget(&mut self) {
        (self.outgoing, self.incoming, self.next_sweep) = Default::default();
    }

    pub fn next_sweep(&self) -> Option<Nanos> {
        self.next_sweep
    }

    /// The shortest wait, and the longest.
    fn nudge_intervals(&self) -> (Nanos, Nanos) {
        let longest = self.timeout.div_ceil(NUDGES_PER_TIMEOUT);
        (
            (ROUND_TRIPS * self.round_trip)
                .max(SHORTEST_NUDGE_INTERVAL)
                .min(longest),
            longest,
        )
    }

    fn sweep_soon(&mut self) {
        self.next_sweep = earlier(self.next_sweep, Some(self.now + self.nudge_intervals().0));
    }

    pub fn advance(&mut self, now: Nanos) {
        self.now = self.now.max(now);
        if self.next_sweep.is_some_and(|sweep| sweep <= now) {
            self.sweep();
        }
        if now >= self.next_purge {
            self.next_purge = now + self.timeout;
            for (_, message) in self
                .incoming
                .extract_if(|_, message| now >= message.heard + 2 * self.timeout)
            {
                self.incomplete += u64::from(!message.is_complete());
            }
        }
    }

    fn sweep(&mut self) {
        let now = self.now;
        let (shortest, longest) = self.nudge_intervals();
        self.outgoing.retain(|_, queue| {
            let before = queue.len();
            queue.retain(|message| now < message.progressed + self.timeout);
            self.unfinished += (before - queue.len()) as u64;
            let silent = queue
                .iter_mut()
                .filter(|message| now >= message.next_nudge(shortest, longest));
            silent.for_each(|message| message.nudge(now, &mut self.outbox));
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

    /// Returns the message that this packet completes.
    pub fn receive(
        &mut self,
        from: NodeId,
        header: &Header,
        body: &[u8],
    ) -> Option<(Header, Vec<u8>)> {
        let (id, part) = match header.op {
            RECEIPT => return self.receipt(from, header, body).and(None),
            NUDGE => (header.request.get(), None),
            _ => {
                Part::split(body).map(|(part, bytes)| (part.message.get(), Some((part, bytes))))?
            }
        };
        let message = self.incoming.entry((from, id)).or_default();
        let (whole, receipt) = message.take(self.now, header, part);
        if let Some((receipt, missing)) = receipt {
            self.outbox.send(
                from,
                &Header {
                    request: id.into(),
                    ..receipt
                },
                [&missing, &[]],
            );
        }
        Some((
            Header {
                flags: header.flags & !SPLIT,
                ..*header
            },
            whole?,
        ))
    }

    fn receipt(&mut self, from: NodeId, receipt: &Header, missing: &[u8]) -> Option<()> {
        let mut queues = self
            .outgoing
            .iter_mut()
            .filter(|(to, _)| **to == from || to.virtual_ip().is_some());
        let (place, queue) = queues.find_map(|(_, queue)| {
            Some((
                queue
                    .iter()
                    .position(|message| message.id == receipt.request.get())?,
                queue,
            ))
        })?;
        self.resent += queue[place].note(self.now, from, receipt, missing, &mut self.outbox);
        self.round_trip = queue[place].round_trip(self.now).unwrap_or(self.round_trip);
        if queue[place].is_delivered() {
            queue.remove(place);
        }
        fill_window(queue, self.now, &mut self.outbox);
        self.sweep_soon();
        Some(())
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
