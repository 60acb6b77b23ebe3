//! A replica keeps the write with the highest sequence number, and answers (the paper's §4.2.2).

use rustc_hash::FxHashMap;

use super::{ACK_OVERTAKEN, FENCE, FENCED, SYNC, SYNCED};
use crate::membership::{Replica, ReplicaContext};
use crate::versions::{self, KeyVersions, Version};
use crate::wire::{self, Header};
use crate::{Effects, Key, Message, Nanos, NodeId};

pub(super) struct Netlr {
    versions: KeyVersions,
    /// Writes of a key up to this version may no longer be applied.
    fences: FxHashMap<Key, Version>,
    ack_overtaken: bool,
    applied: u64,
    overtaken: u64,
}

impl Netlr {
    /// As the switch counts, in which a write of an earlier epoch is no write.
    #[inline]
    fn seq_of(&self, context: &ReplicaContext, key: Key) -> u32 {
        let version = self.versions.get(key);
        if versions::epoch_of(version) == context.view.epoch {
            version as u32
        } else {
            0
        }
    }

    fn write(&mut self, version: Version, header: &Header, value: &[u8], out: &mut Effects) {
        let key = header.key.get();
        if self
            .fences
            .get(&key)
            .is_some_and(|fence| version <= *fence && version > self.versions.get(key))
        {
            return;
        }
        let known = self.versions.merge(key, version, value, out);
        self.applied += u64::from(known < version);
        self.overtaken += u64::from(known > version);
        if known <= version || self.ack_overtaken {
            out.send(header.requester(), &header.with_op(wire::WRITE_REPLY), &[]);
        }
    }
}

impl Replica for Netlr {
    // The switch passes no reply of a replica that has been evicted.
    const NEEDS_LEASE: bool = false;

    fn new(context: &ReplicaContext) -> Self {
        let ack_overtaken = context.cluster.option(&ACK_OVERTAKEN);
        Self {
            versions: KeyVersions::default(),
            fences: FxHashMap::default(),
            ack_overtaken,
            applied: 0,
            overtaken: 0,
        }
    }

    fn on_view_change(&mut self, _: Nanos, context: &ReplicaContext, _: &mut Effects) {
        self.fences
            .retain(|_, fence| versions::epoch_of(*fence) == context.view.epoch);
    }

    #[inline]
    fn receive(
        &mut self,
        _: Nanos,
        context: &ReplicaContext,
        Message { from, header, body }: Message<'_>,
        out: &mut Effects,
    ) {
        let key = header.key.get();
        let version = |seq| versions::version(context.view.epoch, seq);
        match header.op {
            wire::READ if header.term == context.term => {
                let reply = Header {
                    op: wire::READ_REPLY,
                    seq: self.seq_of(context, key).into(),
                    ..*header
                };
                out.send_stored(header.requester(), &reply);
            }
            wire::WRITE if header.term == context.term => {
                self.write(version(header.seq.get()), header, body, out)
            }
            FENCE if header.term == context.view.number => {
                let fence = self.fences.entry(key).or_default();
                *fence = version(header.request.get()).max(*fence);
                out.send_stored(
                    from,
                    &Header {
                        op: FENCED,
                        seq: self.seq_of(context, key).into(),
                        ..*header
                    },
                );
            }
            SYNC if header.term == context.view.number => {
                self.versions
                    .merge(key, version(header.seq.get()), body, out);
                out.send(from, &header.with_op(SYNCED), &[]);
            }
            _ => {}
        }
    }

    fn versions(&self) -> &KeyVersions {
        &self.versions
    }

    fn merge(
        &mut self,
        _: Nanos,
        _: &ReplicaContext,
        (key, version, value): (Key, Version, &[u8]),
        out: &mut Effects,
    ) {
        self.versions.merge(key, version, value, out);
    }

    /// The clients, for what they read of replicas that are gone; and the other members, if the
    /// switch has forgotten which keys are dirty.
    fn sources(
        &self,
        ReplicaContext {
            cluster,
            index,
            group,
            view,
            ..
        }: &ReplicaContext,
    ) -> Vec<NodeId> {
        let clients = (0..cluster.clients)
            .filter(|_| view.number > 1)
            .map(|client| cluster.client(client));
        let members = view
            .members(*group)
            .into_iter()
            .filter(|other| other != index && !view.is_reconciled(*group));
        clients
            .chain(members.map(|other| cluster.replica(other)))
            .collect()
    }

    /// A slot goes to another key only when its replicas agree, so only its last can be dirty.
    fn offer(
        &self,
        ReplicaContext {
            cluster,
            group,
            view,
            ..
        }: &ReplicaContext,
        _: NodeId,
    ) -> Vec<Key> {
        if view.is_reconciled(*group) {
            return self.versions.iter().map(|(key, _)| key).collect();
        }
        let mut last: FxHashMap<u32, (Version, Key)> = FxHashMap::default();
        for (key, version) in self.versions.iter() {
            let known = last
                .entry(cluster.slot_for(key, 0, cluster.slots))
                .or_default();
            *known = (version, key).max(*known);
        }
        last.into_values().map(|(_, key)| key).collect()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("writes_applied", self.applied),
            ("writes_overtaken", self.overtaken),
        ]
    }
}
