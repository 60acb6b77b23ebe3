//! The client, which also helps to recover from faults.
//!
//! The client tells the controller of slots that seem to be stuck. It is also a *witness*: it keeps
//! each value that it has read before the write committed. If the replica that served the value
//! fails, the other replicas copy the value from the client, so that no later read returns an older
//! one.

use std::collections::BTreeMap;

use netlr_api::wire::{self, Header};
use netlr_api::{
    Access, Client, Cluster, Effects, Key, Message, Nanos, NodeId, Reply, ReplyKind, Request,
};
use netlr_kit::transfer::{self, Pull};
use netlr_kit::{Session, Version};

use super::messages::{ReadReply, Suspect};
use super::options::FREE_SLOTS;
use crate::throttle::Throttle;

/// The most refusals that a client reports in one timeout. A small table refuses writes all the
/// time, and nearly always because a slot is taken only for a moment.
const REFUSALS_REPORTED_PER_TIMEOUT: Nanos = 100;

type VersionedValue = (Version, Box<[u8]>);
type Offered = (Key, Version, Box<[u8]>);

pub(super) struct NetlrClient {
    session: Session,
    reports_slots: bool,
    refusals: Throttle,
    /// The newest value read of each key while it was dirty, until it is read clean.
    uncommitted: BTreeMap<Key, VersionedValue>,
    /// For each group, the part of `uncommitted` that its replicas copy in the view `offered_in`.
    offers: Vec<Vec<Offered>>,
    offered_in: u32,
}

/// Sends a request with its key's slot. The request is addressed to replica 0, but the switch
/// chooses the replicas that get it.
#[inline]
pub(crate) fn send_request(session: &Session, request: &Request<'_>, out: &mut Effects) {
    let cluster = &session.cluster;
    let slot = cluster.slot_for(request.key, 0, cluster.slots).into();
    let term = session.view.epoch.into();
    let header = Header {
        slot,
        term,
        ..session.header(request)
    };
    out.send(cluster.replica(0), &header, request.value);
}

impl NetlrClient {
    pub fn new(cluster: &Cluster, index: u16) -> Self {
        Self {
            session: Session::new(cluster, index),
            reports_slots: FREE_SLOTS.is_on(&cluster.options),
            refusals: Throttle::new(cluster.timeout / REFUSALS_REPORTED_PER_TIMEOUT),
            uncommitted: BTreeMap::new(),
            offers: Vec::new(),
            offered_in: 0,
        }
    }

    fn report_slot(&self, key: Key, out: &mut Effects) {
        if self.reports_slots {
            let cluster = &self.session.cluster;
            let slot = cluster.slot_for(key, 0, cluster.slots);
            out.send(NodeId::CONTROLLER, &Suspect { slot }.header(), &[]);
        }
    }

    /// Keeps the value of a read's reply if it is uncommitted, and returns whether the reply may be
    /// used. An uncommitted value from a replica or an epoch that is gone may not, because the
    /// other replicas may already have copied this client's values.
    #[inline]
    fn note_read(&mut self, message: Message<'_>) -> bool {
        let Message { from, header, body } = message;
        // A value from before this epoch has the number 0, and is committed.
        let reply = ReadReply::read(header);
        let uncommitted = reply.is_dirty && reply.write != 0;
        if !uncommitted && self.uncommitted.is_empty() {
            return true;
        }
        let view = &self.session.view;
        let key = header.key.get();
        let replica = self.session.cluster.replica_index(from);
        if replica.is_none_or(|replica| header.term != view.term(replica)) {
            return !uncommitted;
        }
        let version = netlr_kit::version(view.epoch, reply.write);
        let known = self.uncommitted.get(&key);
        if known.is_none_or(|(known, _)| *known <= version) {
            if uncommitted {
                self.uncommitted.insert(key, (version, body.into()));
            } else {
                self.uncommitted.remove(&key);
            }
        }
        true
    }

    /// Answers a replica's pull with the uncommitted values that this client has read.
    fn send_uncommitted(&mut self, pull: Message<'_>, out: &mut Effects) {
        let Session { cluster, view, .. } = &self.session;
        let Some(replica) = cluster.replica_index(pull.from) else {
            return;
        };
        if self.offered_in != view.number {
            self.offered_in = view.number;
            self.offers = vec![Vec::new(); cluster.groups.into()];
            for (key, (version, value)) in &self.uncommitted {
                let group = cluster.group_for(*key);
                self.offers[usize::from(group)].push((*key, *version, value.clone()));
            }
        }
        let offer = &self.offers[usize::from(cluster.group_of(replica))];
        transfer::answer_from_memory(cluster, offer, pull, out);
    }
}

impl Client for NetlrClient {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        send_request(&self.session, request, out);
    }

    fn receive<'a>(
        &mut self,
        now: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        match message.header.op {
            wire::READ_REPLY if !self.note_read(message) => return None,
            wire::PULL if Pull::read(message.header).transfer == self.session.view.number => {
                self.send_uncommitted(message, out)
            }
            _ => {}
        }
        let reply = self.session.receive(message, out)?;
        if matches!(reply.kind, ReplyKind::Refused) && self.refusals.admits(now) {
            self.report_slot(reply.key, out);
        }
        Some(reply)
    }

    fn abandon(&mut self, access: Access, key: Key, out: &mut Effects) {
        if access == Access::Write {
            self.report_slot(key, out);
        }
    }
}
