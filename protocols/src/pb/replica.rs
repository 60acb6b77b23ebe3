//! A replica, which is the primary or a backup, and the change of primary.
//!
//! A backup applies a write when it arrives, and the primary applies it when it commits. So when a
//! primary fails, the backups may differ in its last writes. Each backup then copies the keys of
//! those writes from all the others. The new primary starts with an empty write, which commits only
//! when all backups have copied. The primary serves from then on.

use std::collections::BTreeSet;

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId};
use netlr_kit::{
    CopiedKey, DuplicateFilter, KeyVersions, Replica, ReplicaContext, StateTransfer, Version,
};

use super::backup::Backup;
use super::primary::Primary;
use crate::link::{Ack, Forward, Peer, Probe, Status, Write};
use crate::ordered::{CommittedState, OrdersWrites, PassedRead, ReadRouter, ServesReads};

enum Role {
    Primary(Primary),
    Backup(Backup),
}

pub(crate) struct PrimaryBackup {
    role: Role,
    versions: KeyVersions,
    duplicates: DuplicateFilter,
    reads: ReadRouter,
    /// Whether the primary has changed, and this replica has yet to copy from the other members.
    must_copy: bool,
    /// The keys in which the members may differ, or `None` once they are known to agree.
    unreconciled_keys: Option<BTreeSet<Key>>,
    is_joining: bool,
    version: Version,
    writes: u64,
    resent: u64,
}

/// Returns the view's primary, or `None` at the primary itself.
fn primary_of(context: &ReplicaContext) -> Option<Peer> {
    let members = context.view.members(context.group);
    members
        .first()
        .filter(|first| **first != context.index)
        .map(|first| Peer::new(context, *first))
}

impl Role {
    fn new(context: &ReplicaContext, is_in_sync: bool) -> Self {
        match primary_of(context) {
            Some(primary) => Role::Backup(Backup::new(primary, is_in_sync)),
            None => Role::Primary(Primary::default()),
        }
    }
}

impl PrimaryBackup {
    /// Whether this replica is a backup whose primary has changed. A primary keeps its role for as
    /// long as it is in the view.
    fn has_lost_its_primary(&self, context: &ReplicaContext) -> bool {
        matches!(&self.role, Role::Backup(backup) if Some(backup.primary()) != primary_of(context))
    }

    fn is_serving(&self) -> bool {
        matches!(self.role, Role::Primary(_)) && self.unreconciled_keys.is_none()
    }

    fn commit(&mut self, out: &mut Effects) {
        let Role::Primary(primary) = &mut self.role else {
            return;
        };
        if self.must_copy {
            return;
        }
        while let Some(Write {
            header,
            stamp,
            value,
        }) = primary.commit()
        {
            // A new primary's first write is the empty one, whose commit shows that all members
            // agree.
            if self.unreconciled_keys.take().is_some() {
                continue;
            }
            let reply = header.with_op(stamp.reply);
            if reply.op == wire::WRITE_REPLY {
                self.versions
                    .merge_and_answer(&reply, stamp.version.get(), &value, out);
                self.writes += 1;
            } else {
                out.send(reply.requester(), &reply, &[]);
            }
        }
    }

    fn on_forward(&mut self, message: Message<'_>, out: &mut Effects) {
        let Role::Backup(backup) = &mut self.role else {
            return;
        };
        backup.on_forward(message, out, |header, stamp, value, out| {
            self.version = self.version.max(stamp.version.get());
            if stamp.reply == wire::WRITE_REPLY {
                self.versions
                    .merge(header.key.get(), stamp.version.get(), value, out);
                self.writes += 1;
            }
        });
        if backup.committed > 0 {
            self.unreconciled_keys = None;
        }
    }
}

impl OrdersWrites for PrimaryBackup {
    fn value_to_order<'a>(&self, context: &ReplicaContext, write: Message<'a>) -> Option<&'a [u8]> {
        (self.is_serving() && write.header.term == context.term).then_some(write.body)
    }

    fn admit(&mut self, header: &Header) -> bool {
        self.duplicates.admit(header)
    }

    fn is_full(&self) -> bool {
        matches!(&self.role, Role::Primary(primary) if primary.is_full())
    }

    fn last_version(&self) -> Version {
        self.version
    }

    fn start_write(
        &mut self,
        now: Nanos,
        _: &ReplicaContext,
        reply: Header,
        version: Version,
        value: &[u8],
        out: &mut Effects,
    ) {
        if let Role::Primary(primary) = &mut self.role {
            self.version = version;
            let (header, stamp) = Write::header_and_stamp(reply, version);
            primary.append(now, Write::new(header, stamp, value), out);
            self.commit(out);
        }
    }
}

impl ServesReads for PrimaryBackup {
    fn committed_state(&self) -> CommittedState {
        if self.is_joining {
            CommittedState::Unknown
        } else {
            CommittedState::All
        }
    }

    fn read(&mut self, _: Nanos, context: &ReplicaContext, header: &Header, out: &mut Effects) {
        self.reads.on_read(self.is_serving(), context, header, out);
    }
}

impl Replica for PrimaryBackup {
    fn new(context: &ReplicaContext) -> Self {
        Self {
            role: Role::new(context, true),
            versions: KeyVersions::default(),
            duplicates: DuplicateFilter::default(),
            reads: ReadRouter::default(),
            must_copy: false,
            unreconciled_keys: None,
            is_joining: context.is_joining(),
            version: 0,
            writes: 0,
            resent: 0,
        }
    }

    fn on_view_change(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        let has_new_primary = self.has_lost_its_primary(context);
        if has_new_primary && let Role::Backup(backup) = &self.role {
            self.unreconciled_keys
                .get_or_insert_default()
                .extend(backup.uncommitted_keys());
            self.role = Role::new(context, false);
            self.must_copy = true;
        }
        self.is_joining = context.is_joining();
        self.reads.server = primary_of(context).map(|peer| peer.node);
        if let Role::Primary(primary) = &mut self.role {
            let peer = |other| Peer::new(context, other);
            let backups: Vec<Peer> = context.peers().into_iter().map(peer).collect();
            primary.set_backups(now, &context.cluster, &backups, out);
        }
        if has_new_primary {
            self.start_write(now, context, Header::default(), self.version, &[], out);
        }
        if self.sources(context).is_empty() {
            self.must_copy = false;
        }
        self.commit(out);
        self.reads.serve_waiting(self.is_serving(), out);
    }

    /// A link to a backup outlives a view, and has its own number. Any replica passes a read on to
    /// the primary, and the primary checks a write's term itself.
    fn accepts(&self, _: &ReplicaContext, _: &Header) -> bool {
        true
    }

    fn on_message(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        let Message { from, header, .. } = message;
        match (header.op, &mut self.role) {
            (wire::READ | PassedRead::OP, _) => self.read(now, context, header, out),
            (wire::WRITE, _) => self.write(now, context, message, out),
            (Forward::OP, _) => self.on_forward(message, out),
            (Probe::OP, Role::Backup(backup)) => backup.on_probe(from, Probe::read(header), out),
            (Ack::OP | Status::OP, Role::Primary(primary)) => {
                self.resent += primary.on_status(message, out);
                self.commit(out);
                self.reads.serve_waiting(self.is_serving(), out);
            }
            _ => {}
        }
    }

    fn on_tick(&mut self, now: Nanos, _: &ReplicaContext, out: &mut Effects) {
        if let Role::Primary(primary) = &mut self.role {
            primary.probe(now, out);
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        if let Role::Primary(primary) = &self.role {
            primary.next_probe()
        } else {
            None
        }
    }

    fn is_settled(&self, _: &ReplicaContext) -> bool {
        matches!(self.role, Role::Backup(_)) || self.is_serving()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("writes_applied", self.writes),
            ("writes_resent", self.resent),
        ]
    }
}

impl StateTransfer for PrimaryBackup {
    fn versions(&self) -> &KeyVersions {
        &self.versions
    }

    fn sources(&self, context: &ReplicaContext) -> Vec<NodeId> {
        let mut members = context.members();
        if context.is_joining() {
            // Only the primary knows where a joiner's link starts.
            members.truncate(1);
        } else if self.must_copy || self.has_lost_its_primary(context) {
            members.retain(|member| *member != context.index);
        } else {
            members.clear();
        }
        members
            .into_iter()
            .map(|member| context.cluster.replica(member))
            .collect()
    }

    /// Offers a joiner all keys, and a member only those in which the members may differ. A replica
    /// joins only when the members agree, so no view needs both.
    fn offer(&self, context: &ReplicaContext, _: NodeId) -> Vec<Key> {
        let joining_group = context
            .view
            .joiner
            .map(|joiner| context.cluster.group_of(joiner));
        if joining_group == Some(context.group) {
            self.versions.keys()
        } else {
            self.unreconciled_keys.iter().flatten().copied().collect()
        }
    }

    fn on_copied_key(
        &mut self,
        _: Nanos,
        _: &ReplicaContext,
        copy: CopiedKey<'_>,
        out: &mut Effects,
    ) {
        self.versions.merge(copy.key, copy.version, copy.value, out);
        self.version = self.version.max(copy.version);
        // If the key's source fails, the others may get it only from here.
        if let Some(unreconciled_keys) = &mut self.unreconciled_keys {
            unreconciled_keys.insert(copy.key);
        }
    }

    fn on_transfer_done(&mut self, _: &ReplicaContext, out: &mut Effects) {
        self.must_copy = false;
        if let Role::Backup(backup) = &mut self.role {
            backup.is_in_sync = true;
            backup.send_status(&[], out);
        }
        self.commit(out);
        self.reads.serve_waiting(self.is_serving(), out);
    }
}
