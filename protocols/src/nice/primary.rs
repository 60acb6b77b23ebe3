//! The puts that a node leads in one view.
//!
//! With two phases, a key commits one put at a time, until every holder has it. So a secondary that outlives the
//! primary has at most one put of a key that a get may have seen. All puts that have waited meanwhile go with the
//! last of them, which overwrites the others before any get can see them.

use std::collections::{BTreeMap, BTreeSet};

use super::ring::{VirtualRing, partition};
use super::shelf::Shelf;
use super::{ABORT, COMMIT, PREPARE, PREPARED, Replication};
use crate::ledger::{self, Version};
use crate::link::WINDOW;
use crate::membership::{Seat, transfer};
use crate::wire::{self, Header};
use crate::{Effects, Key, Nanos};

type Id = (u16, u32);

fn id(header: &Header) -> Id {
    (header.client.get(), header.request.get())
}

/// As its client has stamped it.
pub(super) fn quorum_version(header: &Header) -> Version {
    ledger::version(header.slot.get(), header.seq.get())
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
pub(super) struct Context<'a> {
    pub now: Nanos,
    pub seat: &'a Seat,
    pub shelf: &'a mut Shelf,
    pub out: &'a mut Effects,
}

impl Context<'_> {
    fn secondaries(&self, key: Key) -> u32 {
        self.shelf
            .of(self.seat, key)
            .holders
            .secondaries()
            .iter()
            .map(|node| 1 << node)
            .sum()
    }

    fn store(&mut self, put: &Put, version: Version) {
        self.shelf.ledger.merge(
            put.header.key.get(),
            version,
            put.value.as_deref().unwrap_or_default(),
            self.out,
        );
    }

    fn version(&self, put: &Put) -> Version {
        ledger::version(self.seat.view.number, put.number)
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
    pub fn admit(&mut self, cx: &Context<'_>, header: &Header) {
        if self.puts.len() < WINDOW as usize {
            let silent = cx.secondaries(header.key.get());
            let now = cx.now;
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

    pub fn value(&mut self, cx: &mut Context<'_>, header: &Header, value: &[u8]) {
        let Some(mut put) = self.puts.remove(&id(header)) else {
            return;
        };
        if put.value.is_some() {
            return self.keep(put);
        }
        put.value = Some(value.into());
        match self.replication {
            Replication::TwoPhase => {}
            Replication::PrimaryOnly => self.number(cx, &mut put),
            Replication::Quorum(_) => cx.store(&put, quorum_version(header)),
        }
        if !self.multicasts {
            self.ask(cx, &mut put);
        }
        self.advance(cx, put);
    }

    /// A secondary's answer to either phase.
    pub fn answered(&mut self, cx: &mut Context<'_>, secondary: u16, header: &Header) {
        let stage = if header.op == PREPARED {
            Stage::Preparing
        } else {
            Stage::Committing
        };
        match self.puts.remove(&id(header)) {
            Some(mut put) if put.stage == stage => {
                put.silent &= !(1 << secondary);
                self.advance(cx, put);
            }
            Some(put) => self.keep(put),
            None if stage == Stage::Preparing && self.replication == Replication::TwoPhase => {
                cx.out.send(
                    cx.seat.cluster.replica(secondary),
                    &header.with_op(ABORT),
                    &[],
                );
            }
            None => {}
        }
    }

    /// Asks the silent again, and gives up a put that has no number when its client has.
    pub fn sweep(&mut self, cx: &mut Context<'_>) {
        let patience = transfer::patience(&cx.seat.cluster);
        let timeout = cx.seat.cluster.timeout;
        for mut put in std::mem::take(&mut self.puts).into_values() {
            if put.stage == Stage::Preparing && put.number == 0 && cx.now >= put.started + timeout {
                continue;
            }
            if cx.now >= put.asked + patience && put.value.is_some() {
                self.ask(cx, &mut put);
            }
            self.keep(put);
        }
    }

    fn keep(&mut self, put: Put) {
        self.puts.insert(id(&put.header), put);
    }

    fn number(&mut self, cx: &Context<'_>, put: &mut Put) {
        self.last_number += 1;
        put.number = self.last_number;
        self.open.insert((
            partition(&cx.seat.cluster, put.header.key.get()),
            put.number,
        ));
    }

    /// Every holder has applied the puts of the key's partition up to this number.
    fn stable(&self, cx: &Context<'_>, key: Key) -> u32 {
        let partition = partition(&cx.seat.cluster, key);
        self.open
            .range((partition, 0)..(partition + 1, 0))
            .next()
            .map_or(self.last_number, |(_, first)| first - 1)
    }

    fn message(&self, cx: &Context<'_>, put: &Put) -> Header {
        let op = if put.stage == Stage::Preparing {
            PREPARE
        } else {
            COMMIT
        };
        match self.replication {
            Replication::Quorum(_) => put.header.with_op(op),
            _ => Header {
                op,
                seq: put.number.into(),
                slot: self.stable(cx, put.header.key.get()).into(),
                ..put.header
            },
        }
    }

    fn ask(&self, cx: &mut Context<'_>, put: &mut Put) {
        let header = self.message(cx, put);
        let value = put
            .value
            .as_deref()
            .filter(|_| put.stage == Stage::Preparing)
            .unwrap_or_default();
        for node in (0..cx.seat.cluster.replicas).filter(|node| put.silent >> node & 1 == 1) {
            cx.out.send(cx.seat.cluster.replica(node), &header, value);
        }
        put.asked = cx.now;
    }

    fn advance(&mut self, cx: &mut Context<'_>, mut put: Put) {
        let key = put.header.key.get();
        let has_enough = match self.replication {
            Replication::Quorum(size) => {
                (cx.secondaries(key) & !put.silent).count_ones() + 1 >= size.into()
            }
            _ => false,
        };
        if put.value.is_none() || put.silent != 0 && !has_enough {
            self.keep(put);
        } else if self.replication != Replication::TwoPhase || put.stage == Stage::Committing {
            self.finish(cx, &put);
        } else if let Some(queue) = self.queues.get_mut(&key) {
            put.stage = Stage::Queued;
            queue.push(id(&put.header));
            self.keep(put);
        } else {
            self.commit(cx, put, true);
        }
    }

    fn commit(&mut self, cx: &mut Context<'_>, mut put: Put, is_last: bool) {
        let key = put.header.key.get();
        put.stage = Stage::Committing;
        put.silent = cx.secondaries(key);
        put.asked = cx.now;
        if is_last {
            self.queues.insert(key, Vec::new());
            self.number(cx, &mut put);
            cx.store(&put, cx.version(&put));
        }
        if self.multicasts && put.silent != 0 {
            cx.out.send(
                VirtualRing::Multicast.node_for(&cx.seat.cluster, key),
                &self.message(cx, &put),
                &[],
            );
        } else {
            self.ask(cx, &mut put);
        }
        self.advance(cx, put);
    }

    fn finish(&mut self, cx: &mut Context<'_>, put: &Put) {
        let key = put.header.key.get();
        if self.replication == Replication::PrimaryOnly {
            cx.store(put, cx.version(put));
        }
        cx.out.send(
            put.header.requester(),
            &put.header.with_op(wire::WRITE_REPLY),
            &[],
        );
        if self
            .open
            .remove(&(partition(&cx.seat.cluster, key), put.number))
        {
            cx.shelf.note_stable(cx.seat, key, self.stable(cx, key));
            let queue = self.queues.remove(&key).unwrap_or_default();
            let queued: Vec<Put> = queue
                .iter()
                .rev()
                .filter_map(|id| self.puts.remove(id))
                .collect();
            queued
                .into_iter()
                .enumerate()
                .for_each(|(place, put)| self.commit(cx, put, place == 0));
        }
    }
}
