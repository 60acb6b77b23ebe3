//! Snapshots: a replica catches up by copying another's store, when the entries that it lacks have
//! been trimmed.
//!
//! A snapshot has only the keys that changed since the receiver's last executed write, so each
//! round is shorter than the one before. Its values are committed, and may be newer than the log
//! position that it stands for. That does no harm, since a lower version never replaces a higher
//! one.

use std::collections::BTreeMap;

use netlr_api::{Effects, Key, Message, Nanos, NodeId};
use netlr_kit::transfer::{self, Download, Pull};
use netlr_kit::{ReplicaContext, Version};

use super::log::Log;
use super::messages::SnapshotOffer;

/// The limit on an offer's position, so that a damaged offer cannot make a log's positions
/// overflow. No trial has so many requests.
const LAST_POSITION: u32 = u32::MAX - (1 << 24);

/// The bit that sets a snapshot's id apart from the ids of the kit's own state transfers, which are
/// the numbers of the controller's views.
const SNAPSHOT_ID_BIT: u32 = 1 << 31;

/// A snapshot that this replica offers: the keys that were written after version `since`, up to the
/// log's `position` and `version`.
struct Offer {
    id: u32,
    since: Version,
    position: u32,
    version: Version,
    keys: Vec<Key>,
}

impl Offer {
    fn send(&self, to: NodeId, out: &mut Effects) {
        let header = SnapshotOffer {
            transfer: self.id,
            position: self.position,
        }
        .header();
        out.send_parts(
            to,
            &header,
            &[&self.since.to_be_bytes(), &self.version.to_be_bytes()],
            &[],
        );
    }
}

/// A snapshot that this replica is copying.
struct Incoming {
    id: u32,
    download: Download,
    position: u32,
    version: Version,
}

#[derive(Default)]
pub(super) struct Snapshots {
    offers: BTreeMap<NodeId, Offer>,
    offered: u32,
    copy: Option<Incoming>,
    pub keys_copied: u64,
}

impl Snapshots {
    pub fn is_copying(&self) -> bool {
        self.copy.is_some()
    }

    /// Abandons the current copy. Called after a view change, since its source may be the leader
    /// that failed.
    pub fn stop_copying(&mut self) {
        self.copy = None;
    }

    /// Offers a snapshot to a replica that has executed the write of version `since`, and lacks the
    /// entry at `wanted`.
    pub fn offer(
        &mut self,
        context: &ReplicaContext,
        to: NodeId,
        since: Version,
        wanted: u32,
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
            let id = SNAPSHOT_ID_BIT | ((context.incarnation << 20) ^ self.offered);
            let offer = Offer {
                id,
                since,
                position: log.executed,
                version: log.version,
                keys,
            };
            self.offers.insert(to, offer);
        }
        self.offers[&to].send(to, out);
    }

    pub fn on_offer(&mut self, message: Message<'_>, log: &Log) {
        let SnapshotOffer {
            transfer: id,
            position,
        } = SnapshotOffer::read(message.header);
        let [since, version] = message.body.as_chunks().0 else {
            return;
        };
        // A new offer from the same source replaces the one that is being copied.
        self.copy
            .take_if(|copy| copy.download.source == message.from && copy.id != id);
        // An offer to an earlier incarnation may leave out keys that this one lacks.
        let is_complete = Version::from_be_bytes(*since) <= log.version;
        if self.copy.is_none()
            && (log.executed + 1..LAST_POSITION).contains(&position)
            && is_complete
        {
            self.copy = Some(Incoming {
                id,
                download: Download::new(message.from, id),
                position,
                version: Version::from_be_bytes(*version),
            });
        }
    }

    pub fn on_pull(
        &self,
        context: &ReplicaContext,
        pull: Message<'_>,
        log: &Log,
        out: &mut Effects,
    ) {
        match self.offers.get(&pull.from) {
            Some(offer) if Pull::read(pull.header).transfer == offer.id => {
                transfer::answer_from_store(&context.cluster, &offer.keys, &log.versions, pull, out)
            }
            Some(other) => other.send(pull.from, out),
            None => {}
        }
    }

    pub fn on_chunk(
        &mut self,
        context: &ReplicaContext,
        chunk: Message<'_>,
        log: &mut Log,
        out: &mut Effects,
    ) {
        if let Some(copy) = &mut self.copy
            && copy.download.accept(chunk)
        {
            for copied in transfer::keys_in(&context.cluster, chunk) {
                log.versions
                    .merge(copied.key, copied.version, copied.value, out);
                self.keys_copied += 1;
            }
        }
        if let Some(copy) = self.copy.take_if(|copy| copy.download.is_done()) {
            log.skip_to(copy.position, copy.version);
        }
    }

    pub fn ask_for_chunks(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        if let Some(copy) = &mut self.copy {
            copy.download.ask(now, &context.cluster, out);
        }
    }
}
