//! The replica, as a primary and as a backup.

use std::collections::BTreeMap;

use netlr_bench::api::wire::{self, Header};
use netlr_bench::api::{Effects, Key, Message, Nanos, NodeId};
use netlr_bench::kit::{
    CopiedKey, DuplicateFilter, KeyVersions, Replica, ReplicaContext, StateTransfer, Version,
    version,
};

use crate::MULTICAST;
use crate::controller::backups_of;
use crate::messages::{Ack, Push};

/// A client's request that waits for the backups.
struct Pending {
    request: Header,
    /// The version that was pushed, and its value.
    version: Version,
    value: Vec<u8>,
    /// The backups that have not acknowledged it.
    missing: Vec<u16>,
    /// The time at which the client will have given up. A lost push is not sent again.
    expires: Nanos,
}

#[derive(Default)]
pub struct PrimaryBackup {
    is_primary: bool,
    versions: KeyVersions,
    duplicates: DuplicateFilter,
    /// The values that some other replica may lack. A read must not return one before it is
    /// everywhere, or a later primary could return an older value.
    unconfirmed: BTreeMap<Key, Vec<u8>>,
    last_write: u32,
    last_push: u32,
    /// The requests that wait, by the number of their push.
    pending: BTreeMap<u32, Pending>,
}

impl PrimaryBackup {
    fn store(&mut self, key: Key, version: Version, value: &[u8], out: &mut Effects) {
        let previous = self.versions.merge(key, version, value, out);
        if version > previous {
            self.unconfirmed.insert(key, value.to_vec());
        }
    }

    /// Answers a request as soon as every backup has its key's current value.
    fn serve(&mut self, now: Nanos, context: &ReplicaContext, request: &Header, out: &mut Effects) {
        let key = request.key.get();
        let Some(value) = self.unconfirmed.get(&key) else {
            return out.answer_read(request);
        };
        let pending = Pending {
            request: *request,
            version: self.versions.get(key),
            value: value.clone(),
            missing: context.peers(),
            expires: now + context.cluster.timeout,
        };
        if pending.missing.is_empty() {
            return self.finish(&pending, out);
        }

        self.last_push += 1;
        let push = Push {
            key,
            number: self.last_push,
        };
        let body = [&pending.version.to_be_bytes(), &value[..]].concat();
        if MULTICAST.is_on(&context.cluster.options) {
            context.send_in_view(backups_of(context.group), &push.header(), &body, out);
        } else {
            for backup in &pending.missing {
                context.send_in_view(context.cluster.replica(*backup), &push.header(), &body, out);
            }
        }
        self.pending.insert(push.number, pending);
    }

    fn finish(&mut self, pending: &Pending, out: &mut Effects) {
        let request = &pending.request;
        let key = request.key.get();
        let latest = self.versions.get(key);
        assert!(latest >= pending.version, "a key's version never falls");
        if latest == pending.version {
            self.unconfirmed.remove(&key);
        }
        if request.op == wire::WRITE {
            out.answer_write(request);
        } else {
            // The store may have a newer value by now, which is not everywhere yet.
            let reply = request.with_op(wire::READ_REPLY);
            out.send(request.requester(), &reply, &pending.value);
        }
    }

    fn on_push(&mut self, context: &ReplicaContext, message: Message<'_>, out: &mut Effects) {
        let Push { key, number } = Push::read(message.header);
        let Some((version, value)) = message.body.split_first_chunk() else {
            return;
        };
        self.store(key, Version::from_be_bytes(*version), value, out);
        context.send_in_view(message.from, &Ack { number }.header(), &[], out);
    }

    fn on_ack(&mut self, context: &ReplicaContext, message: Message<'_>, out: &mut Effects) {
        let Ack { number } = Ack::read(message.header);
        let Some(mut pending) = self.pending.remove(&number) else {
            return;
        };
        pending
            .missing
            .retain(|backup| context.cluster.replica(*backup) != message.from);
        if pending.missing.is_empty() {
            self.finish(&pending, out);
        } else {
            self.pending.insert(number, pending);
        }
    }
}

impl Replica for PrimaryBackup {
    fn new(_: &ReplicaContext) -> Self {
        Self::default()
    }

    // The kit has already dropped any message of another term or view.
    fn on_message(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        let header = message.header;
        match header.op {
            wire::READ if self.is_primary => self.serve(now, context, header, out),
            wire::WRITE if self.is_primary && self.duplicates.admit(header) => {
                self.last_write += 1;
                let version = version(context.view.number, self.last_write);
                self.store(header.key.get(), version, message.body, out);
                self.serve(now, context, header, out);
            }
            Push::OP => self.on_push(context, message, out),
            Ack::OP => self.on_ack(context, message, out),
            _ => {}
        }
    }

    fn on_view_change(&mut self, _: Nanos, context: &ReplicaContext, _: &mut Effects) {
        self.is_primary = context.members().first() == Some(&context.index);
        // No acknowledgement of the old view will be accepted, so these clients must retry.
        self.pending.clear();
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.pending.values().next().map(|oldest| oldest.expires)
    }

    fn on_tick(&mut self, _: Nanos, _: &ReplicaContext, _: &mut Effects) {
        self.pending.pop_first();
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("pushes", self.last_push.into())]
    }

    fn gauges(&self) -> Vec<(&'static str, u64)> {
        vec![("unconfirmed_keys", self.unconfirmed.len() as u64)]
    }
}

/// A replica that rejoins copies every key from one member.
impl StateTransfer for PrimaryBackup {
    fn versions(&self) -> &KeyVersions {
        &self.versions
    }

    fn sources(&self, context: &ReplicaContext) -> Vec<NodeId> {
        context.last_member_if_joining()
    }

    fn offer(&self, _: &ReplicaContext, _: NodeId) -> Vec<Key> {
        self.versions.keys()
    }

    fn on_copied_key(
        &mut self,
        _: Nanos,
        _: &ReplicaContext,
        copy: CopiedKey<'_>,
        out: &mut Effects,
    ) {
        self.store(copy.key, copy.version, copy.value, out);
    }

    fn on_transfer_done(&mut self, _: &ReplicaContext, _: &mut Effects) {}
}
