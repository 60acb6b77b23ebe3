//! A wrapper around the base protocol's client, which hashes each key for the stages of the dirty
//! set.

use netlr_api::wire::Header;
use netlr_api::{Access, Client, Effects, Message, Nanos, Reply, ReplyKind};
use netlr_kit::Session;

use super::messages::{Flush, with_slots};
use crate::routing::RoutingClient;
use crate::throttle::Throttle;

/// The most flushes that a client sends in one timeout. Each costs every replica a write.
const FLUSHES_PER_TIMEOUT: Nanos = 10;

struct HarmoniaClient<C> {
    inner: C,
    flushes: Throttle,
}

pub(super) fn wrap(inner: impl RoutingClient) -> Box<dyn Client> {
    let flushes = Throttle::new(inner.session().cluster.timeout / FLUSHES_PER_TIMEOUT);
    HarmoniaClient { inner, flushes }.into_client()
}

impl<C: RoutingClient> RoutingClient for HarmoniaClient<C> {
    fn session(&self) -> &Session {
        self.inner.session()
    }

    fn route(&mut self, header: Header, value: &[u8], access: Access, out: &mut Effects) {
        let header = with_slots(&self.session().cluster, header);
        self.inner.route(header, value, access, out);
    }

    fn on_message<'a>(
        &mut self,
        now: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        let reply = self.inner.on_message(now, message, out)?;
        // Only a completed write clears entries of the dirty set. If lost writes held all of a
        // key's slots, no write of the key could ever complete, so a refusal triggers a flush.
        if matches!(reply.kind, ReplyKind::Refused) && self.flushes.admits(now) {
            let flush = Flush {
                key: reply.key,
                client: message.header.client.get(),
                group: self.session().cluster.group_for(reply.key),
            };
            self.route(flush.header(), &[], Access::Write, out);
        }
        Some(reply)
    }
}
