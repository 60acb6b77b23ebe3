//! The client. It tells the controller of slots that seem to be stuck, and is a witness: a value
//! that it read before the write committed must outlive the replica that it came from.

use std::collections::BTreeMap;

use zerocopy::IntoBytes;

use super::{FREE_SLOTS, SUSPECT};
use crate::client::{Session, Throttle};
use crate::membership::transfer::{self, Item};
use crate::versions::{self, Version};
use crate::wire::{self, Header};
use crate::{
    Access, Client, Cluster, Effects, Key, Message, Nanos, NodeId, Reply, ReplyKind, Request, Role,
};

/// A small table refuses writes all the time, and nearly always for a moment only.
const REFUSALS_REPORTED_PER_TIMEOUT: Nanos = 100;

type Seen = (Version, Box<[u8]>);

pub(super) struct NetlrClient {
    session: Session,
    reports: bool,
    refusals: Throttle,
    /// The newest value read of each key while it was dirty, until it is read clean.
    uncommitted: BTreeMap<Key, Seen>,
    /// For each group, what its replicas copy of that in the view `offered_in`.
    offers: Vec<Vec<(Key, Seen)>>,
    offered_in: u32,
}

/// The switch chooses the replicas, whichever is addressed.
#[inline]
pub(crate) fn send(session: &Session, request: &Request<'_>, out: &mut Effects) {
    let cluster = &session.cluster;
    let slot = cluster.slot_for(request.key, 0, cluster.slots).into();
    let term = session.view.epoch.into();
    out.send(
        cluster.replica(0),
        &Header {
            slot,
            term,
            ..session.header(request)
        },
        request.value,
    );
}

impl NetlrClient {
    pub fn new(cluster: &Cluster, index: u16) -> Self {
        Self {
            session: Session::new(cluster, index),
            reports: cluster.option(&FREE_SLOTS),
            refusals: Throttle::new(cluster.timeout / REFUSALS_REPORTED_PER_TIMEOUT),
            uncommitted: BTreeMap::new(),
            offers: Vec::new(),
            offered_in: 0,
        }
    }

    fn suspect(&self, key: Key, out: &mut Effects) {
        if self.reports {
            let slot = self
                .session
                .cluster
                .slot_for(key, 0, self.session.cluster.slots)
                .into();
            out.send(
                NodeId::CONTROLLER,
                &Header {
                    slot,
                    ..Header::new(SUSPECT)
                },
                &[],
            );
        }
    }

    /// Returns whether the reply may be used. Once the replicas may have copied what this client
    /// has seen, it must see no uncommitted value of a replica or an epoch that is gone.
    #[inline]
    fn note_read(&mut self, Message { from, header, body }: Message<'_>) -> bool {
        // A value from before this epoch has the number 0, and is committed.
        let uncommitted = header.flags & wire::DIRTY != 0 && header.seq != 0;
        if !uncommitted && self.uncommitted.is_empty() {
            return true;
        }
        let view = &self.session.view;
        let key = header.key.get();
        if !matches!(self.session.cluster.role(from), Role::Replica(index) if header.term == view.term(index))
        {
            return !uncommitted;
        }
        let version = versions::version(view.epoch, header.seq.get());
        if self
            .uncommitted
            .get(&key)
            .is_none_or(|(known, _)| *known <= version)
        {
            match uncommitted {
                true => self.uncommitted.insert(key, (version, body.into())),
                false => self.uncommitted.remove(&key),
            };
        }
        true
    }

    fn send_uncommitted(&mut self, Message { from, header, .. }: Message<'_>, out: &mut Effects) {
        let Session { cluster, view, .. } = &self.session;
        let Role::Replica(replica) = cluster.role(from) else {
            return;
        };
        if std::mem::replace(&mut self.offered_in, view.number) != view.number {
            self.offers = vec![Vec::new(); cluster.groups.into()];
            for (key, seen) in &self.uncommitted {
                self.offers[usize::from(cluster.group_for(*key))].push((*key, seen.clone()));
            }
        }
        let (part, chunk) = transfer::part(
            cluster,
            &self.offers[usize::from(cluster.group_of(replica))],
            header,
        );
        let items: Vec<Item> = part
            .iter()
            .map(|(key, (version, _))| Item::new(*key, *version))
            .collect();
        let body: Vec<&[u8]> = [items.as_bytes()]
            .into_iter()
            .chain(part.iter().map(|(_, (_, value))| &**value))
            .collect();
        out.send_all(from, &chunk, &body, &[]);
    }
}

impl Client for NetlrClient {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        send(&self.session, request, out);
    }

    fn receive<'a>(
        &mut self,
        now: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        match message.header.op {
            wire::READ_REPLY if !self.note_read(message) => return None,
            wire::PULL if message.header.term == self.session.view.number => {
                self.send_uncommitted(message, out)
            }
            _ => {}
        }
        let reply = self.session.receive(message, out)?;
        if matches!(reply.kind, ReplyKind::Refused) && self.refusals.admits(now) {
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
