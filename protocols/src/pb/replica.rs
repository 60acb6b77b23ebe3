//! A replica in either part, and the change of primary.
//!
//! A backup applies a write when it arrives, and the primary when it commits. So when a primary fails,
//! the backups may differ in its last writes. Each then copies those keys from all the others. The new
//! primary's first write is one of nothing, which commits once all have done so, and it serves from then.

use std::collections::BTreeSet;

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId};
use netlr_kit::{
    CopiedKey, DuplicateFilter, KeyVersions, Replica, ReplicaContext, StateTransfer, Version,
};

use super::backup::Backup;
use super::primary::Primary;
use crate::link::{Ack, Forward, Peer, Probe, Status, Write};
use crate::ordered::{CommittedState, OrdersWrites, PassedRead, Reads, ServesReads};

enum Part {
    Primary(Primary),
    Backup(Backup),
}

pub(crate) struct PrimaryBackup {
    part: Part,
    versions: KeyVersions,
    duplicates: DuplicateFilter,
    reads: Reads,
    /// Whether it has yet to copy from the others, since the primary changed.
    must_copy: bool,
    /// The keys in which the members may differ. None once they are known to agree.
    doubtful: Option<BTreeSet<Key>>,
    is_joining: bool,
    version: Version,
    writes: u64,
    resent: u64,
}

/// None for the primary itself.
fn primary_of(context: &ReplicaContext) -> Option<Peer> {
    let members = context.view.members(context.group);
    members
        .first()
        .filter(|first| **first != context.index)
        .map(|first| Peer::new(context, *first))
}

impl Part {
    fn new(context: &ReplicaContext, is_level: bool) -> Self {
        primary_of(context).map_or(Part::Primary(Primary::default()), |peer| {
            Part::Backup(Backup::new(peer, is_level))
        })
    }
}

impl PrimaryBackup {
    /// A primary stays one for as long as it is in the view.
    fn has_lost_its_primary(&self, context: &ReplicaContext) -> bool {
        matches!(&self.part, Part::Backup(backup) if Some(backup.primary()) != primary_of(context))
    }

    fn is_serving(&self) -> bool {
        matches!(self.part, Part::Primary(_)) && self.doubtful.is_none()
    }

    fn commit(&mut self, out: &mut Effects) {
        let (Part::Primary(primary), false) = (&mut self.part, self.must_copy) else {
            return;
        };
        while let Some(Write {
            header,
            stamp,
            value,
        }) = primary.commit()
        {
            if self.doubtful.take().is_some() {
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

    fn follow(&mut self, message: Message<'_>, out: &mut Effects) {
        let Part::Backup(backup) = &mut self.part else {
            return;
        };
        backup.update(message, out, |header, stamp, value, out| {
            self.version = self.version.max(stamp.version.get());
            if stamp.reply == wire::WRITE_REPLY {
                self.versions
                    .merge(header.key.get(), stamp.version.get(), value, out);
                self.writes += 1;
            }
        });
        if backup.committed > 0 {
            self.doubtful = None;
        }
    }
}

impl OrdersWrites for PrimaryBackup {
    fn takes<'a>(&self, context: &ReplicaContext, write: Message<'a>) -> Option<&'a [u8]> {
        (self.is_serving() && write.header.term == context.term).then_some(write.body)
    }

    fn admit(&mut self, header: &Header) -> bool {
        self.duplicates.admit(header)
    }

    fn is_full(&self) -> bool {
        matches!(&self.part, Part::Primary(primary) if primary.is_full())
    }

    fn last_version(&self) -> Version {
        self.version
    }

    fn start(
        &mut self,
        now: Nanos,
        _: &ReplicaContext,
        (reply, version): (Header, Version),
        value: &[u8],
        out: &mut Effects,
    ) {
        if let Part::Primary(primary) = &mut self.part {
            self.version = version;
            let (header, stamp) = Write::open(reply, version);
            primary.append(
                now,
                Write {
                    header,
                    stamp,
                    value: value.into(),
                },
                out,
            );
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
        self.reads.take(self.is_serving(), context, header, out);
    }
}

impl Replica for PrimaryBackup {
    fn new(context: &ReplicaContext) -> Self {
        Self {
            part: Part::new(context, true),
            versions: KeyVersions::default(),
            duplicates: DuplicateFilter::default(),
            reads: Reads::default(),
            must_copy: false,
            doubtful: None,
            is_joining: context.is_joining(),
            version: 0,
            writes: 0,
            resent: 0,
        }
    }

    fn on_view_change(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        let is_new = self.has_lost_its_primary(context);
        if let (true, Part::Backup(backup)) = (is_new, &self.part) {
            self.doubtful
                .get_or_insert_default()
                .extend(backup.open_keys());
            self.part = Part::new(context, false);
            self.must_copy = true;
        }
        self.is_joining = context.is_joining();
        self.reads.server = primary_of(context).map(|peer| peer.node);
        if let Part::Primary(primary) = &mut self.part {
            let others = context.peers().into_iter();
            primary.link(
                now,
                &context.cluster,
                &others
                    .map(|other| Peer::new(context, other))
                    .collect::<Vec<_>>(),
                out,
            );
        }
        if is_new {
            self.start(now, context, (Header::default(), self.version), &[], out);
        }
        self.must_copy &= !self.sources(context).is_empty();
        self.commit(out);
        self.reads.serve_early(self.is_serving(), context, out);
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
        match (header.op, &mut self.part) {
            (wire::READ | PassedRead::OP, _) => self.read(now, context, header, out),
            (wire::WRITE, _) => self.write(now, context, message, out),
            (Forward::OP, _) => self.follow(message, out),
            (Probe::OP, Part::Backup(backup)) => backup.on_probe(from, Probe::read(header), out),
            (Ack::OP | Status::OP, Part::Primary(primary)) => {
                self.resent += primary.on_status(message, out);
                self.commit(out);
                self.reads.serve_early(self.is_serving(), context, out);
            }
            _ => {}
        }
    }

    fn on_tick(&mut self, now: Nanos, _: &ReplicaContext, out: &mut Effects) {
        if let Part::Primary(primary) = &mut self.part {
            primary.probe(now, out);
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        if let Part::Primary(primary) = &self.part {
            primary.next_probe()
        } else {
            None
        }
    }

    fn is_settled(&self, _: &ReplicaContext) -> bool {
        matches!(self.part, Part::Backup(_)) || self.is_serving()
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

    /// A replica joins only when the members agree, so a view has one kind of copy or the other.
    fn offer(&self, context: &ReplicaContext, _: NodeId) -> Vec<Key> {
        let joining_group = context
            .view
            .joiner
            .map(|joiner| context.cluster.group_of(joiner));
        if joining_group == Some(context.group) {
            self.versions.keys()
        } else {
            self.doubtful.iter().flatten().copied().collect()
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
        if let Some(doubtful) = &mut self.doubtful {
            doubtful.insert(copy.key);
        }
    }

    fn on_transfer_done(&mut self, context: &ReplicaContext, out: &mut Effects) {
        self.must_copy = false;
        if let Part::Backup(backup) = &mut self.part {
            backup.is_level = true;
            backup.send_status(&[], out);
        }
        self.commit(out);
        self.reads.serve_early(self.is_serving(), context, out);
    }
}
