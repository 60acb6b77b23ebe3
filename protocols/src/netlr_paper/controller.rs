//! The fault adaptation of §4.2.1: a replica whose port is down is dropped, and stays out.

use netlr_api::control::Entry;
use netlr_api::{Cluster, Effects, Event, Nanos, StateMachine};
use netlr_kit::tables::{self, PORT_POLL, Tables};

use super::FIRST_SWITCH;
use crate::netlr::FAULT_ADAPTATION;

/// What the tables should hold, for these live replicas and this switch's id.
type Entries = fn(&Cluster, &[u16], u32) -> Vec<Entry>;

pub(super) struct Controller {
    cluster: Cluster,
    entries: Entries,
    tables: Tables,
    live: Vec<u16>,
    switch: u32,
    next_poll: Option<Nanos>,
}

impl Controller {
    pub fn new(cluster: &Cluster, entries: Entries) -> Self {
        Self {
            cluster: cluster.clone(),
            entries,
            tables: Tables::default(),
            live: (0..cluster.replicas).collect(),
            switch: FIRST_SWITCH,
            next_poll: FAULT_ADAPTATION
                .is_on(&cluster.options)
                .then_some(PORT_POLL),
        }
    }

    fn program(&mut self, out: &mut Effects) {
        self.tables
            .set((self.entries)(&self.cluster, &self.live, self.switch), out);
    }
}

impl StateMachine for Controller {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        match event {
            Event::Start => self.program(out),
            Event::SwitchUp(_) => {
                self.tables = Tables::default();
                self.switch += 1;
                self.program(out);
            }
            Event::Tick => {
                self.next_poll = Some(now + PORT_POLL);
                self.live.iter().for_each(|replica| {
                    tables::poll_port(&self.cluster, self.cluster.replica(*replica), out)
                });
            }
            Event::Answer(_, answer) => {
                if let Some((node, false)) = tables::port_status(&self.cluster, answer) {
                    self.live
                        .retain(|replica| self.cluster.replica(*replica) != node);
                    self.program(out);
                }
            }
            _ => {}
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.next_poll
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![(
            "replicas_evicted",
            u64::from(self.cluster.replicas) - self.live.len() as u64,
        )]
    }
}
