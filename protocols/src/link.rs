//! Reliable, ordered delivery from one replica to another.
//!
//! The receiver names what it lacks, when it sees a gap and when it is probed. A probe waits in
//! the same queues as the writes before it, so a slow receiver is never taken for a lossy link.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use zerocopy::network_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::membership::ReplicaContext;
use crate::versions::Version;
use crate::wire::{Header, SWAP};
use crate::{Cluster, Effects, Nanos, NodeId};

/// A write. A [`Stamp`] precedes its value.
pub(crate) const FORWARD: u8 = 16;
/// To the successor: the log starts after `slot` and ends with `seq`, and `request` numbers the probe.
pub(crate) const PROBE: u8 = 17;
/// To the predecessor: `seq` is the last write that it need not keep, `request` is the probe answered
/// or 0, and the body lists missing writes.
pub(crate) const STATUS: u8 = 18;
/// A status that each write causes, and that therefore costs a replica time.
pub(crate) const ACK: u8 = 20;

/// A flag of a probe: its sender no longer acts as the tail.
pub(crate) const HANDED_OVER: u8 = 4;
/// A flag of a status: its sender has not caught up.
const WAITING: u8 = 4;

/// Probes in one timeout, so that a lost write has several chances.
const PROBES_PER_TIMEOUT: Nanos = 10;
/// Writes that may be on their way at once.
pub(crate) const WINDOW: u32 = 16_384;
/// As many as fit a packet with room to spare.
const MAX_MISSING: usize = 256;

/// The other end of a link. `link` changes whenever either end begins a new life.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Peer {
    pub node: NodeId,
    pub link: u32,
}

impl Peer {
    pub fn new(context: &ReplicaContext, other: u16) -> Self {
        Self {
            node: context.cluster.replica(other),
            link: context
                .view
                .since(other)
                .max(context.view.since(context.index)),
        }
    }
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(crate) struct Stamp {
    pub link: U32,
    /// In the sender's order, from 1.
    pub position: U32,
    pub version: U64,
    /// The `op` with which the client is answered.
    pub reply: u8,
}

#[derive(Clone)]
pub(crate) struct Write {
    pub header: Header,
    pub stamp: Stamp,
    pub value: Arc<[u8]>,
}

struct Sent {
    write: Write,
    /// How many probes had gone out when it was last sent.
    probes_before: u32,
}

pub(crate) struct Sender {
    pub successor: Peer,
    /// Whether the successor is a member, and no longer joining.
    handed_over: bool,
    /// Whether the successor may still need a probe to catch up.
    waiting: bool,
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
            waiting: false,
            log: VecDeque::new(),
            committed,
            probes: 0,
            probe_interval: cluster.timeout.div_ceil(PROBES_PER_TIMEOUT),
            next_probe: 0,
        }
    }

    /// The log has all that the new successor can lack, and a probe finds out what that is.
    pub fn link(&mut self, now: Nanos, successor: Peer, is_member: bool, out: &mut Effects) {
        if successor != self.successor || !self.handed_over || !is_member {
            self.successor = successor;
            self.handed_over = is_member;
            self.waiting = true;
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
        (self.waiting || !self.log.is_empty()).then_some(self.next_probe)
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
        let probe = Header {
            slot: self.committed.into(),
            seq: (self.committed + self.log.len() as u32).into(),
            request: self.probes.into(),
            term: self.successor.link.into(),
            flags: if self.handed_over { HANDED_OVER } else { 0 },
            ..Header::new(PROBE)
        };
        out.send(self.successor.node, &probe, &[]);
    }

    /// Returns how many writes it sent again.
    pub fn status(
        &mut self,
        from: NodeId,
        header: &Header,
        missing: &[u8],
        out: &mut Effects,
    ) -> u64 {
        if (Peer {
            node: from,
            link: header.term.get(),
        }) != self.successor
        {
            return 0;
        }
        self.waiting &= header.flags & WAITING != 0;
        while self.committed < header.seq.get() && self.log.pop_front().is_some() {
            self.committed += 1;
        }
        let probe = header.request.get();
        let mut resent = 0;
        for seq in missing
            .as_chunks()
            .0
            .iter()
            .map(|bytes| u32::from_be_bytes(*bytes))
        {
            let sent = seq
                .checked_sub(self.committed + 1)
                .and_then(|index| self.log.get_mut(index as usize));
            // A probe tells nothing of a copy that was sent after it.
            if let Some(sent) = sent.filter(|sent| probe == 0 || sent.probes_before < probe) {
                sent.probes_before = self.probes;
                sent.write.send(self.successor, out);
                resent += 1;
            }
        }
        resent
    }
}

impl Write {
    /// The header and the stamp of a write that `reply` will answer. It has no position yet.
    pub fn open(reply: Header, version: Version) -> (Header, Stamp) {
        let stamp = Stamp {
            link: 0.into(),
            position: 0.into(),
            version: version.into(),
            reply: reply.op,
        };
        (
            Header {
                op: FORWARD,
                flags: reply.flags & SWAP,
                ..reply
            },
            stamp,
        )
    }

    fn send(&self, to: Peer, out: &mut Effects) {
        let stamp = Stamp {
            link: to.link.into(),
            ..self.stamp
        };
        out.send_all(to.node, &self.header, &[stamp.as_bytes(), &self.value], &[]);
    }
}

/// Holds back writes that arrive before their turn.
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

    /// Keeps a write that is ahead of `applied`, and returns the writes first seen to be missing.
    pub fn hold(&mut self, applied: u32, write: Write) -> Vec<u8> {
        let seen = self.early.last_key_value().map_or(applied, |(at, _)| *at);
        let position = write.stamp.position.get();
        self.early.insert(position, write);
        self.missing(seen, position)
    }

    pub fn take(&mut self, position: u32) -> Option<Write> {
        self.early.remove(&position)
    }

    /// The body of a status: what is lacking after `after`, up to `through`.
    pub fn missing(&self, after: u32, through: u32) -> Vec<u8> {
        let lacking = (after.saturating_add(1)..=through)
            .filter(|position| !self.early.contains_key(position));
        lacking
            .take(MAX_MISSING)
            .flat_map(u32::to_be_bytes)
            .collect()
    }

    pub fn report(
        &self,
        op: u8,
        committed: u32,
        probe: u32,
        caught_up: bool,
        missing: &[u8],
        out: &mut Effects,
    ) {
        let status = Header {
            seq: committed.into(),
            request: probe.into(),
            term: self.predecessor.link.into(),
            flags: if caught_up { 0 } else { WAITING },
            ..Header::new(op)
        };
        out.send(self.predecessor.node, &status, missing);
    }
}
