//! A replica keeps the write with the highest version, and answers whoever coordinates.

use super::{CATCH_UP, VALUE_BYTES};
use crate::ledger::{self, Ledger, Version};
use crate::membership::{Replica, Seat};
use crate::wire::{self, Header};
use crate::{Effects, Key, Message, Nanos, NodeId};

pub(super) struct Voter {
    ledger: Ledger,
    /// After a restart, it answers no read until it has copied from a member of every majority.
    is_whole: bool,
    applied: u64,
}

impl Replica for Voter {
    const NEEDS_LEASE: bool = false;
    const IS_FIXED: bool = true;

    fn new(seat: &Seat) -> Self {
        Self {
            ledger: Ledger::default(),
            is_whole: seat.life == 0 || !seat.cluster.option(&CATCH_UP),
            applied: 0,
        }
    }

    /// A reply has the request's number in `slot`.
    #[inline]
    fn receive(
        &mut self,
        _: Nanos,
        seat: &Seat,
        Message { from, header, body }: Message<'_>,
        out: &mut Effects,
    ) {
        let key = header.key.get();
        let reply = Header {
            slot: header.seq,
            ..*header
        };
        match header.op {
            _ if header.term != seat.view.epoch => {}
            wire::READ if self.is_whole => {
                let version = self.ledger.get(key);
                let zeros = &[0; VALUE_BYTES][seat.cluster.value_size.of(key).min(VALUE_BYTES)..];
                let reply = Header {
                    op: wire::READ_REPLY,
                    seq: (version as u32).into(),
                    ..reply
                };
                out.send_all(
                    from,
                    &reply,
                    &[&ledger::epoch_of(version).to_be_bytes(), zeros],
                    &[key],
                );
            }
            wire::WRITE => {
                let version = ledger::version(seat.view.epoch, header.seq.get());
                self.applied += u64::from(self.ledger.merge(key, version, body, out) < version);
                out.send(from, &reply.with_op(wire::WRITE_REPLY), &[]);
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

    fn copied(&mut self, _: &Seat, _: &mut Effects) {
        self.is_whole = true;
    }

    fn is_settled(&self, _: &Seat) -> bool {
        self.is_whole
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("writes_applied", self.applied)]
    }
}
