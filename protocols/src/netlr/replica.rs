//! The replica, which keeps the write with the highest sequence number and answers (the paper's
//! §4.2.2).

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId};
use netlr_kit::{
    CopiedKey, KeyVersions, Membership, Replica, ReplicaContext, StateTransfer, Version,
};
use rustc_hash::FxHashMap;

use super::messages::{Catchup, CaughtUp, Fence, Fenced, ReadReply, RepairStep};
use super::options::ACK_OVERTAKEN;

pub(super) struct Netlr {
    versions: KeyVersions,
    /// Writes of a key up to this version may no longer be applied.
    fences: FxHashMap<Key, Version>,
    ack_overtaken: bool,
    applied: u64,
    overtaken: u64,
}

impl Netlr {
    /// Returns the switch's number for the key's last write, or 0 if that was in an earlier epoch.
    #[inline]
    fn seq_of(&self, context: &ReplicaContext, key: Key) -> u32 {
        let version = self.versions.get(key);
        if netlr_kit::epoch_of(version) == context.view.epoch {
            version as u32
        } else {
            0
        }
    }

    fn on_write(&mut self, version: Version, header: &Header, value: &[u8], out: &mut Effects) {
        let key = header.key.get();
        let is_fenced = self.fences.get(&key).is_some_and(|fence| version <= *fence);
        if is_fenced && version > self.versions.get(key) {
            return;
        }
        let known = self.versions.merge(key, version, value, out);
        if known < version {
            self.applied += 1;
        }
        if known > version {
            self.overtaken += 1;
        }
        if known <= version || self.ack_overtaken {
            out.answer_write(header);
        }
    }
}

impl Replica for Netlr {
    const MEMBERSHIP: Membership = Membership::FencedBySwitch;

    fn new(context: &ReplicaContext) -> Self {
        let ack_overtaken = ACK_OVERTAKEN.is_on(&context.cluster.options);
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
            .retain(|_, fence| netlr_kit::epoch_of(*fence) == context.view.epoch);
    }

    #[inline]
    fn on_message(
        &mut self,
        _: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        let Message { from, header, body } = message;
        let key = header.key.get();
        let version = |number: u32| netlr_kit::version(context.view.epoch, number);
        match header.op {
            wire::READ => {
                let reply = ReadReply {
                    write: self.seq_of(context, key),
                    ..ReadReply::read(header)
                };
                out.answer_read(&reply.over(header));
            }
            wire::WRITE => self.on_write(version(header.seq.get()), header, body, out),
            Fence::OP => {
                let step = RepairStep::read(header);
                let fence = self.fences.entry(key).or_default();
                *fence = version(step.abandoned).max(*fence);
                let answer = RepairStep {
                    newest: self.seq_of(context, key),
                    ..step
                };
                out.send_stored(from, &answer.over(&Fenced {}.header()));
            }
            Catchup::OP => {
                let newest = version(RepairStep::read(header).newest);
                self.versions.merge(key, newest, body, out);
                out.send(from, &CaughtUp {}.over(header), &[]);
            }
            _ => {}
        }
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("writes_applied", self.applied),
            ("writes_overtaken", self.overtaken),
        ]
    }
}

impl StateTransfer for Netlr {
    fn versions(&self) -> &KeyVersions {
        &self.versions
    }

    /// A member copies from the clients the values that they read from replicas that are gone. If
    /// the switch has forgotten which keys are dirty, the member also copies from the other
    /// members.
    fn sources(&self, context: &ReplicaContext) -> Vec<NodeId> {
        let ReplicaContext { cluster, view, .. } = context;
        if context.is_joining() {
            return context.last_member_if_joining();
        }
        let mut sources = Vec::new();
        if view.number > 1 {
            sources.extend((0..cluster.clients).map(|client| cluster.client(client)));
        }
        if !view.is_reconciled(context.group) {
            let others = context
                .members()
                .into_iter()
                .filter(|member| *member != context.index);
            sources.extend(others.map(|member| cluster.replica(member)));
        }
        sources
    }

    /// Offers all keys to a joiner, and only each slot's last key for reconciliation. A slot passes
    /// to another key only when the replicas agree on the old one, so no earlier key can be dirty.
    fn offer(&self, context: &ReplicaContext, _: NodeId) -> Vec<Key> {
        if context.view.is_reconciled(context.group) {
            return self.versions.keys();
        }
        let cluster = &context.cluster;
        let mut last_by_slot: FxHashMap<u32, (Version, Key)> = FxHashMap::default();
        for (key, version) in self.versions.iter() {
            let last = last_by_slot
                .entry(cluster.slot_for(key, 0, cluster.slots))
                .or_default();
            *last = (version, key).max(*last);
        }
        last_by_slot.into_values().map(|(_, key)| key).collect()
    }

    fn on_copied_key(
        &mut self,
        _: Nanos,
        _: &ReplicaContext,
        copy: CopiedKey<'_>,
        out: &mut Effects,
    ) {
        self.versions.merge(copy.key, copy.version, copy.value, out);
    }

    fn on_transfer_done(&mut self, _: &ReplicaContext, _: &mut Effects) {}
}
