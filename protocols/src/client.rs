//! A protocol's client side. The load generator decides what to ask and when to give up.

use crate::wire::{self, Header};
use crate::{Cluster, Effects, Key, Nanos, NodeId, admission};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

/// One attempt. A retry is another, with its own id and value.
pub struct Request<'a> {
    pub id: u32,
    pub access: Access,
    pub key: Key,
    pub value: &'a [u8],
}

pub struct Reply<'a> {
    pub id: u32,
    pub key: Key,
    pub outcome: Outcome<'a>,
}

pub enum Outcome<'a> {
    Read(&'a [u8]),
    Written,
    /// It did not take effect, and never will.
    Refused,
}

pub trait Client: Send {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects);

    /// The reply in a packet, if it holds one. A request may get several.
    fn receive<'a>(&mut self, now: Nanos, payload: &'a [u8], out: &mut Effects) -> Option<Reply<'a>>;

    /// An operation that was sent has timed out.
    fn abandon(&mut self, _access: Access, _key: Key, _out: &mut Effects) {}
}

/// Sends reads to one node and writes to one node, and takes the first reply.
pub(crate) struct DirectClient {
    index: u16,
    clients: u16,
    node: NodeId,
    slots: u32,
    reader: NodeId,
    writer: NodeId,
}

impl DirectClient {
    pub fn new(cluster: &Cluster, index: u16, reader: NodeId, writer: NodeId) -> Self {
        Self {
            index,
            clients: cluster.clients,
            node: cluster.client(index),
            slots: cluster.slots,
            reader,
            writer,
        }
    }

    /// The client hashes, as in the NetLR paper, so the table's size needs no recompilation.
    pub fn slot(&self, key: Key) -> u32 {
        // MurmurHash3's finaliser. Keys are consecutive, so a weaker hash would hide collisions.
        let hash = (key ^ key >> 16).wrapping_mul(0x85eb_ca6b);
        let hash = (hash ^ hash >> 13).wrapping_mul(0xc2b2_ae35);
        (hash ^ hash >> 16) % self.slots
    }
}

impl Client for DirectClient {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        let (op, to) = match request.access {
            Access::Read => (wire::READ, self.reader),
            Access::Write => (wire::WRITE, self.writer),
        };
        let header = Header {
            op,
            slot: self.slot(request.key).into(),
            seq: 0.into(),
            key: request.key.into(),
            lane: admission::lane(self.index, self.clients, request.id).into(),
            request: request.id.into(),
            client: self.node.0.into(),
        };
        out.send(to, &header, request.value);
    }

    fn receive<'a>(&mut self, _: Nanos, payload: &'a [u8], _: &mut Effects) -> Option<Reply<'a>> {
        let (header, value) = Header::split(payload).filter(|(header, _)| header.requester() == self.node)?;
        let outcome = match header.op {
            wire::READ_REPLY => Outcome::Read(value),
            wire::WRITE_REPLY => Outcome::Written,
            wire::REFUSED => Outcome::Refused,
            _ => return None,
        };
        Some(Reply { id: header.request.get(), key: header.key.get(), outcome })
    }
}
