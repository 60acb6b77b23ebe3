//! NetLR as its paper prints it. The difference is nearly all in `netlr_paper.p4`.

use netlr_control::Match;

use crate::client::DirectClient;
use crate::netlr::{NETLR, Replica, tables};
use crate::protocol::program;
use crate::routing::StaticController;
use crate::{Promise, Protocol};

pub(crate) const NETLR_PAPER: Protocol = Protocol {
    name: "netlr-paper",
    summary: "NetLR exactly as its paper prints it",
    promise: Promise::LinearizableOnPerfectLinks,
    program: program!("netlr_paper.p4"),
    options: &[],
    client: |cluster, index| {
        Box::new(DirectClient::new(cluster, index, cluster.replica(0), cluster.replica(0)))
    },
    replica: |_, _| Box::new(Replica::new(false)),
    controller: |cluster| {
        let count = Match::Ternary { value: cluster.replicas.into(), mask: 0xff };
        Box::new(StaticController(tables::fill(cluster, count)))
    },
    ..NETLR
};
