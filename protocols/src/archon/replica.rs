//! The replica, which keeps the write with the highest version and answers the coordinator.

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId, ProtocolOption};
use netlr_kit::{CopiedKey, KeyVersions, Membership, Replica, ReplicaContext, StateTransfer};

use super::messages::{VALUE_BYTES, Vote};

/// With this off, a replica that comes back empty answers reads at once, as in the paper.
pub(super) const CATCH_UP: ProtocolOption = ProtocolOption::flag("catch_up");

pub(super) struct QuorumReplica {
    versions: KeyVersions,
    /// Whether the replica answers reads. After a restart, it must first copy from a member of
    /// every majority.
    is_caught_up: bool,
    applied: u64,
}

impl Replica for QuorumReplica {
    const MEMBERSHIP: Membership = Membership::Fixed;

    fn new(context: &ReplicaContext) -> Self {
        Self {
            versions: KeyVersions::default(),
            is_caught_up: context.incarnation == 0 || !CATCH_UP.is_on(&context.cluster.options),
            applied: 0,
        }
    }

    /// A request carries the epoch and not the replica's term, because the coordinator also asks
    /// replicas that are out of the view.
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
            wire::READ if self.is_caught_up => {
                let version = self.versions.get(key);
                let vote = Vote {
                    request_number,
                    write_number: version as u32,
                };
                let reply = vote.over(&header.with_op(wire::READ_REPLY));
                let epoch = netlr_kit::epoch_of(version).to_be_bytes();
                let size = context.cluster.value_size.of(key);
                let zeros = &[0; VALUE_BYTES][size.min(VALUE_BYTES)..];
                out.send_parts(from, &reply, &[&epoch, zeros], &[key]);
            }
            wire::WRITE => {
                let version = netlr_kit::version(context.view.epoch, request_number);
                let previous = self.versions.merge(key, version, body, out);
                if previous < version {
                    self.applied += 1;
                }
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
        self.is_caught_up
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("writes_applied", self.applied)]
    }
}

impl StateTransfer for QuorumReplica {
    fn versions(&self) -> &KeyVersions {
        &self.versions
    }

    /// After a restart, the replica copies from enough members to overlap every majority.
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
        if self.is_caught_up || sources.len() < needed {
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
        self.is_caught_up = true;
    }
}
