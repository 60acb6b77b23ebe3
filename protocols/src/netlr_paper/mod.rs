//! NetLR as its paper prints it, which is linearizable only on perfect links with no faults.
//!
//! The switch runs `netlr_paper.p4`. A key is *dirty* while a write of it is in flight.
//!
//! ```text
//! client -- WRITE --------> switch: numbers it, marks the key dirty -- WRITE --> every replica
//! client <-- WRITE_REPLY -- switch: counts one reply per replica <- WRITE_REPLY -- every replica
//!
//! client -- READ ---------> switch -- if the key is clean --> each replica in turn
//!                           switch -- if it is dirty -------> the last replica to acknowledge it
//! client <-- READ_REPLY --- switch <------------------------- that replica
//! ```
//!
//! The paper is "In-Network Leaderless Replication for Distributed Data Stores". This module
//! implements its Algorithms 1 and 2 (§5.2), fault adaptation (§4.2.1), storage server (§4.2.2),
//! switch id (§5.3.3) and hash table (§6.2.2, §6.2.3). `docs/netlr.md` gives the one departure, and
//! the schedules that break the algorithm. [`crate::netlr`] repairs them.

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
use crate::program::program;

pub(crate) use artifact::NETLR_ARTIFACT;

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

/// The paper's client, which only sends requests and takes replies.
struct PaperClient(Session);

impl Client for PaperClient {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        netlr::send_request(&self.0, request, out);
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
