//! A replica: the states of its keys, and the requests that wait for one to be valid.

use rustc_hash::FxHashMap;

use super::writes::{ClientWrite, Writes, each};
use super::{ACK, ECHO, INV, PROBE, VAL};
use crate::duplicate_filter::DuplicateFilter;
use crate::membership::{Replica, ReplicaContext};
use crate::versions::{KeyVersions, Version};
use crate::wire::{self, Header};
use crate::{Effects, Key, Message, Nanos, Role};

const PROBES_PER_TIMEOUT: Nanos = 10;

/// A key's version in the ledger is its timestamp, plus this once it is valid.
const VALID: Version = 1;

/// A count, then the coordinator's life and index, which break ties.
fn next_timestamp(last: Version, context: &ReplicaContext) -> Version {
    let coordinator = context.view.since(context.index) << 5 | u32::from(context.index);
    ((last >> 32) + 1) << 32 | Version::from(coordinator << 1)
}

fn split_timestamp(body: &[u8]) -> Option<(Version, &[u8])> {
    body.split_first_chunk()
        .map(|(timestamp, rest)| (Version::from_be_bytes(*timestamp), rest))
}

/// The write that made a key invalid.
#[derive(Clone, Copy, Default)]
struct Origin {
    replica: u16,
    since: u32,
    write: u32,
}

#[derive(Default)]
struct Invalid {
    origin: Origin,
    reads: Vec<Header>,
    writes: Vec<(Header, Box<[u8]>)>,
}

#[derive(Default)]
struct Counts {
    applied: u64,
    reads_stalled: u64,
    writes_stalled: u64,
    replays: u64,
    dropped: u64,
}

#[derive(Default)]
pub(super) struct Hermes {
    versions: KeyVersions,
    duplicates: DuplicateFilter,
    invalid: FxHashMap<Key, Invalid>,
    /// How many requests wait in `invalid`.
    stalled: usize,
    writes: Writes,
    next_probe: Option<Nanos>,
    counts: Counts,
}

impl Hermes {
    fn request(
        &mut self,
        context: &ReplicaContext,
        header: &Header,
        value: &[u8],
        out: &mut Effects,
    ) {
        let reads = header.op == wire::READ;
        match self.invalid.get_mut(&header.key.get()) {
            None if reads => out.send_stored(header.requester(), &header.with_op(wire::READ_REPLY)),
            None => {
                let follows = self.versions.get(header.key.get()) & !VALID;
                self.write(
                    context,
                    ClientWrite {
                        header: *header,
                        value: value.into(),
                        follows,
                    },
                    out,
                );
            }
            Some(_) if self.stalled >= context.cluster.queue => self.counts.dropped += 1,
            Some(invalid) if reads => {
                invalid.reads.push(*header);
                self.stalled += 1;
                self.counts.reads_stalled += 1;
            }
            Some(invalid) => {
                invalid.writes.push((*header, value.into()));
                self.stalled += 1;
                self.counts.writes_stalled += 1;
            }
        }
    }

    fn write(&mut self, context: &ReplicaContext, asked: ClientWrite, out: &mut Effects) {
        let key = asked.header.key.get();
        let timestamp = next_timestamp(self.versions.get(key), context);
        self.versions.merge(key, timestamp, &asked.value, out);
        self.counts.applied += 1;
        self.coordinate(context, (key, timestamp), Some(asked), out);
    }

    fn replay(&mut self, context: &ReplicaContext, key: Key, out: &mut Effects) {
        self.counts.replays += 1;
        self.coordinate(context, (key, self.versions.get(key)), None, out);
    }

    fn coordinate(
        &mut self,
        context: &ReplicaContext,
        (key, timestamp): (Key, Version),
        request: Option<ClientWrite>,
        out: &mut Effects,
    ) {
        let write = self.writes.begin(context, (key, timestamp), request, out);
        self.invalidate(
            context,
            key,
            Origin {
                replica: context.index,
                since: context.view.since(context.index),
                write,
            },
        );
        // With no other replica, that was all.
        self.acknowledged(context, write, 0, out);
    }

    fn invalidate(&mut self, context: &ReplicaContext, key: Key, origin: Origin) {
        let earlier = std::mem::replace(&mut self.invalid.entry(key).or_default().origin, origin);
        self.end_replay(context, earlier);
    }

    fn end_replay(&mut self, context: &ReplicaContext, origin: Origin) {
        if origin.replica == context.index && origin.since != 0 {
            self.writes.drop_replay(origin.write);
        }
    }

    fn acknowledged(&mut self, context: &ReplicaContext, write: u32, by: u32, out: &mut Effects) {
        let Some(write) = self.writes.acknowledged(write, by) else {
            return;
        };
        if let Some(ClientWrite { header, .. }) = write.request {
            out.send(header.requester(), &header.with_op(wire::WRITE_REPLY), &[]);
        }
        // A write that a newer one has replaced needs no VAL: the newer one's will come.
        if self.versions.get(write.key) & !VALID == write.timestamp {
            let header = Header {
                key: write.key.into(),
                ..Header::new(VAL)
            };
            for peer in each(self.writes.peers) {
                out.send(
                    context.cluster.replica(peer),
                    &header,
                    &write.timestamp.to_be_bytes(),
                );
            }
            self.validate(context, write.key, out);
        }
    }

    /// Serves the reads that waited, and then starts all writes that did. One at a time, they would
    /// bound a key to one write for each round trip.
    fn validate(&mut self, context: &ReplicaContext, key: Key, out: &mut Effects) {
        let Some(Invalid {
            origin,
            reads,
            writes,
        }) = self.invalid.remove(&key)
        else {
            return;
        };
        self.end_replay(context, origin);
        let follows = self.versions.get(key);
        self.versions.set(key, follows | VALID);
        self.stalled -= reads.len() + writes.len();
        reads
            .iter()
            .for_each(|read| out.send_stored(read.requester(), &read.with_op(wire::READ_REPLY)));
        writes.into_iter().for_each(|(header, value)| {
            self.write(
                context,
                ClientWrite {
                    header,
                    value,
                    follows,
                },
                out,
            )
        });
    }

    fn invalid_keys(&self, wanted: impl Fn(&Origin) -> bool) -> Vec<Key> {
        self.invalid
            .iter()
            .filter(|(_, invalid)| wanted(&invalid.origin))
            .map(|(key, _)| *key)
            .collect()
    }

    fn on_peer_message(
        &mut self,
        context: &ReplicaContext,
        peer: u16,
        Message { from, header, body }: Message<'_>,
        out: &mut Effects,
    ) {
        let key = header.key.get();
        match (header.op, split_timestamp(body)) {
            (VAL, Some((timestamp, _))) if self.versions.get(key) == timestamp => {
                self.validate(context, key, out)
            }
            // A coordinator with an older view would not wait for a replica that has joined since.
            _ if header.term != context.view.number => {}
            (INV, Some((timestamp, rest)))
                if let Some((follows, value)) = split_timestamp(rest) =>
            {
                // It may have overtaken that VAL, and a hot key's could do so for ever.
                if self.versions.get(key) == follows {
                    self.validate(context, key, out);
                }
                if self.versions.merge(key, timestamp, value, out) < timestamp {
                    self.counts.applied += 1;
                    self.invalidate(
                        context,
                        key,
                        Origin {
                            replica: peer,
                            since: context.view.since(peer),
                            write: header.seq.get(),
                        },
                    );
                }
                out.send(from, &header.with_op(ACK), &[]);
            }
            (ACK, _) => self.acknowledged(context, header.seq.get(), 1 << peer, out),
            (PROBE, _) => out.send(
                from,
                &Header {
                    op: ECHO,
                    seq: self.writes.oldest().into(),
                    ..*header
                },
                &[],
            ),
            (ECHO, _) => {
                self.writes.echoed(context, peer, header.request.get(), out);
                // The coordinator is done with these, and their VAL has not come.
                for key in self.invalid_keys(|origin| {
                    origin.replica == peer && origin.write < header.seq.get()
                }) {
                    self.replay(context, key, out);
                }
            }
            _ => {}
        }
    }

    fn plan_probe(&mut self, now: Nanos, context: &ReplicaContext) {
        if self.next_probe.is_none() && !(self.invalid.is_empty() && self.writes.is_empty()) {
            self.next_probe = Some(now + context.cluster.timeout.div_ceil(PROBES_PER_TIMEOUT));
        }
    }
}

impl Replica for Hermes {
    fn new(_: &ReplicaContext) -> Self {
        Self::default()
    }

    fn on_view_change(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        let open = self.writes.on_view_change(context, out);
        for key in self.invalid_keys(|origin| origin.since != context.view.since(origin.replica)) {
            self.replay(context, key, out);
        }
        open.into_iter()
            .for_each(|write| self.acknowledged(context, write, 0, out));
        self.plan_probe(now, context);
    }

    fn receive(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        let Message { from, header, body } = message;
        match (header.op, context.cluster.role(from)) {
            (_, Role::Replica(peer)) => self.on_peer_message(context, peer, message, out),
            // A client that names this term has seen a view in which this replica is a member.
            _ if header.term != context.term => {}
            (wire::READ, _) => self.request(context, header, body, out),
            (wire::WRITE, _) if self.duplicates.admit(header) => {
                self.request(context, header, body, out)
            }
            _ => {}
        }
        self.plan_probe(now, context);
    }

    fn versions(&self) -> &KeyVersions {
        &self.versions
    }

    fn merge(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        (key, version, value): (Key, Version, &[u8]),
        out: &mut Effects,
    ) {
        if self.versions.merge(key, version, value, out) < version {
            if version & VALID == 0 {
                self.replay(context, key, out);
            } else {
                self.invalidate(context, key, Origin::default());
                self.validate(context, key, out);
            }
        }
        self.plan_probe(now, context);
    }

    fn tick(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        self.next_probe = None;
        self.plan_probe(now, context);
        if self.next_probe.is_some() {
            self.writes.probes += 1;
            let probe = Header {
                request: self.writes.probes.into(),
                term: context.view.number.into(),
                ..Header::new(PROBE)
            };
            each(self.writes.peers)
                .for_each(|peer| out.send(context.cluster.replica(peer), &probe, &[]));
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.next_probe
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let Counts {
            applied,
            reads_stalled,
            writes_stalled,
            replays,
            dropped,
        } = self.counts;
        vec![
            ("writes_applied", applied),
            ("writes_resent", self.writes.resent),
            ("writes_replayed", replays),
            ("reads_stalled", reads_stalled),
            ("writes_stalled", writes_stalled),
            ("dropped_too_many_stalled", dropped),
        ]
    }
}
