//! A whole protocol, to copy: docs/adding-a-protocol.md has the steps. It is compiled with the tests, and is in no
//! registry.
//!
//! The first member takes every request. It pushes the key to all other replicas, and answers when they have it. A
//! read pushes too, since it may have seen a write whose own push was lost.

use std::collections::BTreeMap;

use crate::admission::Admission;
use crate::ledger::{Ledger, Version, version};
use crate::membership::{Member, Replica, Seat};
use crate::wire::{self, Header};
use crate::{Effects, Key, Message, Nanos, Promise, Protocol, Role, Work};

/// The body is the key's version, and its value.
const PUSH: u8 = 16;
const ACK: u8 = 17;

#[allow(dead_code)]
pub(crate) const EXAMPLE: Protocol = Protocol {
    name: "example",
    summary: "a primary that pushes the key of every request",
    promise: Promise::Linearizable,
    work: |op| {
        if let PUSH | ACK = op {
            Work::Write
        } else {
            wire::work(op)
        }
    },
    write_cost: 5,
    replica: Some(Member::<Example>::boxed),
    ..Protocol::PLAIN
};

struct Open {
    reply: Header,
    body: Vec<u8>,
    /// The replicas that have yet to acknowledge, a bit for each.
    missing: u32,
}

#[derive(Default)]
struct Example {
    ledger: Ledger,
    admission: Admission,
    /// A replica cannot read its store, and a reply must have the value that was pushed.
    values: BTreeMap<Key, Vec<u8>>,
    requests: u32,
    /// By number. A real protocol would push again, or forget one whose client has given up.
    open: BTreeMap<u32, Open>,
}

impl Example {
    fn store(&mut self, key: Key, version: Version, value: &[u8], out: &mut Effects) {
        if self.ledger.merge(key, version, value, out) < version {
            self.values.insert(key, value.to_vec());
        }
    }

    fn acknowledged(&mut self, number: u32, by: u32, out: &mut Effects) {
        let Some(open) = self.open.get_mut(&number) else {
            return;
        };
        open.missing &= !by;
        if open.missing == 0 {
            out.send(open.reply.requester(), &open.reply, &open.body);
            self.open.remove(&number);
        }
    }

    fn request(&mut self, seat: &Seat, header: &Header, value: &[u8], out: &mut Effects) {
        let key = header.key.get();
        self.requests += 1;
        let (op, body) = if header.op == wire::WRITE {
            self.store(key, version(seat.view.number, self.requests), value, out);
            (wire::WRITE_REPLY, Vec::new())
        } else if let Some(value) = self.values.get(&key) {
            (wire::READ_REPLY, value.clone())
        } else {
            return out.send_stored(header.requester(), &header.with_op(wire::READ_REPLY));
        };
        let push = Header {
            op: PUSH,
            seq: self.requests.into(),
            term: seat.view.number.into(),
            ..*header
        };
        let mut missing = 0;
        for peer in seat
            .view
            .replicas(seat.group)
            .into_iter()
            .filter(|peer| *peer != seat.index)
        {
            out.send_all(
                seat.cluster.replica(peer),
                &push,
                &[&self.ledger.get(key).to_be_bytes(), &self.values[&key]],
                &[],
            );
            missing |= 1 << peer;
        }
        self.open.insert(
            self.requests,
            Open {
                reply: header.with_op(op),
                body,
                missing,
            },
        );
        self.acknowledged(self.requests, 0, out);
    }
}

impl Replica for Example {
    fn new(_: &Seat) -> Self {
        Self::default()
    }

    fn adopt(&mut self, _: Nanos, _: &Seat, _: &mut Effects) {
        self.open.clear();
    }

    fn receive(
        &mut self,
        _: Nanos,
        seat: &Seat,
        Message { from, header, body }: Message<'_>,
        out: &mut Effects,
    ) {
        let leads =
            seat.view.members(seat.group).first() == Some(&seat.index) && header.term == seat.term;
        match (header.op, seat.cluster.role(from)) {
            (PUSH, _) if header.term == seat.view.number => {
                let Some((version, value)) = body.split_first_chunk() else {
                    return;
                };
                self.store(
                    header.key.get(),
                    Version::from_be_bytes(*version),
                    value,
                    out,
                );
                out.send(from, &header.with_op(ACK), &[]);
            }
            (ACK, Role::Replica(peer)) if header.term == seat.view.number => {
                self.acknowledged(header.seq.get(), 1 << peer, out)
            }
            (wire::READ, _) if leads => self.request(seat, header, body, out),
            (wire::WRITE, _) if leads && self.admission.admit(header) => {
                self.request(seat, header, body, out)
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
        self.store(key, version, value, out);
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("requests", self.requests.into())]
    }
}
