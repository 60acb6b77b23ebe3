//! The controller, which manages the membership and frees stuck slots.

use netlr_api::control::{Entry, Request};
use netlr_api::{Cluster, Effects, Event, Message, Nanos, StateMachine, earlier, wire};
use netlr_kit::{ControllerRules, Coordinator, EvictionPolicy, View};

use super::messages::Suspect;
use super::options::FAULT_ADAPTATION;
use super::repair::Repairs;
use super::tables;

pub(super) struct Controller {
    coordinator: Coordinator,
    repairs: Repairs,
    /// The view that the repairs belong to.
    last_view: View,
    replicas: u16,
}

impl Controller {
    pub fn new(cluster: &Cluster) -> Self {
        let rules = ControllerRules {
            eviction: if FAULT_ADAPTATION.is_on(&cluster.options) {
                EvictionPolicy::OnFailure
            } else {
                EvictionPolicy::Never
            },
            polls_ports: true,
            reconciles: true,
            entries: tables::entries,
            new_epoch: Some(tables::new_epoch),
            ..ControllerRules::ROUTES_ONLY
        };
        Self {
            coordinator: Coordinator::new(cluster, rules),
            repairs: Repairs::new(cluster),
            last_view: View::first(cluster),
            replicas: cluster.replicas,
        }
    }
}

impl StateMachine for Controller {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        self.coordinator.handle(now, event, out);
        let view = self.coordinator.view();
        if view.number != self.last_view.number {
            self.repairs.restart();
            // An acknowledgement that a replica sent before its eviction must not count after it
            // rejoins.
            let has_left = |replica: u16| {
                let admitted_in = self.last_view.admitted_in(replica);
                admitted_in != 0 && admitted_in != view.admitted_in(replica)
            };
            if (0..self.replicas).any(has_left) {
                out.control(Request::Delete(Entry::new(tables::TALLIES)));
            }
            self.last_view = view.clone();
        }
        match event {
            Event::Tick => self.repairs.on_tick(now, view, out),
            Event::Answer(_, entry) => self.repairs.on_register_read(entry, &self.coordinator, out),
            // The switch sends a read here if the key's newest replica is gone.
            Event::Message(Message { header, .. })
                if matches!(header.op, Suspect::OP | wire::READ) =>
            {
                self.repairs.watch(now, header.slot.get());
            }
            Event::Message(message) => self.repairs.on_replica_answer(message, view, out),
            _ => {}
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        earlier(self.coordinator.next_tick(), self.repairs.next_round())
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        self.coordinator
            .counters()
            .into_iter()
            .chain([("slots_freed", self.repairs.freed)])
            .collect()
    }
}
