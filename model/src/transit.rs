//! Keeps the routes of the switches that only forward, so that a protocol's controller sees just its own.

use netlr_api::{Cluster, Effects, Event, Nanos, NodeId, Protocol, StateMachine, SwitchId};
use netlr_control::Entry;
use netlr_kit::tables::{self, Tables};

struct Transit {
    cluster: Cluster,
    inner: Box<dyn StateMachine>,
}

/// The protocol's controller, with a [`Transit`] around it where there are switches that only forward.
pub(crate) fn new_controller(protocol: &Protocol, cluster: &Cluster) -> Box<dyn StateMachine> {
    let inner = (protocol.roles.controller)(cluster);
    if cluster.switches() == 1 || cluster.is_meshed() {
        return inner;
    }
    Box::new(Transit {
        cluster: cluster.clone(),
        inner,
    })
}

impl Transit {
    fn program(&self, switch: SwitchId, out: &mut Effects) {
        let cluster = &self.cluster;
        let route = |node: NodeId| tables::route(cluster.ip(node), cluster.port_to(switch, node));
        // Only switch 0 knows what a virtual address stands for.
        let default = Entry {
            key: Vec::new(),
            ..route(NodeId::CONTROLLER)
        };
        Tables::of(switch).set(cluster.nodes().map(route).chain([default]).collect(), out);
    }
}

impl StateMachine for Transit {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        match event {
            Event::SwitchDown(1..) => {}
            Event::SwitchUp(switch @ 1..) => self.program(switch, out),
            Event::Start => {
                (1..self.cluster.switches()).for_each(|switch| self.program(switch, out));
                self.inner.handle(now, event, out);
            }
            _ => self.inner.handle(now, event, out),
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.inner.next_tick()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        self.inner.counters()
    }

    fn gauges(&self) -> Vec<(&'static str, u64)> {
        self.inner.gauges()
    }
}
