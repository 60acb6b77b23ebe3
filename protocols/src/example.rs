//! A whole protocol, to copy: docs/adding-a-protocol.md has the steps. It is compiled with the tests, and is in no
//! registry.
//!
//! The first member takes every request. It pushes the key to all other replicas, and answers when they have it. A
//! read pushes too, since it may have seen a write whose own push was lost.

use std::collections::BTreeMap;

use crate::duplicate_filter::DuplicateFilter;
use crate::membership::{Member, Replica, ReplicaContext};
use crate::versions::{KeyVersions, Version, version};
use crate::wire::{self, Header};
use crate::{Consistency, CostClass, Effects, Key, Message, Nanos, Protocol, Role};

/// The body is the key's version, and its value.
const PUSH: u8 = 16;
const ACK: u8 = 17;

#[allow(dead_code)]
pub(crate) const EXAMPLE: Protocol = Protocol {
    name: "example",
    summary: "a primary that pushes the key of every request",
    consistency: Consistency::Linearizable,
    work: |op| {
        if let PUSH | ACK = op {
            CostClass::Write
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
    versions: KeyVersions,
    duplicates: DuplicateFilter,
    /// A replica cannot read its store, and a reply must have the value that was pushed.
    values: BTreeMap<Key, Vec<u8>>,
    requests: u32,
    /// By number. A real protocol would push again, or forget one whose client has given up.
    open: BTreeMap<u32, Open>,
}

impl Example {
    fn store(&mut self, key: Key, version: Version, value: &[u8], out: &mut Effects) {
        if self.versions.merge(key, version, value, out) < version {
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

    fn request(
        &mut self,
        context: &ReplicaContext,
        header: &Header,
        value: &[u8],
        out: &mut Effects,
    ) {
        let key = header.key.get();
        self.requests += 1;
        let (op, body) = if header.op == wire::WRITE {
            self.store(key, version(context.view.number, self.requests), value, out);
            (wire::WRITE_REPLY, Vec::new())
        } else if let Some(value) = self.values.get(&key) {
            (wire::READ_REPLY, value.clone())
        } else {
            return out.send_stored(header.requester(), &header.with_op(wire::READ_REPLY));
        };
        let push = Header {
            op: PUSH,
            seq: self.requests.into(),
            term: context.view.number.into(),
            ..*header
        };
        let mut missing = 0;
        for peer in context
            .view
            .replicas(context.group)
            .into_iter()
            .filter(|peer| *peer != context.index)
        {
            out.send_all(
                context.cluster.replica(peer),
                &push,
                &[&self.versions.get(key).to_be_bytes(), &self.values[&key]],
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
    fn new(_: &ReplicaContext) -> Self {
        Self::default()
    }

    fn on_view_change(&mut self, _: Nanos, _: &ReplicaContext, _: &mut Effects) {
        self.open.clear();
    }

    fn receive(
        &mut self,
        _: Nanos,
        context: &ReplicaContext,
        Message { from, header, body }: Message<'_>,
        out: &mut Effects,
    ) {
        let leads = context.view.members(context.group).first() == Some(&context.index)
            && header.term == context.term;
        match (header.op, context.cluster.role(from)) {
            (PUSH, _) if header.term == context.view.number => {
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
            (ACK, Role::Replica(peer)) if header.term == context.view.number => {
                self.acknowledged(header.seq.get(), 1 << peer, out)
            }
            (wire::READ, _) if leads => self.request(context, header, body, out),
            (wire::WRITE, _) if leads && self.duplicates.admit(header) => {
                self.request(context, header, body, out)
            }
            _ => {}
        }
    }

    fn versions(&self) -> &KeyVersions {
        &self.versions
    }

    fn merge(
        &mut self,
        _: Nanos,
        _: &ReplicaContext,
        (key, version, value): (Key, Version, &[u8]),
        out: &mut Effects,
    ) {
        self.store(key, version, value, out);
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("requests", self.requests.into())]
    }
}
