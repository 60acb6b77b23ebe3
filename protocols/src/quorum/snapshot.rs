//! Catching up by a copy of another replica's store, when its log is trimmed.
//!
//! The copy has only the keys that changed since the receiver's last executed write, so each round is
//! shorter than the one before. Its values are committed, and may be newer than the position that it
//! stands for. That does no harm, since a lower version never replaces a higher one.

use std::collections::BTreeMap;

use super::SNAPSHOT;
use super::log::Log;
use crate::membership::ReplicaContext;
use crate::membership::transfer::{self, Pull};
use crate::versions::Version;
use crate::wire::Header;
use crate::{Effects, Key, Message, Nanos, NodeId};

/// No trial has so many requests. A damaged offer must not take a log to where its positions overflow.
const LAST_POSITION: u32 = u32::MAX - (1 << 24);

/// Sets a copy's number apart from those of the controller's views, which name the members' own copies.
const OWN: u32 = 1 << 31;

struct Offer {
    id: u32,
    since: Version,
    position: u32,
    version: Version,
    keys: Vec<Key>,
}

impl Offer {
    fn send(&self, to: NodeId, out: &mut Effects) {
        let header = Header {
            term: self.id.into(),
            seq: self.position.into(),
            ..Header::new(SNAPSHOT)
        };
        out.send_all(
            to,
            &header,
            &[&self.since.to_be_bytes(), &self.version.to_be_bytes()],
            &[],
        );
    }
}

struct Copy {
    id: u32,
    pull: Pull,
    position: u32,
    version: Version,
}

#[derive(Default)]
pub(super) struct Snapshots {
    offers: BTreeMap<NodeId, Offer>,
    offered: u32,
    copy: Option<Copy>,
    pub keys_copied: u64,
}

impl Snapshots {
    pub fn is_copying(&self) -> bool {
        self.copy.is_some()
    }

    /// After a view change, since the source may be the leader that failed.
    pub fn stop_copying(&mut self) {
        self.copy = None;
    }

    /// To a replica that has executed the write of version `since`, and lacks the entry at `wanted`.
    pub fn offer(
        &mut self,
        context: &ReplicaContext,
        (to, since, wanted): (NodeId, Version, u32),
        log: &Log,
        out: &mut Effects,
    ) {
        if self
            .offers
            .get(&to)
            .is_none_or(|offer| offer.since != since || offer.position < wanted)
        {
            self.offered += 1;
            let keys = log
                .versions
                .iter()
                .filter(|(_, version)| *version > since)
                .map(|(key, _)| key)
                .collect();
            let id = OWN | ((context.incarnation << 20) ^ self.offered);
            self.offers.insert(
                to,
                Offer {
                    id,
                    since,
                    position: log.executed,
                    version: log.version,
                    keys,
                },
            );
        }
        self.offers[&to].send(to, out);
    }

    pub fn offered(&mut self, Message { from, header, body }: Message<'_>, log: &Log) {
        let ([since, version], id) = (body.as_chunks().0, header.term.get()) else {
            return;
        };
        self.copy
            .take_if(|copy| copy.pull.source == from && copy.id != id);
        // An offer to an earlier life may leave out what this one lacks.
        if self.copy.is_none()
            && (log.executed + 1..LAST_POSITION).contains(&header.seq.get())
            && Version::from_be_bytes(*since) <= log.version
        {
            let position = header.seq.get();
            let version = Version::from_be_bytes(*version);
            self.copy = Some(Copy {
                id,
                pull: Pull::new(from, id),
                position,
                version,
            });
        }
    }

    pub fn pulled(
        &self,
        context: &ReplicaContext,
        pull: Message<'_>,
        log: &Log,
        out: &mut Effects,
    ) {
        match self.offers.get(&pull.from) {
            Some(offer) if pull.header.term == offer.id => {
                transfer::give(&context.cluster, &offer.keys, &log.versions, pull, out)
            }
            Some(other) => other.send(pull.from, out),
            None => {}
        }
    }

    pub fn chunk(
        &mut self,
        context: &ReplicaContext,
        chunk: Message<'_>,
        log: &mut Log,
        out: &mut Effects,
    ) {
        if self
            .copy
            .as_mut()
            .is_some_and(|copy| copy.pull.source == chunk.from && copy.pull.accept(chunk.header))
        {
            for (key, version, value) in transfer::items(context.cluster.value_size, chunk) {
                log.versions.merge(key, version, value, out);
                self.keys_copied += 1;
            }
        }
        if let Some(copy) = self.copy.take_if(|copy| copy.pull.is_done()) {
            log.skip_to(copy.position, copy.version);
        }
    }

    pub fn go_on(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        self.copy.iter_mut().for_each(|copy| {
            copy.pull
                .ask(now, transfer::retry_interval(&context.cluster), out)
        });
    }
}
