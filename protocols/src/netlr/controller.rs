//! The controller follows the membership, and frees slots.

use netlr_control::{Entry, Request};

use super::repair::Repairs;
use super::{FAULT_ADAPTATION, SUSPECT, tables};
use crate::membership::{ControllerRules, Coordinator, EvictionPolicy, View};
use crate::{Cluster, Effects, Event, Message, Nanos, StateMachine, earlier, wire};

pub(super) struct Controller {
    coordinator: Coordinator,
    repairs: Repairs,
    /// The view that the repairs belong to.
    seen: View,
}

impl Controller {
    pub fn new(cluster: &Cluster) -> Self {
        let rules = ControllerRules {
            eviction: if cluster.option(&FAULT_ADAPTATION) {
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
            seen: View::first(cluster),
        }
    }
}

impl StateMachine for Controller {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        self.coordinator.handle(now, event, out);
        let view = self.coordinator.view();
        if view.number != self.seen.number {
            self.repairs.restart();
            // An acknowledgement from a replica's last life must not count for its next.
            if self
                .seen
                .since
                .iter()
                .zip(&view.since)
                .any(|(then, now)| *then != 0 && then != now)
            {
                out.control(Request::Delete(Entry::new(tables::TALLIES)));
            }
            self.seen = view.clone();
        }
        match event {
            Event::Tick => self.repairs.tick(now, view, out),
            Event::Answer(_, entry) => drop(self.repairs.observe(entry, &self.coordinator, out)),
            // The switch sends a read here if the key's newest replica is gone.
            Event::Message(Message { header, .. }) if matches!(header.op, SUSPECT | wire::READ) => {
                self.repairs.watch(now, header.slot.get());
            }
            Event::Message(message) => self.repairs.answered(message, view, out),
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
