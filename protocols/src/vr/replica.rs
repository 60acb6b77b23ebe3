//! The replica, which adds the leader's handling of clients' requests to the shared log.

use std::collections::BTreeSet;

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId};
use netlr_kit::{
    CopiedKey, DuplicateFilter, KeyVersions, Membership, Replica, ReplicaContext, StateTransfer,
    Version,
};

use crate::ordered::{CommittedState, OrdersWrites, PassedRead, ReadRouter, ServesReads};
use crate::quorum::{Entry, NewLeader, Orderer, Quorum};
use crate::throttle::Throttle;

pub(crate) struct Vr {
    quorum: Quorum,
    duplicates: DuplicateFilter,
    reads: ReadRouter,
    /// The end of the log when the view began. Any of those entries may have been answered.
    inherited: u32,
    /// The clients that may not know of this view.
    uninformed_clients: BTreeSet<NodeId>,
    announcements: Throttle,
}

impl Vr {
    /// Whether this replica may serve reads: it has the leader's lease, and has executed every
    /// entry of earlier views.
    fn is_ready(&self, now: Nanos) -> bool {
        self.quorum.has_lease(now) && self.quorum.log.executed >= self.inherited
    }

    /// Extends the log, executes the committed entries, and announces a new view to the clients.
    /// Called after each event.
    fn advance(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        let cluster = &context.cluster;
        if self.quorum.extend_log(now, context, out) {
            self.inherited = self.quorum.log.end();
            self.announcements = Throttle::new(cluster.heartbeat);
            self.uninformed_clients = (0..cluster.clients)
                .map(|client| cluster.client(client))
                .collect();
        }
        self.quorum.execute_and_report(now, out);
        self.reads.server = self.quorum.leader();
        self.reads.serve_waiting(self.is_ready(now), out);
        if !self.uninformed_clients.is_empty()
            && self.quorum.leads()
            && self.announcements.admits(now)
        {
            let announcement = NewLeader {
                group: context.group,
                view: self.quorum.view(),
            };
            for client in &self.uninformed_clients {
                out.send(*client, &announcement.header(), &[]);
            }
        }
    }
}

impl ServesReads for Vr {
    fn committed_state(&self) -> CommittedState {
        CommittedState::Through(self.quorum.log.version)
    }

    fn read(&mut self, now: Nanos, context: &ReplicaContext, header: &Header, out: &mut Effects) {
        self.reads.on_read(self.is_ready(now), context, header, out);
    }

    fn next_stable(&mut self) -> Option<(Key, Version)> {
        self.quorum.next_stable()
    }
}

impl OrdersWrites for Vr {
    fn value_to_order<'a>(&self, context: &ReplicaContext, write: Message<'a>) -> Option<&'a [u8]> {
        if !self.quorum.leads() || write.header.term != context.view.epoch {
            return None;
        }
        // The body is the view that the client knew, and then the value.
        write.body.strip_prefix(&self.quorum.view().to_be_bytes())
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

    fn start_write(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        reply: Header,
        version: Version,
        value: &[u8],
        out: &mut Effects,
    ) {
        let entry = Entry {
            reply,
            version,
            value: value.into(),
        };
        self.quorum.propose(entry, out);
        self.advance(now, context, out);
    }
}

impl Replica for Vr {
    const MEMBERSHIP: Membership = Membership::Fixed;

    fn new(context: &ReplicaContext) -> Self {
        let quorum = Quorum::new(context, Orderer::Leader);
        Self {
            reads: ReadRouter::new(quorum.leader()),
            quorum,
            duplicates: DuplicateFilter::default(),
            inherited: 0,
            uninformed_clients: BTreeSet::new(),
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
                self.uninformed_clients.remove(&message.from);
            }
            _ => {
                self.quorum.on_message(now, context, message, out);
                self.advance(now, context, out);
            }
        }
    }

    fn on_tick(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        self.quorum.update_view(now);
        self.advance(now, context, out);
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

    /// The log brings a replica up to date, so it copies nothing when the controller's view
    /// changes.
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
