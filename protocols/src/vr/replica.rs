//! What VR adds to the shared log: the leader's taking of requests.

use std::collections::BTreeSet;

use crate::admission::Admission;
use crate::client::Throttle;
use crate::ledger::{Ledger, Version};
use crate::membership::{Replica, Seat};
use crate::ordered::{Holding, Ordered, PASSED_READ, Reads, Serves};
use crate::quorum::{Entry, LEADER, Orderer, Quorum};
use crate::wire::{self, Header};
use crate::{Effects, Message, Nanos, NodeId};

pub(crate) struct Vr {
    quorum: Quorum,
    admission: Admission,
    reads: Reads,
    /// The end of the log when the view began. Any of those entries may have been answered.
    inherited: u32,
    /// The clients that may not know of this view.
    unaware: BTreeSet<NodeId>,
    announcements: Throttle,
}

impl Vr {
    fn is_ready(&self, now: Nanos) -> bool {
        self.quorum.has_lease(now) && self.quorum.log.executed >= self.inherited
    }

    fn settle(&mut self, now: Nanos, seat: &Seat, out: &mut Effects) {
        let cluster = &seat.cluster;
        if self.quorum.gather(now, seat, out) {
            self.inherited = self.quorum.log.end();
            self.announcements = Throttle::new(cluster.heartbeat);
            self.unaware = (0..cluster.clients)
                .map(|client| cluster.client(client))
                .collect();
        }
        self.quorum.finish(now, out);
        self.reads.server = self.quorum.leader();
        self.reads.serve_early(self.is_ready(now), seat, out);
        if !self.unaware.is_empty() && self.quorum.leads() && self.announcements.admits(now) {
            let header = Header {
                seq: self.quorum.view().into(),
                group: seat.group,
                ..Header::new(LEADER)
            };
            self.unaware
                .iter()
                .for_each(|client| out.send(*client, &header, &[]));
        }
    }
}

impl Serves for Vr {
    fn holding(&self) -> Holding {
        Holding::Through(self.quorum.log.version)
    }

    fn read(&mut self, now: Nanos, seat: &Seat, header: &Header, out: &mut Effects) {
        self.reads.take(self.is_ready(now), seat, header, out);
    }

    fn next_stable(&mut self) -> Option<&Entry> {
        self.quorum.next_stable()
    }
}

impl Ordered for Vr {
    fn takes<'a>(
        &self,
        seat: &Seat,
        Message { header, body, .. }: Message<'a>,
    ) -> Option<&'a [u8]> {
        let is_open = self.quorum.leads() && header.term == seat.view.epoch;
        body.strip_prefix(&self.quorum.view().to_be_bytes())
            .filter(|_| is_open)
    }

    fn admit(&mut self, header: &Header) -> bool {
        self.admission.admit(header)
    }

    fn is_full(&self) -> bool {
        self.quorum.is_full()
    }

    fn last_version(&self) -> Version {
        let log = &self.quorum.log;
        log.get(log.end()).map_or(log.version, |last| last.version)
    }

    fn start(
        &mut self,
        now: Nanos,
        seat: &Seat,
        (reply, version): (Header, Version),
        value: &[u8],
        out: &mut Effects,
    ) {
        self.quorum.propose(
            Entry {
                reply,
                version,
                value: value.into(),
            },
            out,
        );
        self.settle(now, seat, out);
    }
}

impl Replica for Vr {
    const NEEDS_LEASE: bool = false;
    const IS_FIXED: bool = true;

    fn new(seat: &Seat) -> Self {
        let quorum = Quorum::new(seat, Orderer::Leader);
        Self {
            reads: Reads::at(quorum.leader()),
            quorum,
            admission: Admission::default(),
            inherited: 0,
            unaware: BTreeSet::new(),
            announcements: Throttle::new(seat.cluster.heartbeat),
        }
    }

    fn receive(&mut self, now: Nanos, seat: &Seat, message: Message<'_>, out: &mut Effects) {
        match message.header.op {
            wire::READ | PASSED_READ => self.read(now, seat, message.header, out),
            wire::WRITE => self.write(now, seat, message, out),
            LEADER if message.header.seq == self.quorum.view() => {
                _ = self.unaware.remove(&message.from)
            }
            _ => {
                self.quorum.receive(now, seat, message, out);
                self.settle(now, seat, out);
            }
        }
    }

    fn ledger(&self) -> &Ledger {
        &self.quorum.log.ledger
    }

    fn tick(&mut self, now: Nanos, seat: &Seat, out: &mut Effects) {
        self.quorum.review(now);
        self.settle(now, seat, out);
    }

    fn next_tick(&self) -> Option<Nanos> {
        Some(self.quorum.next_tick())
    }

    fn is_settled(&self, _: &Seat) -> bool {
        !self.quorum.is_recovering()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        self.quorum.counters()
    }

    fn gauges(&self) -> Vec<(&'static str, u64)> {
        self.quorum.gauges()
    }
}
