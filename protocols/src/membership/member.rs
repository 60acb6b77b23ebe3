//! A replica's part: heartbeats, its lease, following the view, and both ends of state transfer.

use std::collections::BTreeMap;

use super::View;
use super::transfer::{self, Pull};
use crate::versions::{KeyVersions, Version};
use crate::wire::{CHUNK, HEARTBEAT, Header, PULL, VIEW};
use crate::{Cluster, Effect, Effects, Event, Key, Message, Nanos, NodeId, StateMachine, earlier};

/// A replica gives up this share of its lease, since its clock may run slower than the controller's.
const DRIFT_MARGIN: Nanos = 100;

/// As much of a lease as its holder may use.
pub(crate) fn usable_lease(lease: Nanos) -> Nanos {
    lease - lease / DRIFT_MARGIN
}

/// Where a replica stands.
pub(crate) struct ReplicaContext {
    pub cluster: Cluster,
    pub index: u16,
    pub group: u8,
    pub view: View,
    /// The view's term for this replica.
    pub term: u32,
    /// How often it has restarted.
    pub incarnation: u32,
    pub lease_until: Nanos,
}

impl ReplicaContext {
    pub fn is_joining(&self) -> bool {
        self.view.joiner == Some(self.index)
    }
}

/// A protocol's replica, for one life. It hears nothing while it is out of the view.
pub(crate) trait Replica: Send {
    /// Whether it must also hear nothing while it has no lease.
    const NEEDS_LEASE: bool = true;

    /// Whether it serves from its start and whatever the view says, as under `EvictionPolicy::FixedMembers`.
    const IS_FIXED: bool = false;

    /// It holds no written key: the trial begins, it is joining, or it is fixed and has restarted.
    fn new(context: &ReplicaContext) -> Self;

    /// The view has changed. This also follows [`Replica::new`].
    fn on_view_change(&mut self, _now: Nanos, _seat: &ReplicaContext, _out: &mut Effects) {}

    fn receive(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    );

    fn versions(&self) -> &KeyVersions;

    /// Takes a key that was copied from another node. Only a fixed replica with no `sources` gets none.
    fn merge(
        &mut self,
        _now: Nanos,
        _seat: &ReplicaContext,
        _item: (Key, Version, &[u8]),
        _out: &mut Effects,
    ) {
    }

    fn tick(&mut self, _now: Nanos, _seat: &ReplicaContext, _out: &mut Effects) {}

    fn next_tick(&self) -> Option<Nanos> {
        None
    }

    /// Whom a joiner copies from.
    fn donors(members: &[u16]) -> &[u16] {
        &members[members.len().saturating_sub(1)..]
    }

    /// All members have settled in this view.
    fn on_reconciled(&mut self, _now: Nanos, _seat: &ReplicaContext, _out: &mut Effects) {}

    /// It has all that it had to copy in this view, if that was from anyone.
    fn on_transfer_done(&mut self, _seat: &ReplicaContext, _out: &mut Effects) {}

    /// Whom a member copies from in this view.
    fn sources(&self, _seat: &ReplicaContext) -> Vec<NodeId> {
        Vec::new()
    }

    /// The keys that another replica copies in this view.
    fn offer(&self, _seat: &ReplicaContext, _to: NodeId) -> Vec<Key> {
        self.versions().iter().map(|(key, _)| key).collect()
    }

    /// Whether it has caught up with the view, copies apart.
    fn is_settled(&self, _seat: &ReplicaContext) -> bool {
        true
    }

    fn counters(&self) -> Vec<(&'static str, u64)>;

    /// See [`StateMachine::gauges`].
    fn gauges(&self) -> Vec<(&'static str, u64)> {
        Vec::new()
    }
}

pub(crate) struct Member<R> {
    context: ReplicaContext,
    /// None while it is out of the view.
    replica: Option<R>,
    next_heartbeat: Nanos,
    pulls: Vec<Pull>,
    /// Each is fixed at a node's first pull of a view. Keys written later reach it as writes.
    offers: BTreeMap<NodeId, Vec<Key>>,
    /// The last view that it has caught up with.
    settled: u32,
    earlier_counts: Vec<(&'static str, u64)>,
    dropped: u64,
    copied: u64,
}

impl<R: Replica + 'static> Member<R> {
    /// `incarnation` counts its restarts.
    pub fn boxed(cluster: &Cluster, index: u16, incarnation: u32) -> Box<dyn StateMachine> {
        let view = if incarnation == 0 {
            View::first(cluster)
        } else {
            View::empty(cluster)
        };
        let group = cluster.group_of(index);
        let term = view.term(index);
        let context = ReplicaContext {
            cluster: cluster.clone(),
            index,
            group,
            view,
            term,
            incarnation,
            lease_until: 0,
        };
        Box::new(Self {
            settled: context.view.number,
            replica: R::IS_FIXED.then(|| R::new(&context)),
            context,
            next_heartbeat: 0,
            pulls: Vec::new(),
            offers: BTreeMap::new(),
            earlier_counts: Vec::new(),
            dropped: 0,
            copied: 0,
        })
    }
}

impl<R: Replica> Member<R> {
    fn renew(&mut self, from: Nanos) {
        let cluster = &self.context.cluster;
        // A replica that is alone in its group has no rival.
        let length = if cluster.group_size() == 1 {
            Nanos::MAX
        } else {
            usable_lease(cluster.lease)
        };
        self.context.lease_until = self.context.lease_until.max(from.saturating_add(length));
    }

    fn heartbeat(&mut self, now: Nanos, out: &mut Effects) {
        self.next_heartbeat = now + self.context.cluster.heartbeat;
        let header = Header {
            seq: self.settled.into(),
            request: self.context.incarnation.into(),
            ..Header::new(HEARTBEAT)
        };
        out.send(NodeId::CONTROLLER, &header, &now.to_be_bytes());
    }

    fn on_view_message(
        &mut self,
        now: Nanos,
        Message { header, body, .. }: Message<'_>,
        out: &mut Effects,
    ) -> Option<()> {
        let (lease_from, view) = body.split_at_checked(header.extra.get().into())?;
        let view = self
            .context
            .view
            .decode(view)
            .filter(|_| header.request == self.context.incarnation)?;
        if let Ok(from) = lease_from.try_into() {
            self.renew(Nanos::from_be_bytes(from));
        }
        if view.number > self.context.view.number {
            self.on_view_change(now, view, out);
        } else if view.number == self.context.view.number {
            self.context.view.programmed |= view.programmed;
            if view.is_reconciled(self.context.group)
                && !self.context.view.is_reconciled(self.context.group)
            {
                self.context.view.unreconciled &= view.unreconciled;
                self.replica
                    .iter_mut()
                    .for_each(|replica| replica.on_reconciled(now, &self.context, out));
            }
        }
        self.pull(now, out);
        Some(())
    }

    fn on_view_change(&mut self, now: Nanos, view: View, out: &mut Effects) {
        let index = self.context.index;
        let context = &mut self.context;
        if view.since(index) != context.view.since(index) && !R::IS_FIXED {
            self.earlier_counts
                .extend(self.replica.take().iter().flat_map(R::counters));
        }
        context.term = view.term(index);
        context.view = view;
        self.offers = BTreeMap::new();
        self.pulls = Vec::new();
        if context.term == 0 && !R::IS_FIXED {
            return;
        }
        let replica = self.replica.get_or_insert_with(|| R::new(context));
        let sources = if context.is_joining() {
            out.push(Effect::Wipe);
            R::donors(&context.view.members(context.group))
                .iter()
                .map(|source| context.cluster.replica(*source))
                .collect()
        } else {
            replica.sources(context)
        };
        self.pulls = sources
            .into_iter()
            .map(|source| Pull::new(source, context.view.number))
            .collect();
        replica.on_view_change(now, context, out);
    }

    /// A joiner waits for the switch: a write that it misses must be one that its source has.
    fn pull(&mut self, now: Nanos, out: &mut Effects) {
        if self.context.view.programmed || !self.context.is_joining() {
            let retry_interval = transfer::retry_interval(&self.context.cluster);
            self.pulls
                .iter_mut()
                .for_each(|pull| pull.ask(now, retry_interval, out));
        }
    }

    fn receive(&mut self, now: Nanos, message: Message<'_>, out: &mut Effects) {
        let context = &self.context;
        let Message { from, header, .. } = message;
        let Some(replica) = self
            .replica
            .as_mut()
            .filter(|_| !R::NEEDS_LEASE || now < context.lease_until)
        else {
            self.dropped += 1;
            return;
        };
        match header.op {
            PULL if header.term == context.view.number => {
                let offer = self
                    .offers
                    .entry(from)
                    .or_insert_with(|| replica.offer(context, from));
                transfer::give(&context.cluster, offer, replica.versions(), message, out);
            }
            CHUNK
                if self
                    .pulls
                    .iter_mut()
                    .any(|pull| pull.source == from && pull.accept(header)) =>
            {
                for item in transfer::items(self.context.cluster.value_size, message) {
                    replica.merge(now, context, item, out);
                    self.copied += 1;
                }
                self.pulls.retain(|pull| !pull.is_done());
                if self.pulls.is_empty() {
                    replica.on_transfer_done(context, out);
                }
                self.pull(now, out);
            }
            _ => replica.receive(now, context, message, out),
        }
    }

    fn tick(&mut self, now: Nanos, out: &mut Effects) {
        if now >= self.next_heartbeat {
            self.heartbeat(now, out);
            self.pull(now, out);
        }
        if let Some(replica) = &mut self.replica
            && replica.next_tick().is_some_and(|tick| tick <= now)
        {
            replica.tick(now, &self.context, out);
        }
    }
}

impl<R: Replica> StateMachine for Member<R> {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        match event {
            Event::Message(message) if message.header.op == VIEW => {
                self.on_view_message(now, message, out);
            }
            Event::Message(message) => self.receive(now, message, out),
            Event::Tick => self.tick(now, out),
            Event::Start if self.context.incarnation == 0 => {
                self.renew(now);
                self.next_heartbeat = now + self.context.cluster.heartbeat;
                self.on_view_change(now, self.context.view.clone(), out);
            }
            Event::Start => self.heartbeat(now, out),
            _ => {}
        }
        // The controller waits for this, so it is told at once.
        if self.settled < self.context.view.number
            && self.pulls.is_empty()
            && self
                .replica
                .as_ref()
                .is_some_and(|replica| replica.is_settled(&self.context))
        {
            self.settled = self.context.view.number;
            self.heartbeat(now, out);
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        earlier(
            Some(self.next_heartbeat),
            self.replica.as_ref().and_then(R::next_tick),
        )
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let own = [
            ("dropped_not_serving", self.dropped),
            ("keys_copied", self.copied),
        ];
        self.replica
            .iter()
            .flat_map(R::counters)
            .chain(own)
            .chain(self.earlier_counts.clone())
            .collect()
    }

    fn gauges(&self) -> Vec<(&'static str, u64)> {
        self.replica.iter().flat_map(R::gauges).collect()
    }
}
