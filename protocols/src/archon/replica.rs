//! A replica keeps the write with the highest version, and answers whoever coordinates.

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId};
use netlr_kit::{CopiedKey, KeyVersions, Membership, Replica, ReplicaContext, StateTransfer};

use super::{CATCH_UP, VALUE_BYTES, Vote};

pub(super) struct Voter {
    versions: KeyVersions,
    /// After a restart, it answers no read until it has copied from a member of every majority.
    is_whole: bool,
    applied: u64,
}

impl Replica for Voter {
    const MEMBERSHIP: Membership = Membership::Fixed;

    fn new(context: &ReplicaContext) -> Self {
        Self {
            versions: KeyVersions::default(),
            is_whole: context.incarnation == 0 || !CATCH_UP.is_on(&context.cluster.options),
            applied: 0,
        }
    }

    /// The coordinator stamps a request with the epoch, since it asks replicas that are out of the view too.
    fn accepts(&self, context: &ReplicaContext, header: &Header) -> bool {
        header.term == context.view.epoch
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
        let request_number = header.seq.get();
        match header.op {
            wire::READ if self.is_whole => {
                let version = self.versions.get(key);
                let vote = Vote {
                    request_number,
                    write_number: version as u32,
                };
                let reply = vote.over(&header.with_op(wire::READ_REPLY));
                let epoch = netlr_kit::epoch_of(version).to_be_bytes();
                let zeros =
                    &[0; VALUE_BYTES][context.cluster.value_size.of(key).min(VALUE_BYTES)..];
                out.send_parts(from, &reply, &[&epoch, zeros], &[key]);
            }
            wire::WRITE => {
                let version = netlr_kit::version(context.view.epoch, request_number);
                self.applied += u64::from(self.versions.merge(key, version, body, out) < version);
                let vote = Vote {
                    request_number,
                    write_number: request_number,
                };
                out.send(from, &vote.over(&header.with_op(wire::WRITE_REPLY)), &[]);
            }
            _ => {}
        }
    }

    fn is_settled(&self, _: &ReplicaContext) -> bool {
        self.is_whole
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("writes_applied", self.applied)]
    }
}

impl StateTransfer for Voter {
    fn versions(&self) -> &KeyVersions {
        &self.versions
    }

    /// After a restart it copies from enough members to meet every majority.
    fn sources(&self, context: &ReplicaContext) -> Vec<NodeId> {
        let cluster = &context.cluster;
        let needed = usize::from(cluster.group_size() - cluster.majority() + 1);
        let others = context
            .members()
            .into_iter()
            .filter(|member| *member != context.index);
        let sources: Vec<NodeId> = others
            .take(needed)
            .map(|member| cluster.replica(member))
            .collect();
        if self.is_whole || sources.len() < needed {
            Vec::new()
        } else {
            sources
        }
    }

    fn offer(&self, _: &ReplicaContext, _: NodeId) -> Vec<Key> {
        self.versions().keys()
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

    fn on_transfer_done(&mut self, _: &ReplicaContext, _: &mut Effects) {
        self.is_whole = true;
    }
}
