//! Reliable, ordered delivery from one replica to the next.
//!
//! The receiver names what it lacks, when it sees a gap and when it is probed. A probe waits in
//! the same queues as the writes before it, so a slow receiver is never taken for a lossy link.

use std::collections::{BTreeMap, VecDeque};

use super::{FORWARD, PROBE, STATUS};
use crate::wire::Header;
use crate::{Effects, Nanos, NodeId};

/// Writes that may be on their way at once.
pub(super) const WINDOW: u32 = 16_384;
/// As many as fit a packet with room to spare.
const MAX_MISSING: usize = 256;

struct Sent {
    header: Header,
    value: Box<[u8]>,
    /// How many probes had gone out when it was last sent.
    probes_before: u32,
}

pub(super) struct Sender {
    successor: NodeId,
    /// The writes after `committed`.
    log: VecDeque<Sent>,
    pub committed: u32,
    probes: u32,
    probe_interval: Nanos,
    next_probe: Nanos,
    pub resent: u64,
}

impl Sender {
    pub fn new(successor: NodeId, probe_interval: Nanos) -> Self {
        Self {
            successor,
            log: VecDeque::new(),
            committed: 0,
            probes: 0,
            probe_interval,
            next_probe: 0,
            resent: 0,
        }
    }

    pub fn is_full(&self) -> bool {
        self.log.len() >= WINDOW as usize
    }

    pub fn next_probe(&self) -> Option<Nanos> {
        (!self.log.is_empty()).then_some(self.next_probe)
    }

    pub fn send(&mut self, now: Nanos, header: Header, value: &[u8], out: &mut Effects) {
        if self.log.is_empty() {
            self.next_probe = now + self.probe_interval;
        }
        let header = header.with_op(FORWARD);
        out.send(self.successor, &header, value);
        self.log.push_back(Sent { header, value: value.into(), probes_before: self.probes });
    }

    pub fn probe(&mut self, now: Nanos, out: &mut Effects) {
        self.probes += 1;
        self.next_probe = now + self.probe_interval;
        let last = self.committed + self.log.len() as u32;
        let probe = Header { op: PROBE, seq: last.into(), request: self.probes.into(), ..Header::default() };
        out.send(self.successor, &probe, &[]);
    }

    pub fn status(&mut self, header: &Header, missing: &[u8], out: &mut Effects) {
        while self.committed < header.seq.get() && self.log.pop_front().is_some() {
            self.committed += 1;
        }
        let probe = header.request.get();
        for seq in missing.as_chunks().0.iter().map(|bytes| u32::from_be_bytes(*bytes)) {
            let sent = seq.checked_sub(self.committed + 1).and_then(|index| self.log.get_mut(index as usize));
            // A probe tells nothing of a copy that was sent after it.
            if let Some(sent) = sent.filter(|sent| probe == 0 || sent.probes_before < probe) {
                sent.probes_before = self.probes;
                out.send(self.successor, &sent.header, &sent.value);
                self.resent += 1;
            }
        }
    }
}

/// Holds back writes that arrive before their turn.
#[derive(Default)]
pub(super) struct Receiver {
    early: BTreeMap<u32, (Header, Box<[u8]>)>,
}

impl Receiver {
    /// Keeps a write that is ahead of `applied`, and returns the writes first seen to be missing.
    pub fn hold(&mut self, applied: u32, header: Header, value: &[u8]) -> Vec<u8> {
        let seen = self.early.last_key_value().map_or(applied, |(seq, _)| *seq);
        self.early.insert(header.seq.get(), (header, value.into()));
        self.missing(seen, header.seq.get())
    }

    pub fn take(&mut self, seq: u32) -> Option<(Header, Box<[u8]>)> {
        self.early.remove(&seq)
    }

    /// The body of a status: what is lacking after `after`, up to `through`.
    pub fn missing(&self, after: u32, through: u32) -> Vec<u8> {
        let lacking = (after + 1..=through).filter(|seq| !self.early.contains_key(seq));
        lacking.take(MAX_MISSING).flat_map(u32::to_be_bytes).collect()
    }
}

pub(super) fn status(committed: u32, probe: u32) -> Header {
    Header { op: STATUS, seq: committed.into(), request: probe.into(), ..Header::default() }
}
