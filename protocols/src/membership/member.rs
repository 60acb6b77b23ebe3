//! A replica's part: heartbeats, its lease, following the view, and both ends of state transfer.

use std::collections::BTreeMap;

use super::View;
use super::transfer::{self, Pull};
use crate::ledger::{Ledger, Version};
use crate::wire::{CHUNK, HEARTBEAT, Header, PULL, VIEW};
use crate::{Cluster, Effect, Effects, Event, Key, Machine, Message, Nanos, NodeId, earlier};

/// A replica gives up this share of its lease, since its clock may run slower than the controller's.
const DRIFT_MARGIN: Nanos = 100;

/// As much of a lease as its holder may use.
pub(crate) fn sure_lease(lease: Nanos) -> Nanos {
    lease - lease / DRIFT_MARGIN
}

/// Where a replica stands.
pub(crate) struct Seat {
    pub cluster: Cluster,
    pub index: u16,
    pub group: u8,
    pub view: View,
    /// The view's term for this replica.
    pub term: u32,
    /// How often it has restarted.
    pub life: u32,
    pub lease_until: Nanos,
}

impl Seat {
    pub fn is_joining(&self) -> bool {
        self.view.joiner == Some(self.index)
    }
}

/// A protocol's replica, for one life. It hears nothing while it is out of the view.
pub(crate) trait Replica: Send {
    /// Whether it must also hear nothing while it has no lease.
    const NEEDS_LEASE: bool = true;

    /// Whether it serves from its start and whatever the view says, as under `Tenure::Fixed`.
    const IS_FIXED: bool = false;

    /// It holds no written key: the trial begins, it is joining, or it is fixed and has restarted.
    fn new(seat: &Seat) -> Self;

    /// The view has changed. This also follows [`Replica::new`].
    fn adopt(&mut self, _now: Nanos, _seat: &Seat, _out: &mut Effects) {}

    fn receive(&mut self, now: Nanos, seat: &Seat, message: Message<'_>, out: &mut Effects);

    fn ledger(&self) -> &Ledger;

    /// Takes a key that was copied from another node. Only a fixed replica with no `sources` gets none.
    fn merge(
        &mut self,
        _now: Nanos,
        _seat: &Seat,
        _item: (Key, Version, &[u8]),
        _out: &mut Effects,
    ) {
    }

    fn tick(&mut self, _now: Nanos, _seat: &Seat, _out: &mut Effects) {}

    fn next_tick(&self) -> Option<Nanos> {
        None
    }

    /// Whom a joiner copies from.
    fn donors(members: &[u16]) -> &[u16] {
        &members[members.len().saturating_sub(1)..]
    }

    /// All members have settled in this view.
    fn reconciled(&mut self, _now: Nanos, _seat: &Seat, _out: &mut Effects) {}

    /// It has all that it had to copy in this view, if that was from anyone.
    fn copied(&mut self, _seat: &Seat, _out: &mut Effects) {}

    /// Whom a member copies from in this view.
    fn sources(&self, _seat: &Seat) -> Vec<NodeId> {
        Vec::new()
    }

    /// The keys that another replica copies in this view.
    fn offer(&self, _seat: &Seat, _to: NodeId) -> Vec<Key> {
        self.ledger().iter().map(|(key, _)| key).collect()
    }

    /// Whether it has caught up with the view, copies apart.
    fn is_settled(&self, _seat: &Seat) -> bool {
        true
    }

    fn counters(&self) -> Vec<(&'static str, u64)>;

    /// See [`Machine::gauges`].
    fn gauges(&self) -> Vec<(&'static str, u64)> {
        Vec::new()
    }
}

pub(crate) struct Member<R> {
    seat: Seat,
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
    /// `life` counts its restarts.
    pub fn boxed(cluster: &Cluster, index: u16, life: u32) -> Box<dyn Machine> {
        let view = if life == 0 {
            View::first(cluster)
        } else {
            View::empty(cluster)
        };
        let group = cluster.group_of(index);
        let term = view.term(index);
        let seat = Seat {
            cluster: cluster.clone(),
            index,
            group,
            view,
            term,
            life,
            lease_until: 0,
        };
        Box::new(Self {
            settled: seat.view.number,
            replica: R::IS_FIXED.then(|| R::new(&seat)),
            seat,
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
        let cluster = &self.seat.cluster;
        // A replica that is alone in its group has no rival.
        let length = if cluster.group_size() == 1 {
            Nanos::MAX
        } else {
            sure_lease(cluster.lease)
        };
        self.seat.lease_until = self.seat.lease_until.max(from.saturating_add(length));
    }

    fn heartbeat(&mut self, now: Nanos, out: &mut Effects) {
        self.next_heartbeat = now + self.seat.cluster.heartbeat;
        let header = Header {
            seq: self.settled.into(),
            request: self.seat.life.into(),
            ..Header::new(HEARTBEAT)
        };
        out.send(NodeId::CONTROLLER, &header, &now.to_be_bytes());
    }

    fn told(
        &mut self,
        now: Nanos,
        Message { header, body, .. }: Message<'_>,
        out: &mut Effects,
    ) -> Option<()> {
        let (lease_from, view) = body.split_at_checked(header.extra.get().into())?;
        let view = self
            .seat
            .view
            .decode(view)
            .filter(|_| header.request == self.seat.life)?;
        if let Ok(from) = lease_from.try_into() {
            self.renew(Nanos::from_be_bytes(from));
        }
        if view.number > self.seat.view.number {
            self.adopt(now, view, out);
        } else if view.number == self.seat.view.number {
            self.seat.view.programmed |= view.programmed;
            if view.is_reconciled(self.seat.group) && !self.seat.view.is_reconciled(self.seat.group)
            {
                self.seat.view.unreconciled &= view.unreconciled;
                self.replica
                    .iter_mut()
                    .for_each(|replica| replica.reconciled(now, &self.seat, out));
            }
        }
        self.pull(now, out);
        Some(())
    }

    fn adopt(&mut self, now: Nanos, view: View, out: &mut Effects) {
        let index = self.seat.index;
        let seat = &mut self.seat;
        if view.since(index) != seat.view.since(index) && !R::IS_FIXED {
            self.earlier_counts
                .extend(self.replica.take().iter().flat_map(R::counters));
        }
        seat.term = view.term(index);
        seat.view = view;
        self.offers = BTreeMap::new();
        self.pulls = Vec::new();
        if seat.term == 0 && !R::IS_FIXED {
            return;
        }
        let replica = self.replica.get_or_insert_with(|| R::new(seat));
        let sources = if seat.is_joining() {
            out.push(Effect::Wipe);
            R::donors(&seat.view.members(seat.group))
                .iter()
                .map(|source| seat.cluster.replica(*source))
                .collect()
        } else {
            replica.sources(seat)
        };
        self.pulls = sources
            .into_iter()
            .map(|source| Pull::new(source, seat.view.number))
            .collect();
        replica.adopt(now, seat, out);
    }

    /// A joiner waits for the switch: a write that it misses must be one that its source has.
    fn pull(&mut self, now: Nanos, out: &mut Effects) {
        if self.seat.view.programmed || !self.seat.is_joining() {
            let patience = transfer::patience(&self.seat.cluster);
            self.pulls
                .iter_mut()
                .for_each(|pull| pull.ask(now, patience, out));
        }
    }

    fn receive(&mut self, now: Nanos, message: Message<'_>, out: &mut Effects) {
        let seat = &self.seat;
        let Message { from, header, .. } = message;
        let Some(replica) = self
            .replica
            .as_mut()
            .filter(|_| !R::NEEDS_LEASE || now < seat.lease_until)
        else {
            self.dropped += 1;
            return;
        };
        match header.op {
            PULL if header.term == seat.view.number => {
                let offer = self
                    .offers
                    .entry(from)
                    .or_insert_with(|| replica.offer(seat, from));
                transfer::give(&seat.cluster, offer, replica.ledger(), message, out);
            }
            CHUNK
                if self
                    .pulls
                    .iter_mut()
                    .any(|pull| pull.source == from && pull.accept(header)) =>
            {
                for item in transfer::items(self.seat.cluster.value_size, message) {
                    replica.merge(now, seat, item, out);
                    self.copied += 1;
                }
                self.pulls.retain(|pull| !pull.is_done());
                if self.pulls.is_empty() {
                    replica.copied(seat, out);
                }
                self.pull(now, out);
            }
            _ => replica.receive(now, seat, message, out),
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
            replica.tick(now, &self.seat, out);
        }
    }
}

impl<R: Replica> Machine for Member<R> {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        match event {
            Event::Message(message) if message.header.op == VIEW => {
                drop(self.told(now, message, out))
            }
            Event::Message(message) => self.receive(now, message, out),
            Event::Tick => self.tick(now, out),
            Event::Start if self.seat.life == 0 => {
                self.renew(now);
                self.next_heartbeat = now + self.seat.cluster.heartbeat;
                self.adopt(now, self.seat.view.clone(), out);
            }
            Event::Start => self.heartbeat(now, out),
            _ => {}
        }
        // The controller waits for this, so it is told at once.
        if self.settled < self.seat.view.number
            && self.pulls.is_empty()
            && self
                .replica
                .as_ref()
                .is_some_and(|replica| replica.is_settled(&self.seat))
        {
            self.settled = self.seat.view.number;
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
