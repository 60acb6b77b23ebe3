//! NetLR as its paper prints it. The switch's part is in `netlr_paper.p4`.

mod artifact;
mod controller;
mod replica;
mod tables;

use netlr_api::{
    Client, Consistency, Effects, Limits, Message, Nanos, Protocol, Replicas, Reply, Request,
    Roles, Slots, SwitchSpec,
};
use netlr_kit::Session;

use crate::netlr::{self, FAULT_ADAPTATION};
use crate::program;

pub(crate) use artifact::NETLR_ARTIFACT;

/// The switch's id at the start.
const FIRST_SWITCH: u32 = 1;

pub(crate) const NETLR_PAPER: Protocol = Protocol {
    options: &[FAULT_ADAPTATION],
    switch: SwitchSpec {
        program: Some(program!("netlr_paper.p4")),
        slots: Some(Slots {
            most: 128 * 1024,
            registers: &["pipe.Ingress.objects"],
        }),
        ..SwitchSpec::DEFAULT
    },
    limits: Limits {
        has_groups: false,
        ..Limits::DEFAULT
    },
    ..Protocol::new(
        "netlr-paper",
        "NetLR exactly as its paper prints it",
        Consistency::LinearizableOnPerfectLinks,
        Roles::new(
            |cluster, index| Box::new(PaperClient(Session::new(cluster, index))),
            Replicas::Hosts(|_, _, _| Box::new(replica::Replica::default())),
            |cluster| Box::new(controller::Controller::new(cluster, tables::entries)),
        ),
    )
};

struct PaperClient(Session);

impl Client for PaperClient {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        netlr::send(&self.0, request, out);
    }

    fn receive<'a>(
        &mut self,
        _: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        self.0.receive(message, out)
    }
}
