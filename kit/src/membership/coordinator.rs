//! The controller's side of membership: it receives heartbeats, announces the view, and programs
//! the switch.

use netlr_api::control::Entry;
use netlr_api::driver::Role;
use netlr_api::{
    Cluster, Effects, Event, Message, Nanos, NodeId, StateMachine, UNAVAILABLE_GROUPS, earlier,
};

use super::messages::{Heartbeat, ViewUpdate};
use super::roster::Roster;
use super::{ControllerRules, EvictionPolicy};
use crate::View;
use crate::tables::{self, PORT_POLL, Tables, sequencer};

/// A controller that decides the views, and keeps the switch's tables up to date with them.
///
/// To do more, such as reading registers, wrap it in a [`StateMachine`] of your own and pass it
/// every event.
pub struct Coordinator {
    cluster: Cluster,
    rules: ControllerRules,
    roster: Roster,
    /// The entries that the switch has been sent, or `None` while the switch is down.
    tables: Option<Tables>,
    /// The number of barriers that are unanswered. A barrier is a read of the controller's own
    /// port. The switch answers in order, so its answer shows that all earlier writes are done.
    barriers: u32,
    /// The view that each gateway and client has acknowledged.
    client_views: Vec<u32>,
    /// When to resend the view to the clients that lack it, and to read the sequencer.
    next_round: Nanos,
    /// When to poll the replicas' ports, or `None` if the rules do not ask for that.
    next_poll: Option<Nanos>,
    next_tick: Option<Nanos>,
    /// The time of the last event.
    now: Nanos,
}

impl Coordinator {
    /// Makes a controller with these rules, in the first view.
    pub fn new(cluster: &Cluster, rules: ControllerRules) -> Self {
        let polls_ports = rules.eviction == EvictionPolicy::OnFailure && rules.polls_ports;
        Self {
            cluster: cluster.clone(),
            roster: Roster::new(cluster, rules.ring),
            tables: Some(Tables::default()),
            barriers: 0,
            client_views: vec![1; (cluster.gateways + cluster.clients).into()],
            next_round: cluster.heartbeat,
            next_poll: polls_ports.then_some(PORT_POLL),
            next_tick: None,
            now: 0,
            rules,
        }
    }

    /// The current view.
    pub fn view(&self) -> &View {
        &self.roster.view
    }

    /// Whether the switch and all members of a group have caught up with the view.
    pub fn is_settled(&self, group: u8) -> bool {
        self.view().programmed && self.roster.is_settled(group)
    }

    /// Brings the switch's tables up to date with the view, and then sends a barrier.
    fn program_switch(&mut self, is_new_epoch: bool, out: &mut Effects) {
        let Some(tables) = &mut self.tables else {
            return;
        };
        let view = &mut self.roster.view;
        if is_new_epoch && let Some(clear_registers) = self.rules.new_epoch {
            // The empty view's entries let no request in while the registers are being cleared.
            let empty_view = View::empty(&self.cluster);
            tables.set((self.rules.entries)(&self.cluster, &empty_view), out);
            for request in clear_registers(&self.cluster, view) {
                out.control(request);
            }
            out.control(sequencer::restart(&self.cluster));
        }
        tables.set((self.rules.entries)(&self.cluster, view), out);
        tables::poll_port(&self.cluster, NodeId::CONTROLLER, out);
        self.barriers += 1;
        view.programmed = false;
    }

    /// Sends the view to a replica. `heartbeat_time` is the body of the heartbeat that the view
    /// answers, or is empty.
    fn send_view_to_replica(&self, replica: u16, heartbeat_time: &[u8], out: &mut Effects) {
        if let Some(incarnation) = self.roster.incarnation(replica) {
            let update = ViewUpdate {
                incarnation,
                time_bytes: heartbeat_time.len() as u16,
            };
            let body = [heartbeat_time, &self.view().encode()];
            out.send_parts(self.cluster.replica(replica), &update.header(), &body, &[]);
        }
    }

    fn send_view_to_clients(&self, out: &mut Effects) {
        let update = ViewUpdate {
            incarnation: 0,
            time_bytes: 0,
        };
        for (index, known_view) in (0..).zip(&self.client_views) {
            if *known_view < self.view().number {
                // The clients' nodes follow the gateways'.
                out.send(
                    self.cluster.gateway(index),
                    &update.header(),
                    &self.view().encode(),
                );
            }
        }
    }

    fn publish_view(&mut self, is_new_epoch: bool, out: &mut Effects) {
        self.program_switch(is_new_epoch, out);
        self.send_view_to_clients(out);
        for replica in 0..self.cluster.replicas {
            self.send_view_to_replica(replica, &[], out);
        }
    }

    fn start_epoch(&mut self, out: &mut Effects) {
        self.roster.new_epoch(self.rules.reconciles);
        self.publish_view(true, out);
    }

    /// Makes every change of the view that is due, and publishes the result.
    fn update_view(&mut self, now: Nanos, out: &mut Effects) {
        let before = (self.view().number, self.view().unreconciled);
        self.roster.note_reconciled();
        match self.rules.eviction {
            EvictionPolicy::FixedMembers => self.roster.update_fixed_members(now),
            EvictionPolicy::Never => self.roster.advance_join(now),
            EvictionPolicy::OnFailure => {
                while self.roster.evict_one(now) {}
                self.roster.advance_join(now);
            }
        }
        self.roster.assert_invariants();
        if before != (self.view().number, self.view().unreconciled) {
            self.publish_view(false, out);
        }
    }

    fn on_heartbeat(&mut self, now: Nanos, message: Message<'_>, out: &mut Effects) {
        let Heartbeat { view, incarnation } = Heartbeat::read(message.header);
        match self.cluster.role(message.from) {
            Role::Replica(replica) => {
                let has_restarted = self.roster.on_heartbeat(now, replica, incarnation, view);
                if has_restarted && self.rules.restart_ends_epoch {
                    self.start_epoch(out);
                }
                self.update_view(now, out);
                if self.roster.incarnation(replica) == Some(incarnation) {
                    self.send_view_to_replica(replica, message.body, out);
                }
            }
            Role::Gateway(_) | Role::Client(_) => {
                let index = message.from.index() - self.cluster.gateway(0).index();
                self.client_views[index] = self.client_views[index].max(view);
            }
            Role::Switch => {}
        }
    }

    fn on_answer(&mut self, now: Nanos, answer: &Entry, out: &mut Effects) {
        let Some((node, is_up)) = tables::port_status(&self.cluster, answer) else {
            // While a barrier is unanswered, the sequencer's number may be of the epoch before.
            if self.barriers == 0 && sequencer::is_half_spent(&self.cluster, answer) {
                self.start_epoch(out);
            }
            return;
        };
        if let Some(replica) = self.cluster.replica_index(node) {
            self.roster.set_port_status(replica, is_up);
            if !is_up {
                self.update_view(now, out);
            }
        } else if node == NodeId::CONTROLLER {
            self.on_barrier(out);
        }
    }

    fn on_barrier(&mut self, out: &mut Effects) {
        self.barriers -= 1;
        self.roster.view.programmed = self.barriers == 0;
        if let Some(joiner) = self.view().joiner {
            self.send_view_to_replica(joiner, &[], out);
        }
    }

    fn on_tick(&mut self, now: Nanos, out: &mut Effects) {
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
                tables::poll_port(&self.cluster, self.cluster.replica(replica), out);
            }
        }
        self.update_view(now, out);
    }

    fn on_switch_up(&mut self, now: Nanos, out: &mut Effects) {
        self.tables = Some(Tables::default());
        self.roster.grace_until = now + self.cluster.lease;
        if self.rules.new_epoch.is_some() {
            self.start_epoch(out);
        } else {
            self.program_switch(false, out);
        }
    }
}

impl StateMachine for Coordinator {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        match event {
            Event::Start => self.program_switch(true, out),
            Event::SwitchDown(_) => {
                self.tables = None;
                self.barriers = 0;
            }
            Event::SwitchUp(_) => self.on_switch_up(now, out),
            _ if self.tables.is_none() => {}
            Event::Tick => self.on_tick(now, out),
            Event::Answer(_, answer) => self.on_answer(now, answer, out),
            Event::Message(message) if message.header.op == Heartbeat::OP => {
                self.on_heartbeat(now, message, out)
            }
            _ => {}
        }
        let next_timer = earlier(Some(self.next_round), self.next_poll);
        let next_tick = earlier(next_timer, self.roster.next_expiry(now));
        self.next_tick = next_tick.filter(|_| self.tables.is_some());
        self.now = now;
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.next_tick
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let counts = &self.roster.counts;
        let needs_majority = self.rules.eviction == EvictionPolicy::FixedMembers;
        vec![
            ("replicas_evicted", counts.evicted),
            ("replicas_joined", counts.joined),
            ("new_epochs", counts.epochs),
            (
                UNAVAILABLE_GROUPS,
                self.roster.unavailable_groups(self.now, needs_majority),
            ),
        ]
    }
}
