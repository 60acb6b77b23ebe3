//! NOPaxos. The switch numbers each request and copies it to a whole group, in `include/stamper.p4`.
//! Every replica logs it and answers, and the client waits for a majority with the leader in it.

mod client;
mod replica;

use netlr_control::{Entry, Request};

use crate::membership::{ControllerRules, Coordinator, EvictionPolicy, Member, View};
use crate::ordered::PASSED_READ;
use crate::protocol::program;
use crate::vr::VR;
use crate::{Cluster, Protocol, tables, wire};
pub(crate) use client::NopaxosClient;
pub(crate) use replica::Nopaxos;

/// A flag of a request: the switch has put its number in `slot`, and its session in `term`. On a reply:
/// the request is at position `slot` in the log of view `seq`.
const STAMPED: u8 = 4;

pub(crate) const NOPAXOS: Protocol = Protocol {
    name: "nopaxos",
    summary: "Paxos with requests ordered by the switch",
    program: Some(program!("nopaxos.p4")),
    write_cost: 2,
    client: |cluster, index| Box::new(NopaxosClient::new(cluster, index)),
    replica: Some(Member::<Nopaxos>::boxed),
    controller: |cluster| {
        let new_epoch = |_: &Cluster, _: &View| vec![new_session()];
        let rules = ControllerRules {
            eviction: EvictionPolicy::FixedMembers,
            entries,
            new_epoch: Some(new_epoch),
            ..ControllerRules::ROUTES_ONLY
        };
        Box::new(Coordinator::new(cluster, rules))
    },
    ..VR
};

fn entries(cluster: &Cluster, view: &View) -> Vec<Entry> {
    let session = Entry::new("pipe.Ingress.session")
        .exact("hdr.message.term", view.epoch)
        .action("Ingress.accept_write");
    [
        tables::routes(cluster, |_| view.epoch),
        stamps(cluster, view, &[]),
        vec![session],
    ]
    .concat()
}

/// The table of `include/stamper.p4`, for reads, writes and the operations in `more`.
pub(crate) fn stamps(cluster: &Cluster, view: &View, more: &[u8]) -> Vec<Entry> {
    let mut entries = Vec::new();
    for group in (0..cluster.groups).filter(|_| view.epoch > 0) {
        let copies = u16::from(group) + 1;
        entries.extend(tables::multicast(
            cluster,
            copies,
            &Vec::from_iter(cluster.group(group)),
        ));
        entries.extend(
            [wire::MORE_OF_WRITE, wire::READ, PASSED_READ, wire::WRITE]
                .iter()
                .chain(more)
                .map(|op| {
                    Entry::new("pipe.Ingress.stamper.requests")
                        .exact("message.group", group)
                        .exact("message.op", *op)
                        .action("Ingress.stamper.copy")
                        .data("copies", copies)
                }),
        );
    }
    entries
}

/// Each epoch is a session, whose numbers start at 1.
pub(crate) fn new_session() -> Request {
    Request::Delete(Entry::new("pipe.Ingress.stamper.numbers"))
}
