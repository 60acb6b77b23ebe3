//! Installs the routes of transit switches, which only forward. A protocol's controller then has to
//! manage only switch 0.

use netlr_api::{Cluster, Effects, Event, Nanos, NodeId, Protocol, StateMachine, SwitchId};
use netlr_control::Entry;
use netlr_kit::tables::{self, Tables};

/// A wrapper around a protocol's controller that handles the events of all other switches.
struct Transit {
    cluster: Cluster,
    inner: Box<dyn StateMachine>,
}

/// Returns the protocol's controller, wrapped in a [`Transit`] if the cluster has transit switches.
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
    fn install_routes(&self, switch: SwitchId, out: &mut Effects) {
        let cluster = &self.cluster;
        let route = |node: NodeId| tables::route(cluster.ip(node), cluster.port_to(switch, node));
        // The default route leads to switch 0, because only that switch can resolve a virtual
        // address.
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
            Event::SwitchUp(switch @ 1..) => self.install_routes(switch, out),
            Event::Start => {
                for switch in 1..self.cluster.switches() {
                    self.install_routes(switch, out);
                }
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
