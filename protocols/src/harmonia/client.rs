//! The chain's client, which also hashes a key for each stage of the dirty set.

use super::{FLUSH, STAGES};
use crate::client::{Session, Throttle};
use crate::wire::Header;
use crate::{Access, Client, Cluster, Effects, Message, Nanos, Outcome, Reply, Request, cr};

/// Each costs every replica a write.
const FLUSHES_PER_TIMEOUT: Nanos = 10;

pub(super) struct HarmoniaClient {
    session: Session,
    stage_slots: u32,
    flushes: Throttle,
}

impl HarmoniaClient {
    pub fn new(cluster: &Cluster, index: u16) -> Self {
        Self {
            session: Session::new(cluster, index),
            stage_slots: cluster.slots.div_ceil(STAGES.len() as u32),
            flushes: Throttle::new(cluster.timeout / FLUSHES_PER_TIMEOUT),
        }
    }
}

impl Client for HarmoniaClient {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        let [first, second, third] =
            [0, 1, 2].map(|way| self.session.cluster.slot_for(request.key, way, self.stage_slots));
        let header = Header {
            slot: (second << 16 | first).into(),
            extra: (third as u16).into(),
            ..self.session.header(request)
        };
        cr::send(&self.session, request.access, header, request.value, out);
    }

    fn receive<'a>(&mut self, now: Nanos, message: Message<'a>, out: &mut Effects) -> Option<Reply<'a>> {
        let reply = self.session.receive(message, out)?;
        // Only a completion clears entries. If lost writes hold them all, none would ever come.
        if matches!(reply.outcome, Outcome::Refused) && self.flushes.admits(now) {
            let Header { slot, extra, client, .. } = *message.header;
            let group = self.session.cluster.group_for(reply.key);
            cr::send(
                &self.session,
                Access::Write,
                Header { slot, extra, client, group, ..Header::new(FLUSH) },
                &[],
                out,
            );
        }
        Some(reply)
    }
}
