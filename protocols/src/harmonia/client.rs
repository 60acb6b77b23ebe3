//! The protocol's own client, which also hashes a key for each stage of the dirty set.

use super::{FLUSH, with_slots};
use crate::client::{Routes, Session, Throttle};
use crate::wire::Header;
use crate::{Access, Client, Effects, Message, Nanos, Outcome, Reply};

/// Each costs every replica a write.
const FLUSHES_PER_TIMEOUT: Nanos = 10;

struct HarmoniaClient<C> {
    inner: C,
    flushes: Throttle,
}

pub(super) fn around(inner: impl Routes + 'static) -> Box<dyn Client> {
    let flushes = Throttle::new(inner.session().cluster.timeout / FLUSHES_PER_TIMEOUT);
    Box::new(HarmoniaClient { inner, flushes })
}

impl<C: Routes> Routes for HarmoniaClient<C> {
    fn session(&self) -> &Session {
        self.inner.session()
    }

    fn route(&mut self, header: Header, value: &[u8], access: Access, out: &mut Effects) {
        self.inner.route(
            with_slots(&self.session().cluster, header),
            value,
            access,
            out,
        );
    }

    fn hear<'a>(
        &mut self,
        now: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        let reply = self.inner.hear(now, message, out)?;
        // Only a completion clears entries. If lost writes hold them all, none would ever come.
        if matches!(reply.outcome, Outcome::Refused) && self.flushes.admits(now) {
            let Header { key, client, .. } = *message.header;
            let group = self.session().cluster.group_for(reply.key);
            self.route(
                Header {
                    key,
                    client,
                    group,
                    ..Header::new(FLUSH)
                },
                &[],
                Access::Write,
                out,
            );
        }
        Some(reply)
    }
}
