//! What VR adds to the shared log: the leader's taking of requests.

use std::collections::BTreeSet;

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId};
use netlr_kit::{
    CopiedKey, DuplicateFilter, KeyVersions, Membership, Replica, ReplicaContext, StateTransfer,
    Version,
};

use crate::ordered::{CommittedState, OrdersWrites, PassedRead, Reads, ServesReads};
use crate::quorum::{Entry, NewLeader, Orderer, Quorum};
use crate::throttle::Throttle;

pub(crate) struct Vr {
    quorum: Quorum,
    duplicates: DuplicateFilter,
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

    fn settle(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        let cluster = &context.cluster;
        if self.quorum.gather(now, context, out) {
            self.inherited = self.quorum.log.end();
            self.announcements = Throttle::new(cluster.heartbeat);
            self.unaware = (0..cluster.clients)
                .map(|client| cluster.client(client))
                .collect();
        }
        self.quorum.finish(now, out);
        self.reads.server = self.quorum.leader();
        self.reads.serve_early(self.is_ready(now), context, out);
        if !self.unaware.is_empty() && self.quorum.leads() && self.announcements.admits(now) {
            let header = NewLeader {
                group: context.group,
                view: self.quorum.view(),
            }
            .header();
            self.unaware
                .iter()
                .for_each(|client| out.send(*client, &header, &[]));
        }
    }
}

impl ServesReads for Vr {
    fn committed_state(&self) -> CommittedState {
        CommittedState::Through(self.quorum.log.version)
    }

    fn read(&mut self, now: Nanos, context: &ReplicaContext, header: &Header, out: &mut Effects) {
        self.reads.take(self.is_ready(now), context, header, out);
    }

    fn next_stable(&mut self) -> Option<(Key, Version)> {
        self.quorum.next_stable()
    }
}

impl OrdersWrites for Vr {
    fn takes<'a>(
        &self,
        context: &ReplicaContext,
        Message { header, body, .. }: Message<'a>,
    ) -> Option<&'a [u8]> {
        let is_open = self.quorum.leads() && header.term == context.view.epoch;
        body.strip_prefix(&self.quorum.view().to_be_bytes())
            .filter(|_| is_open)
    }

    fn admit(&mut self, header: &Header) -> bool {
        self.duplicates.admit(header)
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
        context: &ReplicaContext,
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
        self.settle(now, context, out);
    }
}

impl Replica for Vr {
    const MEMBERSHIP: Membership = Membership::Fixed;

    fn new(context: &ReplicaContext) -> Self {
        let quorum = Quorum::new(context, Orderer::Leader);
        Self {
            reads: Reads::at(quorum.leader()),
            quorum,
            duplicates: DuplicateFilter::default(),
            inherited: 0,
            unaware: BTreeSet::new(),
            announcements: Throttle::new(context.cluster.heartbeat),
        }
    }

    /// The replicas have views of their own, which [`Quorum`] checks.
    fn accepts(&self, _: &ReplicaContext, _: &Header) -> bool {
        true
    }

    fn on_message(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        match message.header.op {
            wire::READ | PassedRead::OP => self.read(now, context, message.header, out),
            wire::WRITE => self.write(now, context, message, out),
            NewLeader::OP if NewLeader::read(message.header).view == self.quorum.view() => {
                _ = self.unaware.remove(&message.from)
            }
            _ => {
                self.quorum.receive(now, context, message, out);
                self.settle(now, context, out);
            }
        }
    }

    fn on_tick(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        self.quorum.review(now);
        self.settle(now, context, out);
    }

    fn next_tick(&self) -> Option<Nanos> {
        Some(self.quorum.next_tick())
    }

    fn is_settled(&self, _: &ReplicaContext) -> bool {
        !self.quorum.is_recovering()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        self.quorum.counters()
    }

    fn gauges(&self) -> Vec<(&'static str, u64)> {
        self.quorum.gauges()
    }
}

impl StateTransfer for Vr {
    fn versions(&self) -> &KeyVersions {
        &self.quorum.log.versions
    }

    /// The log brings a replica up to date, so it copies nothing when the controller's view changes.
    fn sources(&self, _: &ReplicaContext) -> Vec<NodeId> {
        Vec::new()
    }

    fn offer(&self, _: &ReplicaContext, _: NodeId) -> Vec<Key> {
        self.versions().keys()
    }

    fn on_copied_key(
        &mut self,
        _: Nanos,
        _: &ReplicaContext,
        copy: CopiedKey<'_>,
        out: &mut Effects,
    ) {
        self.quorum
            .log
            .versions
            .merge(copy.key, copy.version, copy.value, out);
    }

    fn on_transfer_done(&mut self, _: &ReplicaContext, _: &mut Effects) {}
}
