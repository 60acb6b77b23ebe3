//! The puts that a node leads in one view.
//!
//! With two phases, a key commits one put at a time, until every holder has it. So a secondary that outlives the
//! primary has at most one put of a key that a get may have seen. All puts that have waited meanwhile go with the
//! last of them, which overwrites the others before any get can see them.

use std::collections::{BTreeMap, BTreeSet};

use netlr_api::wire::Header;
use netlr_api::{Effects, Key, Nanos};
use netlr_kit::{ReplicaContext, Version, transfer};

use super::Replication;
use super::messages::{Abort, Commit, Numbering, Prepare, Prepared, quorum_version};
use super::partitions::Partitions;
use super::ring::{VirtualRing, partition};
use crate::link::WINDOW;

type Id = (u16, u32);

fn id(header: &Header) -> Id {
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
    /// None while only the secondaries have it.
    value: Option<Box<[u8]>>,
    stage: Stage,
    /// Among this node's puts of this view, or 0 for none.
    number: u32,
    /// The secondaries that have yet to answer in this stage, a bit for each.
    silent: u32,
    started: Nanos,
    asked: Nanos,
}

pub(super) struct Primary {
    replication: Replication,
    multicasts: bool,
    puts: BTreeMap<Id, Put>,
    /// The keys that are committing, each with the puts that are queued.
    queues: BTreeMap<Key, Vec<Id>>,
    last_number: u32,
    /// The numbers that some holder may lack, by partition.
    open: BTreeSet<(usize, u32)>,
}

/// What a step needs of its node.
pub(super) struct Step<'a> {
    pub now: Nanos,
    pub context: &'a ReplicaContext,
    pub partitions: &'a mut Partitions,
    pub out: &'a mut Effects,
}

impl Step<'_> {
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
            open: BTreeSet::new(),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.puts.is_empty()
    }

    /// Makes room for a put at the first sign of it.
    pub fn admit(&mut self, step: &Step<'_>, header: &Header) {
        if self.puts.len() < WINDOW as usize {
            let silent = step.secondaries(header.key.get());
            let now = step.now;
            let put = Put {
                header: *header,
                value: None,
                stage: Stage::Preparing,
                number: 0,
                silent,
                started: now,
                asked: now,
            };
            self.puts.insert(id(header), put);
        }
    }

    pub fn value(&mut self, step: &mut Step<'_>, header: &Header, value: &[u8]) {
        let Some(mut put) = self.puts.remove(&id(header)) else {
            return;
        };
        if put.value.is_some() {
            return self.keep(put);
        }
        put.value = Some(value.into());
        match self.replication {
            Replication::TwoPhase => {}
            Replication::PrimaryOnly => self.number(step, &mut put),
            Replication::Quorum(_) => step.store(&put, quorum_version(header)),
        }
        if !self.multicasts {
            self.ask(step, &mut put);
        }
        self.advance(step, put);
    }

    /// A secondary's answer to either phase.
    pub fn answered(&mut self, step: &mut Step<'_>, secondary: u16, header: &Header) {
        let stage = if header.op == Prepared::OP {
            Stage::Preparing
        } else {
            Stage::Committing
        };
        match self.puts.remove(&id(header)) {
            Some(mut put) if put.stage == stage => {
                put.silent &= !(1 << secondary);
                self.advance(step, put);
            }
            Some(put) => self.keep(put),
            None if stage == Stage::Preparing && self.replication == Replication::TwoPhase => {
                step.out.send(
                    step.context.cluster.replica(secondary),
                    &Abort {}.over(header),
                    &[],
                );
            }
            None => {}
        }
    }

    /// Asks the silent again, and gives up a put that has no number when its client has.
    pub fn sweep(&mut self, step: &mut Step<'_>) {
        let retry_interval = transfer::retry_interval(&step.context.cluster);
        let timeout = step.context.cluster.timeout;
        for mut put in std::mem::take(&mut self.puts).into_values() {
            if put.stage == Stage::Preparing && put.number == 0 && step.now >= put.started + timeout
            {
                continue;
            }
            if step.now >= put.asked + retry_interval && put.value.is_some() {
                self.ask(step, &mut put);
            }
            self.keep(put);
        }
    }

    fn keep(&mut self, put: Put) {
        self.puts.insert(id(&put.header), put);
    }

    fn number(&mut self, step: &Step<'_>, put: &mut Put) {
        self.last_number += 1;
        put.number = self.last_number;
        self.open.insert((
            partition(&step.context.cluster, put.header.key.get()),
            put.number,
        ));
    }

    /// Every holder has applied the puts of the key's partition up to this number.
    fn stable(&self, step: &Step<'_>, key: Key) -> u32 {
        let partition = partition(&step.context.cluster, key);
        self.open
            .range((partition, 0)..(partition + 1, 0))
            .next()
            .map_or(self.last_number, |(_, first)| first - 1)
    }

    fn message(&self, step: &Step<'_>, put: &Put) -> Header {
        let header = match put.stage {
            Stage::Preparing => Prepare {}.over(&put.header),
            _ => Commit {}.over(&put.header),
        };
        if let Replication::Quorum(_) = self.replication {
            return header;
        }
        let stable = self.stable(step, put.header.key.get());
        Numbering {
            number: put.number,
            stable,
        }
        .over(&header)
    }

    fn ask(&self, step: &mut Step<'_>, put: &mut Put) {
        let header = self.message(step, put);
        let value = put
            .value
            .as_deref()
            .filter(|_| put.stage == Stage::Preparing)
            .unwrap_or_default();
        for node in (0..step.context.cluster.replicas).filter(|node| put.silent >> node & 1 == 1) {
            step.out
                .send(step.context.cluster.replica(node), &header, value);
        }
        put.asked = step.now;
    }

    fn advance(&mut self, step: &mut Step<'_>, mut put: Put) {
        let key = put.header.key.get();
        let has_enough = match self.replication {
            Replication::Quorum(size) => {
                (step.secondaries(key) & !put.silent).count_ones() + 1 >= size.into()
            }
            _ => false,
        };
        if put.value.is_none() || put.silent != 0 && !has_enough {
            self.keep(put);
        } else if self.replication != Replication::TwoPhase || put.stage == Stage::Committing {
            self.finish(step, &put);
        } else if let Some(queue) = self.queues.get_mut(&key) {
            put.stage = Stage::Queued;
            queue.push(id(&put.header));
            self.keep(put);
        } else {
            self.commit(step, put, true);
        }
    }

    fn commit(&mut self, step: &mut Step<'_>, mut put: Put, is_last: bool) {
        let key = put.header.key.get();
        put.stage = Stage::Committing;
        put.silent = step.secondaries(key);
        put.asked = step.now;
        if is_last {
            self.queues.insert(key, Vec::new());
            self.number(step, &mut put);
            step.store(&put, step.version(&put));
        }
        if self.multicasts && put.silent != 0 {
            step.out.send(
                VirtualRing::Multicast.node_for(&step.context.cluster, key),
                &self.message(step, &put),
                &[],
            );
        } else {
            self.ask(step, &mut put);
        }
        self.advance(step, put);
    }

    fn finish(&mut self, step: &mut Step<'_>, put: &Put) {
        let key = put.header.key.get();
        if self.replication == Replication::PrimaryOnly {
            step.store(put, step.version(put));
        }
        step.out.answer_write(&put.header);
        if self
            .open
            .remove(&(partition(&step.context.cluster, key), put.number))
        {
            step.partitions
                .note_stable(step.context, key, self.stable(step, key));
            let queue = self.queues.remove(&key).unwrap_or_default();
            let queued: Vec<Put> = queue
                .iter()
                .rev()
                .filter_map(|id| self.puts.remove(id))
                .collect();
            queued
                .into_iter()
                .enumerate()
                .for_each(|(place, put)| self.commit(step, put, place == 0));
        }
    }
}
