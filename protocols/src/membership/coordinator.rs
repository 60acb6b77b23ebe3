//! The controller's part: it hears heartbeats, tells everyone the view, and programs the switch.

use netlr_control::{Entry, Request};

use super::roster::Roster;
use super::{PORT_POLL, UNAVAILABLE_GROUPS, View};
use crate::tables::{self, Tables, sequencer};
use crate::wire::{HEARTBEAT, Header, VIEW};
use crate::{Cluster, Effects, Event, Message, Nanos, NodeId, Role, StateMachine, earlier};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum EvictionPolicy {
    /// A replica that fails is evicted, and must join again from nothing.
    OnFailure,
    /// No replica is ever evicted.
    Never,
    /// Replicas keep their state, and recover by themselves. A group needs a majority of them.
    FixedMembers,
}

/// How a protocol's controller differs from the others'.
pub(crate) struct ControllerRules {
    pub eviction: EvictionPolicy,
    pub restart_ends_epoch: bool,
    /// Whether the switch alone keeps an evicted replica from serving. Then a port that is down is
    /// enough, and no lease need run out.
    pub polls_ports: bool,
    /// Whether a new epoch leaves a group unreconciled until all its members have settled in it.
    pub reconciles: bool,
    /// For keys on a ring: how many replicas in a row hold each. Every view then starts unreconciled.
    pub ring: Option<u16>,
    pub entries: fn(&Cluster, &View) -> Vec<Entry>,
    /// For a switch that numbers writes: what clears its registers for the view's epoch.
    pub new_epoch: Option<fn(&Cluster, &View) -> Vec<Request>>,
}

impl ControllerRules {
    /// For a protocol that keeps nothing in the switch.
    pub const ROUTES_ONLY: ControllerRules = ControllerRules {
        eviction: EvictionPolicy::OnFailure,
        restart_ends_epoch: false,
        polls_ports: false,
        reconciles: false,
        ring: None,
        entries: |cluster, _| tables::routes(cluster, |_| 0),
        new_epoch: None,
    };
}

pub(crate) struct Coordinator {
    cluster: Cluster,
    rules: ControllerRules,
    roster: Roster,
    /// None while the switch is down.
    tables: Option<Tables>,
    /// The switch answers in order, so the answer to a read shows that earlier writes are done.
    /// This many such reads are unanswered.
    barriers: u32,
    /// The view that each gateway and client has acknowledged.
    client_views: Vec<u32>,
    next_round: Nanos,
    next_poll: Option<Nanos>,
    next_tick: Option<Nanos>,
    now: Nanos,
}

impl Coordinator {
    pub fn new(cluster: &Cluster, rules: ControllerRules) -> Self {
        Self {
            cluster: cluster.clone(),
            roster: Roster::new(cluster, rules.ring),
            tables: Some(Tables::default()),
            barriers: 0,
            client_views: vec![1; (cluster.gateways + cluster.clients).into()],
            next_round: cluster.heartbeat,
            next_poll: (rules.eviction == EvictionPolicy::OnFailure && rules.polls_ports)
                .then_some(PORT_POLL),
            next_tick: None,
            now: 0,
            rules,
        }
    }

    pub fn view(&self) -> &View {
        &self.roster.view
    }

    pub fn is_settled(&self, group: u8) -> bool {
        self.view().programmed && self.roster.is_settled(group)
    }

    fn program(&mut self, new_epoch: bool, out: &mut Effects) {
        let (Some(tables), view) = (&mut self.tables, &mut self.roster.view) else {
            return;
        };
        if let Some(clear) = self.rules.new_epoch.filter(|_| new_epoch) {
            tables.set(
                (self.rules.entries)(&self.cluster, &View::empty(&self.cluster)),
                out,
            );
            clear(&self.cluster, view)
                .into_iter()
                .for_each(|request| out.control(request));
            out.control(sequencer::restart(&self.cluster));
        }
        tables.set((self.rules.entries)(&self.cluster, view), out);
        tables::poll(&self.cluster, NodeId::CONTROLLER, out);
        self.barriers += 1;
        view.programmed = false;
    }

    /// `lease_from` is the time that a heartbeat carried, or empty.
    fn send_view_to_replica(&self, replica: u16, lease_from: &[u8], out: &mut Effects) {
        if let Some(incarnation) = self.roster.incarnation(replica) {
            let header = Header {
                request: incarnation.into(),
                extra: (lease_from.len() as u16).into(),
                ..Header::new(VIEW)
            };
            out.send_all(
                self.cluster.replica(replica),
                &header,
                &[lease_from, &self.view().encode()],
                &[],
            );
        }
    }

    fn send_view_to_clients(&self, out: &mut Effects) {
        for (client, _) in (0..)
            .zip(&self.client_views)
            .filter(|(_, seen)| **seen < self.view().number)
        {
            out.send(
                self.cluster.gateway(client),
                &Header::new(VIEW),
                &self.view().encode(),
            );
        }
    }

    fn publish(&mut self, new_epoch: bool, out: &mut Effects) {
        self.program(new_epoch, out);
        self.send_view_to_clients(out);
        (0..self.cluster.replicas).for_each(|replica| self.send_view_to_replica(replica, &[], out));
    }

    fn start_epoch(&mut self, out: &mut Effects) {
        self.roster.new_epoch(self.rules.reconciles);
        self.publish(true, out);
    }

    fn decide(&mut self, now: Nanos, out: &mut Effects) {
        let before = (self.view().number, self.view().unreconciled);
        self.roster.note_reconciled();
        if self.rules.eviction == EvictionPolicy::FixedMembers {
            self.roster.note_who_is_up(now);
        } else {
            while self.rules.eviction == EvictionPolicy::OnFailure && self.roster.evict_one(now) {}
            self.roster.advance_join(now);
        }
        if before != (self.view().number, self.view().unreconciled) {
            self.publish(false, out);
        }
    }

    fn heartbeat(
        &mut self,
        now: Nanos,
        Message { from, header, body }: Message<'_>,
        out: &mut Effects,
    ) {
        match self.cluster.role(from) {
            Role::Replica(replica) => {
                let has_restarted =
                    self.roster
                        .heartbeat(now, replica, header.request.get(), header.seq.get());
                if has_restarted && self.rules.restart_ends_epoch {
                    self.start_epoch(out);
                }
                self.decide(now, out);
                if self.roster.incarnation(replica) == Some(header.request.get()) {
                    self.send_view_to_replica(replica, body, out);
                }
            }
            Role::Gateway(_) | Role::Client(_) => {
                let seen = &mut self.client_views[from.index() - self.cluster.gateway(0).index()];
                *seen = header.seq.get().max(*seen);
            }
            Role::Switch => {}
        }
    }

    fn answered(&mut self, now: Nanos, answer: &Entry, out: &mut Effects) {
        match tables::port_status(&self.cluster, answer)
            .map(|(node, up)| (self.cluster.role(node), up))
        {
            Some((Role::Replica(replica), up)) => {
                self.roster.port(replica, up);
                if !up {
                    self.decide(now, out);
                }
            }
            Some(_) => {
                self.barriers -= 1;
                self.roster.view.programmed = self.barriers == 0;
                if let Some(joiner) = self.view().joiner {
                    self.send_view_to_replica(joiner, &[], out);
                }
            }
            // With a barrier to come, the answer may be of the epoch before.
            None if self.barriers == 0 && sequencer::is_half_spent(&self.cluster, answer) => {
                self.start_epoch(out)
            }
            None => {}
        }
    }

    fn tick(&mut self, now: Nanos, out: &mut Effects) {
        if now >= self.next_round {
            self.next_round = now + self.cluster.heartbeat;
            self.send_view_to_clients(out);
            if self.rules.new_epoch.is_some() {
                out.control(sequencer::read());
            }
        }
        if self.next_poll.is_some_and(|poll| now >= poll) {
            self.next_poll = Some(now + PORT_POLL);
            for replica in 0..self.cluster.replicas {
                tables::poll(&self.cluster, self.cluster.replica(replica), out);
            }
        }
        self.decide(now, out);
    }
}

impl StateMachine for Coordinator {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        match event {
            Event::Start => self.program(true, out),
            Event::SwitchDown(_) => (self.tables, self.barriers) = (None, 0),
            Event::SwitchUp(_) => {
                self.tables = Some(Tables::default());
                self.roster.grace_until = now + self.cluster.lease;
                if self.rules.new_epoch.is_some() {
                    self.start_epoch(out)
                } else {
                    self.program(false, out)
                }
            }
            _ if self.tables.is_none() => {}
            Event::Tick => self.tick(now, out),
            Event::Answer(_, answer) => self.answered(now, answer, out),
            Event::Message(message) if message.header.op == HEARTBEAT => {
                self.heartbeat(now, message, out)
            }
            Event::Message(_) => {}
        }
        let next = earlier(
            Some(self.next_round),
            earlier(self.next_poll, self.roster.next_expiry(now)),
        );
        self.next_tick = next.filter(|_| self.tables.is_some());
        self.now = now;
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.next_tick
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let counts = &self.roster.counts;
        vec![
            ("replicas_evicted", counts.evicted),
            ("replicas_joined", counts.joined),
            ("new_epochs", counts.epochs),
            (
                UNAVAILABLE_GROUPS,
                self.roster.unavailable_groups(
                    self.now,
                    self.rules.eviction == EvictionPolicy::FixedMembers,
                ),
            ),
        ]
    }
}
