//! The client, which also tells the controller of slots that seem to be stuck.

use super::{FREE_SLOTS, SUSPECT};
use crate::client::DirectClient;
use crate::wire::Header;
use crate::{Access, Client, Cluster, Effects, Key, Nanos, NodeId, Outcome, Reply, Request};

/// A small table refuses writes all the time, and nearly always for a moment only.
const REFUSALS_REPORTED_PER_TIMEOUT: Nanos = 100;

pub(super) struct NetlrClient {
    direct: DirectClient,
    reports: bool,
    report_gap: Nanos,
    next_report: Nanos,
}

impl NetlrClient {
    pub fn new(cluster: &Cluster, index: u16) -> Self {
        Self {
            // The switch chooses the replicas, whichever is addressed.
            direct: DirectClient::new(cluster, index, cluster.replica(0), cluster.replica(0)),
            reports: cluster.option(&FREE_SLOTS),
            report_gap: cluster.timeout / REFUSALS_REPORTED_PER_TIMEOUT,
            next_report: 0,
        }
    }

    fn suspect(&self, key: Key, out: &mut Effects) {
        if self.reports {
            let header = Header { op: SUSPECT, slot: self.direct.slot(key).into(), ..Header::default() };
            out.send(NodeId::CONTROLLER, &header, &[]);
        }
    }
}

impl Client for NetlrClient {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        self.direct.send(request, out);
    }

    fn receive<'a>(&mut self, now: Nanos, payload: &'a [u8], out: &mut Effects) -> Option<Reply<'a>> {
        let reply = self.direct.receive(now, payload, out)?;
        if matches!(reply.outcome, Outcome::Refused) && now >= self.next_report {
            self.next_report = now + self.report_gap;
            self.suspect(reply.key, out);
        }
        Some(reply)
    }

    fn abandon(&mut self, access: Access, key: Key, out: &mut Effects) {
        if access == Access::Write {
            self.suspect(key, out);
        }
    }
}
