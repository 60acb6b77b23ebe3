//! The tables of `include/packets.p4`, which every program has.

use netlr_control::{Entry, Request};

use crate::{Cluster, Effects, Event, Machine, Nanos};

pub(crate) fn entries(cluster: &Cluster) -> Vec<Entry> {
    let both = cluster.attachments.iter().map(|host| {
        [
            Entry::new("pipe.Ingress.router.route")
                .exact("hdr.ipv4.dst", host.ip)
                .action("Ingress.router.forward")
                .data("port", host.port),
            Entry::new("pipe.Egress.host")
                .exact("intr.egress_port", host.port)
                .action("Egress.address")
                .data("mac", host.mac)
                .data("ip", host.ip),
        ]
    });
    both.flatten().collect()
}

/// A controller that fills the tables, and does nothing more.
pub(crate) struct StaticController(pub Vec<Request>);

impl StaticController {
    pub fn routes_only(cluster: &Cluster) -> Box<dyn Machine> {
        Box::new(Self(entries(cluster).into_iter().map(Request::Insert).collect()))
    }
}

impl Machine for StaticController {
    fn handle(&mut self, _: Nanos, event: Event<'_>, out: &mut Effects) {
        if let Event::Start = event {
            self.0.iter().for_each(|request| out.control(request.clone()));
        }
    }
}
