//! The fault adaptation of §4.2.1: a replica whose port is down is dropped, and stays out.

use netlr_control::{Entry, Match, PRIORITY};

use super::FIRST_SWITCH;
use crate::membership::PORT_POLL;
use crate::netlr::FAULT_ADAPTATION;
use crate::tables::{self, Tables};
use crate::{Cluster, Effects, Event, Machine, Nanos, Role};

const ALL_REPLICAS: u16 = 1;

pub(super) struct Controller {
    cluster: Cluster,
    tables: Tables,
    live: Vec<u16>,
    switch: u32,
    next_poll: Option<Nanos>,
}

impl Controller {
    pub fn new(cluster: &Cluster) -> Self {
        Self {
            cluster: cluster.clone(),
            tables: Tables::default(),
            live: (0..cluster.replicas).collect(),
            switch: FIRST_SWITCH,
            next_poll: cluster.option(&FAULT_ADAPTATION).then_some(PORT_POLL),
        }
    }

    fn program(&mut self, out: &mut Effects) {
        let (cluster, live) = (&self.cluster, &self.live[..]);
        let pinned = |reader: u32, replica: u16| {
            Entry::new("pipe.Ingress.pinned")
                .exact("md.reader", reader)
                .action("Ingress.forward")
                .data("port", cluster.replica_port(replica))
        };
        let mut entries = tables::routes(cluster, |_| self.switch);
        entries.extend(tables::multicast(cluster, ALL_REPLICAS, live));
        entries.extend(tables::rotation(cluster, 0, live));
        // Where no replica has answered for a slot yet, any is as new as the others.
        entries.extend(live.first().map(|first| pinned(0, *first)));
        for &replica in live {
            let source =
                Entry::new("pipe.Ingress.replicas").exact("intr.ingress_port", cluster.replica_port(replica));
            entries.extend([
                pinned(1 << replica, replica),
                source.action("Ingress.from_replica").data("replica", 1u32 << replica),
            ]);
        }
        entries.push(
            Entry::new("pipe.Ingress.all_acked")
                .key("md.acks", Match::Ternary { value: live.len() as u128, mask: 0xff })
                .exact(PRIORITY, 0u32)
                .action("Ingress.commit"),
        );
        self.tables.set(entries, out);
    }
}

impl Machine for Controller {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        match event {
            Event::Start => self.program(out),
            Event::SwitchUp => {
                (self.tables, self.switch) = (Tables::default(), self.switch + 1);
                self.program(out);
            }
            Event::Tick => {
                self.next_poll = Some(now + PORT_POLL);
                self.live
                    .iter()
                    .for_each(|replica| out.control(tables::read_port(self.cluster.replica_port(*replica))));
            }
            Event::Answer(answer) => {
                if let Some((node, false)) = tables::port_status(&self.cluster, answer) {
                    self.live.retain(|replica| Role::Replica(*replica) != self.cluster.role(node));
                    self.program(out);
                }
            }
            Event::Message(_) | Event::SwitchDown => {}
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.next_poll
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("replicas_evicted", u64::from(self.cluster.replicas) - self.live.len() as u64)]
    }
}
