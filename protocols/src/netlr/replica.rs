//! A replica keeps the write with the highest sequence number, and answers (the paper's §4.2.2).

use rustc_hash::FxHashMap;

use super::{ACK_OVERTAKEN, FENCE, FENCED, SYNC, SYNCED};
use crate::ledger::{self, Ledger, Version};
use crate::membership::{Replica, Seat};
use crate::wire::{self, Header};
use crate::{Effects, Key, Message, Nanos, NodeId};

pub(super) struct Netlr {
    ledger: Ledger,
    /// Writes of a key up to this version may no longer be applied.
    fences: FxHashMap<Key, Version>,
    ack_overtaken: bool,
    applied: u64,
    overtaken: u64,
}

impl Netlr {
    /// As the switch counts, in which a write of an earlier epoch is no write.
    #[inline]
    fn seq_of(&self, seat: &Seat, key: Key) -> u32 {
        let version = self.ledger.get(key);
        if ledger::epoch_of(version) == seat.view.epoch {
            version as u32
        } else {
            0
        }
    }

    fn write(&mut self, version: Version, header: &Header, value: &[u8], out: &mut Effects) {
        let key = header.key.get();
        if self
            .fences
            .get(&key)
            .is_some_and(|fence| version <= *fence && version > self.ledger.get(key))
        {
            return;
        }
        let known = self.ledger.merge(key, version, value, out);
        self.applied += u64::from(known < version);
        self.overtaken += u64::from(known > version);
        if known <= version || self.ack_overtaken {
            out.send(header.requester(), &header.with_op(wire::WRITE_REPLY), &[]);
        }
    }
}

impl Replica for Netlr {
    // The switch passes no reply of a replica that has been evicted.
    const NEEDS_LEASE: bool = false;

    fn new(seat: &Seat) -> Self {
        let ack_overtaken = seat.cluster.option(&ACK_OVERTAKEN);
        Self {
            ledger: Ledger::default(),
            fences: FxHashMap::default(),
            ack_overtaken,
            applied: 0,
            overtaken: 0,
        }
    }

    fn adopt(&mut self, _: Nanos, seat: &Seat, _: &mut Effects) {
        self.fences
            .retain(|_, fence| ledger::epoch_of(*fence) == seat.view.epoch);
    }

    #[inline]
    fn receive(
        &mut self,
        _: Nanos,
        seat: &Seat,
        Message { from, header, body }: Message<'_>,
        out: &mut Effects,
    ) {
        let key = header.key.get();
        let version = |seq| ledger::version(seat.view.epoch, seq);
        match header.op {
            wire::READ if header.term == seat.term => {
                let reply = Header {
                    op: wire::READ_REPLY,
                    seq: self.seq_of(seat, key).into(),
                    ..*header
                };
                out.send_stored(header.requester(), &reply);
            }
            wire::WRITE if header.term == seat.term => {
                self.write(version(header.seq.get()), header, body, out)
            }
            FENCE if header.term == seat.view.number => {
                let fence = self.fences.entry(key).or_default();
                *fence = version(header.request.get()).max(*fence);
                out.send_stored(
                    from,
                    &Header {
                        op: FENCED,
                        seq: self.seq_of(seat, key).into(),
                        ..*header
                    },
                );
            }
            SYNC if header.term == seat.view.number => {
                self.ledger.merge(key, version(header.seq.get()), body, out);
                out.send(from, &header.with_op(SYNCED), &[]);
            }
            _ => {}
        }
    }

    fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    fn merge(
        &mut self,
        _: Nanos,
        _: &Seat,
        (key, version, value): (Key, Version, &[u8]),
        out: &mut Effects,
    ) {
        self.ledger.merge(key, version, value, out);
    }

    /// The clients, for what they read of replicas that are gone; and the other members, if the
    /// switch has forgotten which keys are dirty.
    fn sources(
        &self,
        Seat {
            cluster,
            index,
            group,
            view,
            ..
        }: &Seat,
    ) -> Vec<NodeId> {
        let clients = (0..cluster.clients)
            .filter(|_| view.number > 1)
            .map(|client| cluster.client(client));
        let members = view
            .members(*group)
            .into_iter()
            .filter(|other| other != index && !view.is_reconciled(*group));
        clients
            .chain(members.map(|other| cluster.replica(other)))
            .collect()
    }

    /// A slot goes to another key only when its replicas agree, so only its last can be dirty.
    fn offer(
        &self,
        Seat {
            cluster,
            group,
            view,
            ..
        }: &Seat,
        _: NodeId,
    ) -> Vec<Key> {
        if view.is_reconciled(*group) {
            return self.ledger.iter().map(|(key, _)| key).collect();
        }
        let mut last: FxHashMap<u32, (Version, Key)> = FxHashMap::default();
        for (key, version) in self.ledger.iter() {
            let known = last
                .entry(cluster.slot_for(key, 0, cluster.slots))
                .or_default();
            *known = (version, key).max(*known);
        }
        last.into_values().map(|(_, key)| key).collect()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("writes_applied", self.applied),
            ("writes_overtaken", self.overtaken),
        ]
    }
}
