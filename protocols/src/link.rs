//! Reliable, ordered delivery of writes from one replica to another.
//!
//! The receiver reports the writes that it lacks, when it sees a gap and when the sender probes it.
//! A probe waits in the same queues as the writes before it, so a slow receiver is never mistaken
//! for a lossy link.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use netlr_api::wire::{self, Header};
use netlr_api::{Cluster, Effects, Message, Nanos, NodeId, messages};
use netlr_kit::{ReplicaContext, Version};
use zerocopy::network_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::ordered::Flushed;

messages! {
    pub(crate) const MESSAGES = [
        /// A write, over the header of its client's request. Its body is a [`Stamp`] and the value.
        Forward(op = 16, cost = Write) {},
        /// The sender's request for a [`Status`].
        Probe(op = 17, cost = Free) {
            link: u32 = term,
            number: u32 = request,
            /// The sender's log starts after this position.
            committed: u32 = slot,
            /// The last position of the sender's log.
            end: u32 = seq,
            /// Whether the sender no longer acts as the tail.
            has_handed_over: bool = flags & 4,
        },
        /// The receiver's answer to a probe or to a gap. Its body lists the positions that it
        /// lacks.
        Status(op = 18, cost = Free) {
            link: u32 = term,
            /// The number of the probe that this answers, or 0.
            probe: u32 = request,
            /// The last position that the sender need not keep.
            committed: u32 = seq,
            /// Whether the receiver has yet to catch up.
            is_behind: bool = flags & 4,
        },
        /// A [`Status`], with the same fields, that is sent for each write and so costs a replica
        /// time.
        Ack(op = 20, cost = Write) {},
    ];
}

/// The number of probes in one client timeout, so that a lost write has several chances.
const PROBES_PER_TIMEOUT: Nanos = 10;
/// The most writes that may be in flight at once.
pub(crate) const WINDOW: u32 = 16_384;
/// The most missing positions in one [`Status`]. They fit a packet with room to spare.
const MAX_MISSING: usize = 256;

/// The other end of a link. The number `link` changes whenever either end rejoins the view.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Peer {
    pub node: NodeId,
    pub link: u32,
}

impl Peer {
    /// Whether a message from `node` that names `link` is from this peer.
    pub fn is(&self, node: NodeId, link: u32) -> bool {
        self.node == node && self.link == link
    }

    pub fn new(context: &ReplicaContext, other: u16) -> Self {
        Self {
            node: context.cluster.replica(other),
            link: context
                .view
                .admitted_in(other)
                .max(context.view.admitted_in(context.index)),
        }
    }
}

/// The fields that precede the value in the body of a [`Forward`].
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(crate) struct Stamp {
    pub link: U32,
    /// The write's position in the sender's order, from 1.
    pub position: U32,
    pub version: U64,
    /// The `op` with which the client is answered.
    pub reply: u8,
}

impl Stamp {
    /// Splits the body of a [`Forward`] into its stamp and its value.
    pub fn split(body: &[u8]) -> Option<(Stamp, &[u8])> {
        Stamp::read_from_prefix(body).ok()
    }

    /// Whether a client waits for an answer. A new primary's first write has none.
    pub fn has_client(&self) -> bool {
        matches!(self.reply, wire::WRITE_REPLY | Flushed::OP)
    }
}

/// A write that is kept in a sender's log, or held back by a receiver.
#[derive(Clone)]
pub(crate) struct Write {
    pub header: Header,
    pub stamp: Stamp,
    pub value: Arc<[u8]>,
}

struct Sent {
    write: Write,
    /// The number of probes that had been sent when the write was last sent.
    probes_before: u32,
}

/// The sending end of a link, which keeps each write until the receiver reports it as committed.
pub(crate) struct Sender {
    pub successor: Peer,
    /// Whether the successor is a member, and no longer joining.
    handed_over: bool,
    /// Whether the successor may still need a probe to catch up.
    is_successor_behind: bool,
    /// The writes after `committed`.
    log: VecDeque<Sent>,
    pub committed: u32,
    probes: u32,
    probe_interval: Nanos,
    next_probe: Nanos,
}

impl Sender {
    pub fn new(successor: Peer, committed: u32, cluster: &Cluster) -> Self {
        Self {
            successor,
            handed_over: true,
            is_successor_behind: false,
            log: VecDeque::new(),
            committed,
            probes: 0,
            probe_interval: cluster.timeout.div_ceil(PROBES_PER_TIMEOUT),
            next_probe: 0,
        }
    }

    /// Points the link at `successor`. The log has every write that a new successor can lack, and a
    /// probe finds out which it does lack.
    pub fn set_successor(
        &mut self,
        now: Nanos,
        successor: Peer,
        is_member: bool,
        out: &mut Effects,
    ) {
        if successor != self.successor || !self.handed_over || !is_member {
            self.successor = successor;
            self.handed_over = is_member;
            self.is_successor_behind = true;
            self.probe(now, out);
        }
    }

    pub fn into_log(self) -> impl Iterator<Item = Write> {
        self.log.into_iter().map(|sent| sent.write)
    }

    pub fn is_full(&self) -> bool {
        self.log.len() >= WINDOW as usize
    }

    pub fn next_probe(&self) -> Option<Nanos> {
        (self.is_successor_behind || !self.log.is_empty()).then_some(self.next_probe)
    }

    pub fn send(&mut self, now: Nanos, write: Write, out: &mut Effects) {
        if self.next_probe().is_none() {
            self.next_probe = now + self.probe_interval;
        }
        write.send(self.successor, out);
        self.log.push_back(Sent {
            write,
            probes_before: self.probes,
        });
    }

    pub fn probe(&mut self, now: Nanos, out: &mut Effects) {
        self.probes += 1;
        self.next_probe = now + self.probe_interval;
        let probe = Probe {
            link: self.successor.link,
            number: self.probes,
            committed: self.committed,
            end: self.committed + self.log.len() as u32,
            has_handed_over: self.handed_over,
        };
        out.send(self.successor.node, &probe.header(), &[]);
    }

    /// Handles a [`Status`] or an [`Ack`], and returns the number of writes that were sent again.
    pub fn on_status(&mut self, message: Message<'_>, out: &mut Effects) -> u64 {
        let status = Status::read(message.header);
        if !self.successor.is(message.from, status.link) {
            return 0;
        }
        self.is_successor_behind &= status.is_behind;
        while self.committed < status.committed && self.log.pop_front().is_some() {
            self.committed += 1;
        }
        let mut resent = 0;
        for bytes in message.body.as_chunks().0 {
            let index = u32::from_be_bytes(*bytes).checked_sub(self.committed + 1);
            let Some(sent) = index.and_then(|index| self.log.get_mut(index as usize)) else {
                continue;
            };
            // The answer to a probe says nothing about a copy that was sent after that probe.
            if status.probe == 0 || sent.probes_before < status.probe {
                sent.probes_before = self.probes;
                sent.write.send(self.successor, out);
                resent += 1;
            }
        }
        resent
    }
}

impl Write {
    /// Copies a write out of a message.
    pub fn new(header: Header, stamp: Stamp, value: &[u8]) -> Self {
        Self {
            header,
            stamp,
            value: value.into(),
        }
    }

    /// Returns the header and the stamp of a write that `reply` will answer. The stamp has no
    /// position yet.
    pub fn header_and_stamp(reply: Header, version: Version) -> (Header, Stamp) {
        let stamp = Stamp {
            link: 0.into(),
            position: 0.into(),
            version: version.into(),
            reply: reply.op,
        };
        let request = Header {
            flags: reply.flags & wire::SWAP,
            ..reply
        };
        (Forward {}.over(&request), stamp)
    }

    fn send(&self, to: Peer, out: &mut Effects) {
        let stamp = Stamp {
            link: to.link.into(),
            ..self.stamp
        };
        out.send_parts(to.node, &self.header, &[stamp.as_bytes(), &self.value], &[]);
    }
}

/// The receiving end of a link, which holds back writes that arrive before their turn.
pub(crate) struct Receiver {
    pub predecessor: Peer,
    early: BTreeMap<u32, Write>,
}

impl Receiver {
    pub fn new(predecessor: Peer) -> Self {
        Self {
            predecessor,
            early: BTreeMap::new(),
        }
    }

    /// Keeps a write that is ahead of `applied`. Returns the body of a [`Status`] that lists any
    /// new gap before the write.
    pub fn hold(&mut self, applied: u32, write: Write) -> Vec<u8> {
        let seen = self.early.last_key_value().map_or(applied, |(at, _)| *at);
        let position = write.stamp.position.get();
        self.early.insert(position, write);
        self.missing(seen, position)
    }

    pub fn take(&mut self, position: u32) -> Option<Write> {
        self.early.remove(&position)
    }

    /// Returns the body of a [`Status`], which lists the missing positions in `(after, through]`.
    pub fn missing(&self, after: u32, through: u32) -> Vec<u8> {
        let lacking = (after.saturating_add(1)..=through)
            .filter(|position| !self.early.contains_key(position));
        lacking
            .take(MAX_MISSING)
            .flat_map(u32::to_be_bytes)
            .collect()
    }

    /// The status of a receiver that has caught up, with no probe to answer.
    pub fn status(&self, committed: u32) -> Status {
        Status {
            link: self.predecessor.link,
            probe: 0,
            committed,
            is_behind: false,
        }
    }

    pub fn send_status(&self, status: Status, missing: &[u8], out: &mut Effects) {
        out.send(self.predecessor.node, &status.header(), missing);
    }

    pub fn send_ack(&self, status: Status, out: &mut Effects) {
        out.send(self.predecessor.node, &Ack {}.over(&status.header()), &[]);
    }
}
