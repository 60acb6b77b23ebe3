//! A replica: the states of its keys, and the requests that wait for one to be valid.

use rustc_hash::FxHashMap;

use super::writes::{Asked, Writes, each};
use super::{ACK, ECHO, INV, PROBE, VAL};
use crate::admission::Admission;
use crate::ledger::{Ledger, Version};
use crate::membership::{Replica, Seat};
use crate::wire::{self, Header};
use crate::{Effects, Key, Message, Nanos, Role};

const PROBES_PER_TIMEOUT: Nanos = 10;

/// A key's version in the ledger is its timestamp, plus this once it is valid.
const VALID: Version = 1;

/// A count, then the coordinator's life and index, which break ties.
fn next_timestamp(last: Version, seat: &Seat) -> Version {
    let coordinator = seat.view.since(seat.index) << 5 | u32::from(seat.index);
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
    ledger: Ledger,
    admission: Admission,
    invalid: FxHashMap<Key, Invalid>,
    /// How many requests wait in `invalid`.
    stalled: usize,
    writes: Writes,
    next_probe: Option<Nanos>,
    counts: Counts,
}

impl Hermes {
    fn request(&mut self, seat: &Seat, header: &Header, value: &[u8], out: &mut Effects) {
        let reads = header.op == wire::READ;
        match self.invalid.get_mut(&header.key.get()) {
            None if reads => out.send_stored(header.requester(), &header.with_op(wire::READ_REPLY)),
            None => {
                let follows = self.ledger.get(header.key.get()) & !VALID;
                self.write(
                    seat,
                    Asked {
                        header: *header,
                        value: value.into(),
                        follows,
                    },
                    out,
                );
            }
            Some(_) if self.stalled >= seat.cluster.queue => self.counts.dropped += 1,
            Some(invalid) if reads => {
                invalid.reads.push(*header);
                self.stalled = self.stalled + 1;
                self.counts.reads_stalled = self.counts.reads_stalled + 1;
            }
            Some(invalid) => {
                invalid.writes.push((*header, value.into()));
                self.stalled = self.stalled + 1;
                self.counts.writes_stalled = self.counts.writes_stalled + 1;
            }
        }
    }

    fn write(&mut self, seat: &Seat, asked: Asked, out: &mut Effects) {
        let key = asked.header.key.get();
        let timestamp = next_timestamp(self.ledger.get(key), seat);
        self.ledger.merge(key, timestamp, &asked.value, out);
        self.counts.applied += 1;
        self.coordinate(seat, (key, timestamp), Some(asked), out);
    }

    fn replay(&mut self, seat: &Seat, key: Key, out: &mut Effects) {
        self.counts.replays += 1;
        self.coordinate(seat, (key, self.ledger.get(key)), None, out);
    }

    fn coordinate(
        &mut self,
        seat: &Seat,
        (key, timestamp): (Key, Version),
        request: Option<Asked>,
        out: &mut Effects,
    ) {
        let write = self.writes.begin(seat, (key, timestamp), request, out);
        self.invalidate(
            seat,
            key,
            Origin {
                replica: seat.index,
                since: seat.view.since(seat.index),
                write,
            },
        );
        // With no other replica, that was all.
        self.acknowledged(seat, write, 0, out);
    }

    fn invalidate(&mut self, seat: &Seat, key: Key, origin: Origin) {
        let earlier = std::mem::replace(&mut self.invalid.entry(key).or_default().origin, origin);
        self.end_replay(seat, earlier);
    }

    fn end_replay(&mut self, seat: &Seat, origin: Origin) {
        if origin.replica == seat.index && origin.since != 0 {
            self.writes.drop_replay(origin.write);
        }
    }

    fn acknowledged(&mut self, seat: &Seat, write: u32, by: u32, out: &mut Effects) {
        let Some(write) = self.writes.acknowledged(write, by) else {
            return;
        };
        if let Some(Asked { header, .. }) = write.request {
            out.send(header.requester(), &header.with_op(wire::WRITE_REPLY), &[]);
        }
        // A write that a newer one has replaced needs no VAL: the newer one's will come.
        if self.ledger.get(write.key) & !VALID == write.timestamp {
            let header = Header {
                key: write.key.into(),
                ..Header::new(VAL)
            };
            for peer in each(self.writes.peers) {
                out.send(
                    seat.cluster.replica(peer),
                    &header,
                    &write.timestamp.to_be_bytes(),
                );
            }
            self.validate(seat, write.key, out);
        }
    }

    /// Serves the reads that waited, and then starts all writes that did. One at a time, they would
    /// bound a key to one write for each round trip.
    fn validate(&mut self, seat: &Seat, key: Key, out: &mut Effects) {
        let Some(Invalid {
            origin,
            reads,
            writes,
        }) = self.invalid.remove(&key)
        else {
            return;
        };
        self.end_replay(seat, origin);
        let follows = self.ledger.get(key);
        self.ledger.set(key, follows | VALID);
        self.stalled -= reads.len() + writes.len();
        reads
            .iter()
            .for_each(|read| out.send_stored(read.requester(), &read.with_op(wire::READ_REPLY)));
        writes.into_iter().for_each(|(header, value)| {
            self.write(
                seat,
                Asked {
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

    fn hear_peer(
        &mut self,
        seat: &Seat,
        peer: u16,
        Message { from, header, body }: Message<'_>,
        out: &mut Effects,
    ) {
        let key = header.key.get();
        match (header.op, split_timestamp(body)) {
            (VAL, Some((timestamp, _))) if self.ledger.get(key) == timestamp => {
                self.validate(seat, key, out)
            }
            // A coordinator with an older view would not wait for a replica that has joined since.
            _ if header.term != seat.view.number => {}
            (INV, Some((timestamp, rest)))
                if let Some((follows, value)) = split_timestamp(rest) =>
            {
                // It may have overtaken that VAL, and a hot key's could do so for ever.
                if self.ledger.get(key) == follows {
                    self.validate(seat, key, out);
                }
                if self.ledger.merge(key, timestamp, value, out) < timestamp {
                    self.counts.applied += 1;
                    self.invalidate(
                        seat,
                        key,
                        Origin {
                            replica: peer,
                            since: seat.view.since(peer),
                            write: header.seq.get(),
                        },
                    );
                }
                out.send(from, &header.with_op(ACK), &[]);
            }
            (ACK, _) => self.acknowledged(seat, header.seq.get(), 1 << peer, out),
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
                self.writes.echoed(seat, peer, header.request.get(), out);
                // The coordinator is done with these, and their VAL has not come.
                for key in self.invalid_keys(|origin| {
                    origin.replica == peer && origin.write < header.seq.get()
                }) {
                    self.replay(seat, key, out);
                }
            }
            _ => {}
        }
    }

    fn plan_probe(&mut self, now: Nanos, seat: &Seat) {
        if self.next_probe.is_none() && !(self.invalid.is_empty() && self.writes.is_empty()) {
            self.next_probe = Some(now + seat.cluster.timeout.div_ceil(PROBES_PER_TIMEOUT));
        }
    }
}

impl Replica for Hermes {
    fn new(_: &Seat) -> Self {
        Self::default()
    }

    fn adopt(&mut self, now: Nanos, seat: &Seat, out: &mut Effects) {
        let open = self.writes.adopt(seat, out);
        for key in self.invalid_keys(|origin| origin.since != seat.view.since(origin.replica)) {
            self.replay(seat, key, out);
        }
        open.into_iter()
            .for_each(|write| self.acknowledged(seat, write, 0, out));
        self.plan_probe(now, seat);
    }

    fn receive(&mut self, now: Nanos, seat: &Seat, message: Message<'_>, out: &mut Effects) {
        let Message { from, header, body } = message;
        match (header.op, seat.cluster.role(from)) {
            (_, Role::Replica(peer)) => self.hear_peer(seat, peer, message, out),
            // A client that names this term has seen a view in which this replica is a member.
            _ if header.term != seat.term => {}
            (wire::READ, _) => self.request(seat, header, body, out),
            (wire::WRITE, _) if self.admission.admit(header) => {
                self.request(seat, header, body, out)
            }
            _ => {}
        }
        self.plan_probe(now, seat);
    }

    fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    fn merge(
        &mut self,
        now: Nanos,
        seat: &Seat,
        (key, version, value): (Key, Version, &[u8]),
        out: &mut Effects,
    ) {
        if self.ledger.merge(key, version, value, out) < version {
            if version & VALID == 0 {
                self.replay(seat, key, out);
            } else {
                self.invalidate(seat, key, Origin::default());
                self.validate(seat, key, out);
            }
        }
        self.plan_probe(now, seat);
    }

    fn tick(&mut self, now: Nanos, seat: &Seat, out: &mut Effects) {
        self.next_probe = None;
        self.plan_probe(now, seat);
        if self.next_probe.is_some() {
            self.writes.probes += 1;
            let probe = Header {
                request: self.writes.probes.into(),
                term: seat.view.number.into(),
                ..Header::new(PROBE)
            };
            each(self.writes.peers)
                .for_each(|peer| out.send(seat.cluster.replica(peer), &probe, &[]));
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
