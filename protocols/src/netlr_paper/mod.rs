//! NetLR as its paper prints it. The switch's part is in `netlr_paper.p4`.

mod artifact;
mod controller;
mod replica;
mod tables;

use crate::client::Session;
use crate::netlr::{self, FAULT_ADAPTATION, NETLR};
use crate::protocol::program;
use crate::{Client, Consistency, Effects, Message, Nanos, Protocol, Reply, Request, Slots};
pub(crate) use artifact::NETLR_ARTIFACT;

/// The switch's id at the start.
const FIRST_SWITCH: u32 = 1;

pub(crate) const NETLR_PAPER: Protocol = Protocol {
    name: "netlr-paper",
    summary: "NetLR exactly as its paper prints it",
    consistency: Consistency::LinearizableOnPerfectLinks,
    program: Some(program!("netlr_paper.p4")),
    has_groups: false,
    slots: Some(Slots {
        most: 128 * 1024,
        registers: &["pipe.Ingress.objects"],
    }),
    options: &[FAULT_ADAPTATION],
    client: |cluster, index| Box::new(PaperClient(Session::new(cluster, index))),
    replica: Some(|_, _, _| Box::new(replica::Replica::default())),
    gateway: None,
    controller: |cluster| Box::new(controller::Controller::new(cluster, tables::entries)),
    ..NETLR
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
