//! A replica keeps the write with the highest version, and answers whoever coordinates.

use super::{CATCH_UP, VALUE_BYTES};
use crate::membership::{Replica, ReplicaContext};
use crate::versions::{self, KeyVersions, Version};
use crate::wire::{self, Header};
use crate::{Effects, Key, Message, Nanos, NodeId};

pub(super) struct Voter {
    versions: KeyVersions,
    /// After a restart, it answers no read until it has copied from a member of every majority.
    is_whole: bool,
    applied: u64,
}

impl Replica for Voter {
    const NEEDS_LEASE: bool = false;
    const IS_FIXED: bool = true;

    fn new(context: &ReplicaContext) -> Self {
        Self {
            versions: KeyVersions::default(),
            is_whole: context.incarnation == 0 || !context.cluster.option(&CATCH_UP),
            applied: 0,
        }
    }

    /// A reply has the request's number in `slot`.
    #[inline]
    fn receive(
        &mut self,
        _: Nanos,
        context: &ReplicaContext,
        Message { from, header, body }: Message<'_>,
        out: &mut Effects,
    ) {
        let key = header.key.get();
        let reply = Header {
            slot: header.seq,
            ..*header
        };
        match header.op {
            _ if header.term != context.view.epoch => {}
            wire::READ if self.is_whole => {
                let version = self.versions.get(key);
                let zeros =
                    &[0; VALUE_BYTES][context.cluster.value_size.of(key).min(VALUE_BYTES)..];
                let reply = Header {
                    op: wire::READ_REPLY,
                    seq: (version as u32).into(),
                    ..reply
                };
                out.send_all(
                    from,
                    &reply,
                    &[&versions::epoch_of(version).to_be_bytes(), zeros],
                    &[key],
                );
            }
            wire::WRITE => {
                let version = versions::version(context.view.epoch, header.seq.get());
                self.applied += u64::from(self.versions.merge(key, version, body, out) < version);
                out.send(from, &reply.with_op(wire::WRITE_REPLY), &[]);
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
        let needed = usize::from(cluster.group_size() - cluster.majority() + 1);
        let others = view
            .members(*group)
            .into_iter()
            .filter(|other| other != index);
        let sources: Vec<NodeId> = others
            .take(needed)
            .map(|other| cluster.replica(other))
            .collect();
        if self.is_whole || sources.len() < needed {
            Vec::new()
        } else {
            sources
        }
    }

    fn on_transfer_done(&mut self, _: &ReplicaContext, _: &mut Effects) {
        self.is_whole = true;
    }

    fn is_settled(&self, _: &ReplicaContext) -> bool {
        self.is_whole
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("writes_applied", self.applied)]
    }
}
