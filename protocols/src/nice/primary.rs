//! The puts that a node leads as their primary, in one view.
//!
//! With two-phase commit, a key commits one put at a time, and the next waits until every holder
//! has that one. So a secondary that outlives the primary has at most one put of a key that a get
//! may have seen. All puts that have queued meanwhile commit together with the last of them, which
//! overwrites the others before any get can see them.

use std::collections::{BTreeMap, BTreeSet};

use netlr_api::wire::Header;
use netlr_api::{Effects, Key, Nanos};
use netlr_kit::{ReplicaContext, Version, transfer};

use super::messages::{Abort, Commit, Numbering, Prepare, Prepared, quorum_version};
use super::options::Replication;
use super::partitions::Partitions;
use super::ring::{VirtualRing, partition};
use crate::link::WINDOW;

/// A put's client and request id.
type PutId = (u16, u32);

fn put_id(header: &Header) -> PutId {
    (header.client.get(), header.request.get())
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Preparing,
    /// Another put of its key is committing.
    Queued,
    Committing,
}

struct Put {
    header: Header,
    /// The value, or `None` while the put has reached only secondaries.
    value: Option<Box<[u8]>>,
    stage: Stage,
    /// The put's number among this node's puts of this view, or 0 if it has none.
    number: u32,
    /// The secondaries that have yet to answer in this stage, a bit for each.
    awaited: u32,
    started: Nanos,
    last_sent: Nanos,
}

pub(super) struct Primary {
    replication: Replication,
    /// Whether the switch copies the primary's messages to the secondaries, as in NICE.
    multicasts: bool,
    puts: BTreeMap<PutId, Put>,
    /// The keys that are committing, each with the puts that are queued.
    queues: BTreeMap<Key, Vec<PutId>>,
    last_number: u32,
    /// The numbers that some holder may lack, by partition.
    unstable: BTreeSet<(usize, u32)>,
}

/// The parts of a node that the handling of one event needs.
pub(super) struct NodeContext<'a> {
    pub now: Nanos,
    pub context: &'a ReplicaContext,
    pub partitions: &'a mut Partitions,
    pub out: &'a mut Effects,
}

impl NodeContext<'_> {
    /// Returns the secondaries of a key, a bit for each.
    fn secondaries(&self, key: Key) -> u32 {
        self.partitions
            .of(self.context, key)
            .holders
            .secondaries()
            .iter()
            .map(|node| 1 << node)
            .sum()
    }

    fn store(&mut self, put: &Put, version: Version) {
        self.partitions.versions.merge(
            put.header.key.get(),
            version,
            put.value.as_deref().unwrap_or_default(),
            self.out,
        );
    }

    fn version(&self, put: &Put) -> Version {
        netlr_kit::version(self.context.view.number, put.number)
    }
}

impl Primary {
    pub fn new(replication: Replication, multicasts: bool) -> Self {
        Self {
            replication,
            multicasts,
            puts: BTreeMap::new(),
            queues: BTreeMap::new(),
            last_number: 0,
            unstable: BTreeSet::new(),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.puts.is_empty()
    }

    /// Starts to track a put, when its value or a secondary's `Prepared` first arrives.
    pub fn admit(&mut self, node: &NodeContext<'_>, header: &Header) {
        if self.puts.len() < WINDOW as usize {
            let awaited = node.secondaries(header.key.get());
            let now = node.now;
            let put = Put {
                header: *header,
                value: None,
                stage: Stage::Preparing,
                number: 0,
                awaited,
                started: now,
                last_sent: now,
            };
            self.puts.insert(put_id(header), put);
        }
    }

    /// Handles the client's copy of a put, which has its value.
    pub fn on_value(&mut self, node: &mut NodeContext<'_>, header: &Header, value: &[u8]) {
        let Some(mut put) = self.puts.remove(&put_id(header)) else {
            return;
        };
        if put.value.is_some() {
            return self.put_back(put);
        }
        put.value = Some(value.into());
        match self.replication {
            Replication::TwoPhase => {}
            Replication::PrimaryOnly => self.assign_number(node, &mut put),
            Replication::Quorum(_) => node.store(&put, quorum_version(header)),
        }
        if !self.multicasts {
            self.send_to_awaited(node, &mut put);
        }
        self.advance(node, put);
    }

    /// Handles a secondary's answer to either phase.
    pub fn on_secondary_answer(
        &mut self,
        node: &mut NodeContext<'_>,
        secondary: u16,
        header: &Header,
    ) {
        let stage = if header.op == Prepared::OP {
            Stage::Preparing
        } else {
            Stage::Committing
        };
        match self.puts.remove(&put_id(header)) {
            Some(mut put) if put.stage == stage => {
                put.awaited &= !(1 << secondary);
                self.advance(node, put);
            }
            Some(put) => self.put_back(put),
            None if stage == Stage::Preparing && self.replication == Replication::TwoPhase => {
                node.out.send(
                    node.context.cluster.replica(secondary),
                    &Abort {}.over(header),
                    &[],
                );
            }
            None => {}
        }
    }

    /// Resends to the secondaries that have not answered. Drops a put that still has no number when
    /// its client has timed out.
    pub fn retry(&mut self, node: &mut NodeContext<'_>) {
        let retry_interval = transfer::retry_interval(&node.context.cluster);
        let timeout = node.context.cluster.timeout;
        for mut put in std::mem::take(&mut self.puts).into_values() {
            if put.stage == Stage::Preparing && put.number == 0 && node.now >= put.started + timeout
            {
                continue;
            }
            if node.now >= put.last_sent + retry_interval && put.value.is_some() {
                self.send_to_awaited(node, &mut put);
            }
            self.put_back(put);
        }
    }

    fn put_back(&mut self, put: Put) {
        self.puts.insert(put_id(&put.header), put);
    }

    fn assign_number(&mut self, node: &NodeContext<'_>, put: &mut Put) {
        self.last_number += 1;
        put.number = self.last_number;
        self.unstable.insert((
            partition(&node.context.cluster, put.header.key.get()),
            put.number,
        ));
    }

    /// Returns the number up to which every holder has applied the puts of the key's partition.
    fn stable(&self, node: &NodeContext<'_>, key: Key) -> u32 {
        let partition = partition(&node.context.cluster, key);
        self.unstable
            .range((partition, 0)..(partition + 1, 0))
            .next()
            .map_or(self.last_number, |(_, first)| first - 1)
    }

    fn phase_header(&self, node: &NodeContext<'_>, put: &Put) -> Header {
        let header = match put.stage {
            Stage::Preparing => Prepare {}.over(&put.header),
            _ => Commit {}.over(&put.header),
        };
        if let Replication::Quorum(_) = self.replication {
            return header;
        }
        let stable = self.stable(node, put.header.key.get());
        Numbering {
            number: put.number,
            stable,
        }
        .over(&header)
    }

    fn send_to_awaited(&self, node: &mut NodeContext<'_>, put: &mut Put) {
        let header = self.phase_header(node, put);
        let value: &[u8] = match &put.value {
            Some(value) if put.stage == Stage::Preparing => value,
            _ => &[],
        };
        let cluster = &node.context.cluster;
        for secondary in (0..cluster.replicas).filter(|index| put.awaited >> index & 1 == 1) {
            node.out.send(cluster.replica(secondary), &header, value);
        }
        put.last_sent = node.now;
    }

    /// Takes a put to its next stage, if it has its value and enough answers.
    fn advance(&mut self, node: &mut NodeContext<'_>, mut put: Put) {
        let key = put.header.key.get();
        let has_quorum = match self.replication {
            Replication::Quorum(size) => {
                let answered = node.secondaries(key) & !put.awaited;
                // The primary's own copy counts too.
                answered.count_ones() + 1 >= size.into()
            }
            _ => false,
        };
        let has_enough_answers = put.awaited == 0 || has_quorum;
        if put.value.is_none() || !has_enough_answers {
            self.put_back(put);
        } else if self.replication != Replication::TwoPhase || put.stage == Stage::Committing {
            self.finish(node, &put);
        } else if let Some(queue) = self.queues.get_mut(&key) {
            put.stage = Stage::Queued;
            queue.push(put_id(&put.header));
            self.put_back(put);
        } else {
            self.commit(node, put, true);
        }
    }

    /// Begins a put's second phase. Of puts that commit together, only the last is numbered and
    /// stored.
    fn commit(&mut self, node: &mut NodeContext<'_>, mut put: Put, is_last: bool) {
        let key = put.header.key.get();
        put.stage = Stage::Committing;
        put.awaited = node.secondaries(key);
        put.last_sent = node.now;
        if is_last {
            self.queues.insert(key, Vec::new());
            self.assign_number(node, &mut put);
            node.store(&put, node.version(&put));
        }
        if self.multicasts && put.awaited != 0 {
            node.out.send(
                VirtualRing::Multicast.node_for(&node.context.cluster, key),
                &self.phase_header(node, &put),
                &[],
            );
        } else {
            self.send_to_awaited(node, &mut put);
        }
        self.advance(node, put);
    }

    /// Answers a put's client, and commits the puts that have queued behind it.
    fn finish(&mut self, node: &mut NodeContext<'_>, put: &Put) {
        let key = put.header.key.get();
        if self.replication == Replication::PrimaryOnly {
            node.store(put, node.version(put));
        }
        node.out.answer_write(&put.header);
        let partition = partition(&node.context.cluster, key);
        if self.unstable.remove(&(partition, put.number)) {
            node.partitions
                .note_stable(node.context, key, self.stable(node, key));
            let queue = self.queues.remove(&key).unwrap_or_default();
            let queued: Vec<Put> = queue
                .iter()
                .rev()
                .filter_map(|id| self.puts.remove(id))
                .collect();
            // The queue is reversed, so the last put comes first.
            for (place, put) in queued.into_iter().enumerate() {
                self.commit(node, put, place == 0);
            }
        }
    }
}
