//! A replica at any place in the chain.

use super::link::{self, Receiver, Sender, WINDOW};
use super::{FORWARD, PROBE, STATUS};
use crate::admission::Admission;
use crate::wire::{self, Header};
use crate::{Cluster, Effects, Event, Machine, Nanos, NodeId};

/// Probes in one timeout, so that a lost write has several chances.
const PROBES_PER_TIMEOUT: Nanos = 10;

/// Probes alone would let the window, and so the timeout, bound the rate of writes.
const CONFIRM_EVERY: u32 = WINDOW / 32;

pub(super) struct Replica {
    /// None at the head.
    predecessor: Option<NodeId>,
    /// None at the tail.
    sender: Option<Sender>,
    receiver: Receiver,
    admission: Admission,
    applied: u32,
    /// The last `committed` that the predecessor was told unasked.
    confirmed: u32,
}

impl Replica {
    pub fn new(cluster: &Cluster, index: u16) -> Self {
        let probe_interval = cluster.timeout.div_ceil(PROBES_PER_TIMEOUT);
        Self {
            predecessor: index.checked_sub(1).map(|index| cluster.replica(index)),
            sender: (index + 1 < cluster.replicas)
                .then(|| Sender::new(cluster.replica(index + 1), probe_interval)),
            receiver: Receiver::default(),
            admission: Admission::default(),
            applied: 0,
            confirmed: 0,
        }
    }

    fn committed(&self) -> u32 {
        self.sender.as_ref().map_or(self.applied, |sender| sender.committed)
    }

    fn apply(&mut self, now: Nanos, mut header: Header, value: &[u8], out: &mut Effects) {
        self.applied += 1;
        header.seq.set(self.applied);
        out.put(header.key.get(), value);
        match &mut self.sender {
            Some(sender) => sender.send(now, header, value, out),
            None => out.send(header.requester(), &header.with_op(wire::WRITE_REPLY), &[]),
        }
    }

    fn write(&mut self, now: Nanos, header: Header, value: &[u8], out: &mut Effects) {
        if !self.admission.admit(&header) {
            return;
        }
        if self.sender.as_ref().is_some_and(Sender::is_full) {
            out.send(header.requester(), &header.with_op(wire::REFUSED), &[]);
        } else {
            self.apply(now, header, value, out);
        }
    }

    fn forwarded(&mut self, now: Nanos, from: NodeId, header: Header, value: &[u8], out: &mut Effects) {
        match header.seq.get().saturating_sub(self.applied) {
            1 => {
                self.apply(now, header, value, out);
                while let Some((header, value)) = self.receiver.take(self.applied + 1) {
                    self.apply(now, header, &value, out);
                }
            }
            2..=WINDOW => {
                let missing = self.receiver.hold(self.applied, header, value);
                if !missing.is_empty() {
                    out.send(from, &link::status(self.committed(), 0), &missing);
                }
            }
            _ => {}
        }
    }
}

impl Machine for Replica {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        let (from, payload) = match (event, &mut self.sender) {
            (Event::Packet { from, payload }, _) => (from, payload),
            (Event::Tick, Some(sender)) => return sender.probe(now, out),
            _ => return,
        };
        let Some((header, body)) = Header::split(payload) else { return };
        let upstream = self.predecessor == Some(from);
        match (header.op, &mut self.sender) {
            (wire::READ, None) => out.send_stored(header.requester(), &header.with_op(wire::READ_REPLY)),
            (wire::WRITE, _) if self.predecessor.is_none() => self.write(now, header, body, out),
            (FORWARD, _) if upstream => self.forwarded(now, from, header, body, out),
            (PROBE, _) if upstream => {
                let missing = self.receiver.missing(self.applied, header.seq.get());
                out.send(from, &link::status(self.committed(), header.request.get()), &missing);
            }
            (STATUS, Some(sender)) => sender.status(&header, body, out),
            _ => {}
        }
        if let Some(predecessor) =
            self.predecessor.filter(|_| self.committed() - self.confirmed >= CONFIRM_EVERY)
        {
            self.confirmed = self.committed();
            out.send(predecessor, &link::status(self.confirmed, 0), &[]);
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.sender.as_ref()?.next_probe()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let resent = self.sender.as_ref().map_or(0, |sender| sender.resent);
        vec![("writes_applied", self.applied.into()), ("writes_resent", resent)]
    }
}
