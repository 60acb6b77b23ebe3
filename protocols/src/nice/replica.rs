//! A storage node, which is the primary of some keys and a secondary of others.
//!
//! A put belongs to the view that its client knew. In a new view, each node finishes the puts that
//! it has locked, and copies from the other nodes any keys that only they may have. No request is
//! served until all nodes have done so, and the view is *reconciled*.

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId};
use netlr_kit::{CopiedKey, KeyVersions, Replica, ReplicaContext, StateTransfer, transfer};

use super::messages::{Abort, Prepare};
use super::options::{FINISH_PUTS, Replication};
use super::partitions::Partitions;
use super::primary::NodeContext;
use super::requests::Requests;
use crate::ordered::PassedRead;

/// A node of NICE if `IN_NETWORK` is set, and otherwise of NOOB. In NICE the switch copies a put to
/// all its nodes.
pub(super) struct Node<const IN_NETWORK: bool> {
    partitions: Partitions,
    requests: Requests<IN_NETWORK>,
    /// The view that the locks belong to.
    view: u32,
    /// The messages that came before their view was reconciled, each with its sender and its body.
    deferred: Vec<(NodeId, Header, Box<[u8]>)>,
    next_retry: Option<Nanos>,
}

impl<const IN_NETWORK: bool> Replica for Node<IN_NETWORK> {
    fn new(context: &ReplicaContext) -> Self {
        let requests = Requests::new(Replication::of(&context.cluster.options));
        Self {
            partitions: Partitions::new(&context.cluster),
            requests,
            view: 0,
            deferred: Vec::new(),
            next_retry: None,
        }
    }

    fn on_view_change(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        // The primary may have committed any locked put, and a get may have seen it. So each key's
        // last locked put is stored with a version above all others of the old view. Nodes may
        // choose different puts, and state transfer then makes them agree.
        let version = netlr_kit::version(self.view, u32::MAX - u32::from(context.index));
        for (put, gets) in self.requests.end_view().into_keys() {
            if FINISH_PUTS.is_on(&context.cluster.options) {
                self.partitions
                    .versions
                    .merge(put.header.key.get(), version, &put.value, out);
                self.requests.counts.finished += 1;
            }
            self.deferred
                .extend(gets.map(|get| (get.requester(), get, Box::default())));
        }
        self.view = context.view.number;
        self.partitions.on_view_change(context);
        if context.view.is_reconciled(context.group) {
            self.on_reconciled(now, context, out);
        }
    }

    fn on_reconciled(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        self.partitions.note_reconciled(context);
        let deferred = std::mem::take(&mut self.deferred);
        if now >= context.lease_until {
            return;
        }
        for (from, header, body) in deferred {
            out.hops = header.hops;
            let message = Message {
                from,
                header: &header,
                body: &body,
            };
            self.on_message(now, context, message, out);
        }
    }

    /// A get is valid in any view, and a put of a later view is kept until that view comes. So
    /// `on_message` compares the views itself.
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
        let Message { from, header, body } = message;
        let is_get = matches!(header.op, wire::READ | PassedRead::OP);
        let view = if is_get { self.view } else { header.term.get() };
        let is_put = matches!(header.op, wire::WRITE | Prepare::OP..=Abort::OP);
        if view < self.view || !(is_get || is_put) {
            return;
        }
        let node = &mut NodeContext {
            now,
            context,
            partitions: &mut self.partitions,
            out,
        };
        if view == self.view && context.view.is_reconciled(context.group) {
            if is_get {
                self.requests.on_get(node, header)
            } else {
                self.requests.on_put_message(node, message)
            }
        } else if self.deferred.len() < context.cluster.queue {
            self.deferred.push((from, *header, body.into()));
        } else {
            self.requests.counts.overflowed += 1;
        }
        if !self.requests.is_idle() {
            self.next_retry
                .get_or_insert(now + transfer::retry_interval(&context.cluster));
        }
    }

    fn on_tick(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        self.requests.retry(&mut NodeContext {
            now,
            context,
            partitions: &mut self.partitions,
            out,
        });
        self.next_retry = (!self.requests.is_idle())
            .then(|| now + transfer::retry_interval(&context.cluster).max(1));
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.next_retry
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let counts = &self.requests.counts;
        vec![
            ("reads_stalled", counts.stalled),
            ("reads_passed", counts.passed),
            ("reads_as_handoff", counts.as_handoff),
            ("puts_finished", counts.finished),
            ("dropped_too_many_waiting", counts.overflowed),
        ]
    }
}

impl<const IN_NETWORK: bool> StateTransfer for Node<IN_NETWORK> {
    fn versions(&self) -> &KeyVersions {
        &self.partitions.versions
    }

    /// A joiner copies from all members, and so does a member until its view is reconciled.
    fn sources(&self, context: &ReplicaContext) -> Vec<NodeId> {
        if !context.is_joining() && context.view.is_reconciled(context.group) {
            return Vec::new();
        }
        let others = context
            .members()
            .into_iter()
            .filter(|member| *member != context.index);
        others
            .map(|member| context.cluster.replica(member))
            .collect()
    }

    fn offer(&self, context: &ReplicaContext, to: NodeId) -> Vec<Key> {
        let Some(to) = context.cluster.replica_index(to) else {
            return Vec::new();
        };
        let includes_unstable = !matches!(self.requests.replication, Replication::Quorum(_));
        self.partitions.offer(context, to, includes_unstable)
    }

    fn on_copied_key(
        &mut self,
        _: Nanos,
        _: &ReplicaContext,
        copy: CopiedKey<'_>,
        out: &mut Effects,
    ) {
        self.partitions
            .versions
            .merge(copy.key, copy.version, copy.value, out);
    }

    fn on_transfer_done(&mut self, _: &ReplicaContext, _: &mut Effects) {}
}
