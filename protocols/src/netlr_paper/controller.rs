//! The controller, with the fault adaptation of §4.2.1: a replica whose port is down is dropped,
//! and stays out.

use netlr_api::control::Entry;
use netlr_api::{Cluster, Effects, Event, Nanos, StateMachine};
use netlr_kit::tables::{self, PORT_POLL, Tables};

use crate::netlr::FAULT_ADAPTATION;

/// The switch's id at the start of a trial. The id rises with each restart.
pub(super) const FIRST_SWITCH_ID: u32 = 1;

/// A function that returns the tables' entries, given the live replicas and the switch's id.
type Entries = fn(&Cluster, &[u16], u32) -> Vec<Entry>;

pub(super) struct Controller {
    cluster: Cluster,
    entries: Entries,
    tables: Tables,
    live: Vec<u16>,
    switch_id: u32,
    next_poll: Option<Nanos>,
}

impl Controller {
    pub fn new(cluster: &Cluster, entries: Entries) -> Self {
        Self {
            cluster: cluster.clone(),
            entries,
            tables: Tables::default(),
            live: (0..cluster.replicas).collect(),
            switch_id: FIRST_SWITCH_ID,
            next_poll: FAULT_ADAPTATION
                .is_on(&cluster.options)
                .then_some(PORT_POLL),
        }
    }

    fn program(&mut self, out: &mut Effects) {
        self.tables.set(
            (self.entries)(&self.cluster, &self.live, self.switch_id),
            out,
        );
    }
}

impl StateMachine for Controller {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        match event {
            Event::Start => self.program(out),
            Event::SwitchUp(_) => {
                self.tables = Tables::default();
                self.switch_id += 1;
                self.program(out);
            }
            Event::Tick => {
                self.next_poll = Some(now + PORT_POLL);
                for replica in &self.live {
                    tables::poll_port(&self.cluster, self.cluster.replica(*replica), out);
                }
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
