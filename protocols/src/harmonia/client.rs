//! The protocol's own client, which also hashes a key for each stage of the dirty set.

use super::{FLUSH, STAGES};
use crate::client::Throttle;
use crate::ordered::{Ordered, OrderedClient};
use crate::wire::Header;
use crate::{Access, Client, Cluster, Effects, Message, Nanos, Outcome, Reply, Request};

/// Each costs every replica a write.
const FLUSHES_PER_TIMEOUT: Nanos = 10;

pub(super) struct HarmoniaClient {
    inner: OrderedClient,
    stage_slots: u32,
    flushes: Throttle,
}

impl HarmoniaClient {
    pub fn boxed<R: Ordered>(cluster: &Cluster, index: u16) -> Box<dyn Client> {
        Box::new(Self {
            inner: OrderedClient::new(cluster, index, R::READER),
            stage_slots: cluster.slots.div_ceil(STAGES.len() as u32),
            flushes: Throttle::new(cluster.timeout / FLUSHES_PER_TIMEOUT),
        })
    }
}

impl Client for HarmoniaClient {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        let [first, second, third] =
            [0, 1, 2].map(|way| self.inner.session.cluster.slot_for(request.key, way, self.stage_slots));
        let header = Header {
            slot: (second << 16 | first).into(),
            extra: (third as u16).into(),
            ..self.inner.session.header(request)
        };
        self.inner.route(header, request.value, request.access, out);
    }

    fn receive<'a>(&mut self, now: Nanos, message: Message<'a>, out: &mut Effects) -> Option<Reply<'a>> {
        let reply = self.inner.session.receive(message, out)?;
        // Only a completion clears entries. If lost writes hold them all, none would ever come.
        if matches!(reply.outcome, Outcome::Refused) && self.flushes.admits(now) {
            let Header { slot, extra, client, .. } = *message.header;
            let group = self.inner.session.cluster.group_for(reply.key);
            self.inner.route(
                Header { slot, extra, client, group, ..Header::new(FLUSH) },
                &[],
                Access::Write,
                out,
            );
        }
        Some(reply)
    }
}
