//! The replica's side of membership: heartbeats, the lease, view changes and state transfer.

use std::collections::BTreeMap;

use netlr_api::{
    Cluster, Effects, Event, Key, Message, Nanos, NodeId, StateMachine, earlier, wire,
};

use super::messages::{Heartbeat, ViewUpdate};
use crate::transfer::{self, Download, Pull};
use crate::{Membership, Replica, ReplicaContext, View};

/// The state machine that wraps a protocol's [`Replica`], and passes it only what it may handle.
pub(crate) struct Member<R> {
    context: ReplicaContext,
    /// The protocol's replica, or `None` while it is out of the view.
    replica: Option<R>,
    next_heartbeat: Nanos,
    /// The transfers from other nodes that are not yet complete.
    downloads: Vec<Download>,
    /// The keys that each node copies in this view, fixed at its first pull.
    offers: BTreeMap<NodeId, Vec<Key>>,
    /// The last view that the replica has caught up with.
    settled_view: u32,
    /// The counters of this host's earlier `R`s, each of which was dropped at an eviction.
    earlier_counts: Vec<(&'static str, u64)>,
    dropped_not_serving: u64,
    /// The number of messages that [`Replica::accepts`] turned down.
    ignored_other_term: u64,
    keys_copied: u64,
}

/// Notes a chunk in the download that waits for it. Returns false if none does.
fn accept_chunk(downloads: &mut [Download], chunk: Message<'_>) -> bool {
    downloads.iter_mut().any(|download| download.accept(chunk))
}

impl<R: Replica> Member<R> {
    const IS_FIXED: bool = matches!(R::MEMBERSHIP, Membership::Fixed);
    const NEEDS_LEASE: bool = matches!(R::MEMBERSHIP, Membership::Leased);

    pub fn new(cluster: &Cluster, index: u16, incarnation: u32) -> Self {
        let view = match incarnation {
            0 => View::first(cluster),
            _ => View::empty(cluster),
        };
        let context = ReplicaContext {
            cluster: cluster.clone(),
            index,
            group: cluster.group_of(index),
            term: view.term(index),
            view,
            incarnation,
            lease_until: 0,
        };
        Self {
            settled_view: context.view.number,
            replica: Self::IS_FIXED.then(|| R::new(&context)),
            context,
            next_heartbeat: 0,
            downloads: Vec::new(),
            offers: BTreeMap::new(),
            earlier_counts: Vec::new(),
            dropped_not_serving: 0,
            ignored_other_term: 0,
            keys_copied: 0,
        }
    }

    fn renew_lease(&mut self, from: Nanos) {
        let cluster = &self.context.cluster;
        // No other replica can take over from one that is alone in its group, so its lease need
        // never end.
        let length = match cluster.group_size() {
            1 => Nanos::MAX,
            _ => cluster.usable_lease(),
        };
        self.context.lease_until = self.context.lease_until.max(from.saturating_add(length));
    }

    fn send_heartbeat(&mut self, now: Nanos, out: &mut Effects) {
        self.next_heartbeat = now + self.context.cluster.heartbeat;
        let heartbeat = Heartbeat {
            view: self.settled_view,
            incarnation: self.context.incarnation,
        };
        out.send(NodeId::CONTROLLER, &heartbeat.header(), &now.to_be_bytes());
    }

    fn on_view_message(&mut self, now: Nanos, message: Message<'_>, out: &mut Effects) {
        let update = ViewUpdate::read(message.header);
        if update.incarnation != self.context.incarnation {
            return;
        }
        let Some((time, view)) = message.body.split_at_checked(update.time_bytes.into()) else {
            return;
        };
        let Some(view) = self.context.view.decode(view) else {
            return;
        };
        if let Ok(time) = time.try_into() {
            self.renew_lease(Nanos::from_be_bytes(time));
        }
        if view.number > self.context.view.number {
            self.enter_view(now, view, out);
        } else if view.number == self.context.view.number {
            self.update_view(now, &view, out);
        }
        self.ask_for_chunks(now, out);
    }

    /// Handles an update of the current view, which says that the switch has been programmed or
    /// that the group is reconciled.
    fn update_view(&mut self, now: Nanos, update: &View, out: &mut Effects) {
        let context = &mut self.context;
        context.view.programmed |= update.programmed;
        if update.is_reconciled(context.group) && !context.view.is_reconciled(context.group) {
            context.view.unreconciled &= update.unreconciled;
            if let Some(replica) = &mut self.replica {
                replica.on_reconciled(now, context, out);
            }
        }
    }

    fn enter_view(&mut self, now: Nanos, view: View, out: &mut Effects) {
        let context = &mut self.context;
        let index = context.index;
        let was_evicted = view.admitted_in(index) != context.view.admitted_in(index);
        if was_evicted
            && !Self::IS_FIXED
            && let Some(old) = self.replica.take()
        {
            self.earlier_counts.extend(old.counters());
        }
        context.term = view.term(index);
        context.view = view;
        self.offers.clear();
        self.downloads.clear();
        if context.term == 0 && !Self::IS_FIXED {
            return;
        }

        let replica = self.replica.get_or_insert_with(|| R::new(context));
        let sources = replica.sources(context);
        if context.is_joining() && !Self::IS_FIXED {
            assert!(
                !sources.is_empty() || context.members().is_empty(),
                "a joiner starts with no keys, so `StateTransfer::sources` must name a member for it"
            );
            out.wipe();
        }
        let download = |source| Download::new(source, context.view.number);
        self.downloads.extend(sources.into_iter().map(download));
        replica.on_view_change(now, context, out);
    }

    fn ask_for_chunks(&mut self, now: Nanos, out: &mut Effects) {
        // A joiner waits for the switch, so that any write that it misses is one that its source
        // has.
        if self.context.view.programmed || !self.context.is_joining() {
            for download in &mut self.downloads {
                download.ask(now, &self.context.cluster, out);
            }
        }
    }

    fn on_message(&mut self, now: Nanos, message: Message<'_>, out: &mut Effects) {
        let context = &self.context;
        let may_serve = !Self::NEEDS_LEASE || now < context.lease_until;
        let Some(replica) = self.replica.as_mut().filter(|_| may_serve) else {
            self.dropped_not_serving += 1;
            return;
        };
        match message.header.op {
            wire::PULL if Pull::read(message.header).transfer == context.view.number => {
                let offer = self
                    .offers
                    .entry(message.from)
                    .or_insert_with(|| replica.offer(context, message.from));
                transfer::answer_from_store(
                    &context.cluster,
                    offer,
                    replica.versions(),
                    message,
                    out,
                );
            }
            wire::CHUNK if accept_chunk(&mut self.downloads, message) => {
                self.on_chunk(now, message, out);
            }
            _ if replica.accepts(context, message.header) => {
                replica.on_message(now, context, message, out)
            }
            _ => self.ignored_other_term += 1,
        }
    }

    #[cold]
    fn on_chunk(&mut self, now: Nanos, chunk: Message<'_>, out: &mut Effects) {
        let Some(replica) = &mut self.replica else {
            return;
        };
        for copy in transfer::keys_in(&self.context.cluster, chunk) {
            replica.on_copied_key(now, &self.context, copy, out);
            assert!(
                replica.versions().get(copy.key) >= copy.version,
                "`StateTransfer::on_copied_key` has not kept key {}",
                copy.key
            );
            self.keys_copied += 1;
        }
        self.downloads.retain(|download| !download.is_done());
        if self.downloads.is_empty() {
            replica.on_transfer_done(&self.context, out);
        }
        self.ask_for_chunks(now, out);
    }

    fn on_tick(&mut self, now: Nanos, out: &mut Effects) {
        if now >= self.next_heartbeat {
            self.send_heartbeat(now, out);
            self.ask_for_chunks(now, out);
        }
        if let Some(replica) = &mut self.replica
            && replica.next_tick().is_some_and(|tick| tick <= now)
        {
            replica.on_tick(now, &self.context, out);
        }
    }

    /// Whether the replica has caught up with the view, and has not yet told the controller.
    fn has_just_settled(&self) -> bool {
        self.settled_view < self.context.view.number
            && self.downloads.is_empty()
            && self
                .replica
                .as_ref()
                .is_some_and(|replica| replica.is_settled(&self.context))
    }
}

impl<R: Replica> StateMachine for Member<R> {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        match event {
            Event::Message(message) if message.header.op == wire::VIEW => {
                self.on_view_message(now, message, out)
            }
            Event::Message(message) => self.on_message(now, message, out),
            Event::Tick => self.on_tick(now, out),
            Event::Start if self.context.incarnation == 0 => {
                self.renew_lease(now);
                self.next_heartbeat = now + self.context.cluster.heartbeat;
                self.enter_view(now, self.context.view.clone(), out);
            }
            Event::Start => self.send_heartbeat(now, out),
            _ => {}
        }
        // The controller waits for members to settle, so tell it now and not at the next heartbeat.
        if self.has_just_settled() {
            self.settled_view = self.context.view.number;
            self.send_heartbeat(now, out);
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        earlier(
            Some(self.next_heartbeat),
            self.replica.as_ref().and_then(R::next_tick),
        )
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let mut counters = self.earlier_counts.clone();
        counters.extend(self.replica.iter().flat_map(R::counters));
        counters.push(("dropped_not_serving", self.dropped_not_serving));
        counters.push(("ignored_other_term", self.ignored_other_term));
        counters.push(("keys_copied", self.keys_copied));
        counters
    }

    fn gauges(&self) -> Vec<(&'static str, u64)> {
        self.replica.iter().flat_map(R::gauges).collect()
    }
}
