//! The client and NOOB's gateway. A request finds its nodes by a virtual address, through a
//! gateway, or by the client's own map of the ring.

use std::collections::BTreeMap;

use netlr_api::wire::{self, Header};
use netlr_api::{
    Access, Client, Cluster, Effects, Event, Message, Nanos, Reply, ReplyKind, Request,
    StateMachine, hash,
};
use netlr_kit::Session;

use super::messages::QuorumPut;
use super::options::{ACCESS, QUORUM, Replication};
use super::ring::{Holders, VirtualRing, partition};

/// The most quorum puts whose answers are counted at once.
const MAX_TALLIES: usize = 1 << 16;
/// A quorum put's version is its client's time, and then this many bits that tell clients apart.
const CLIENT_BITS: u32 = 7;

/// A map of the nodes that hold each key, which follows the view.
struct RingMap {
    session: Session,
    holders: Vec<Holders>,
    reads_at_primary: bool,
}

impl RingMap {
    fn new(cluster: &Cluster, index: u16) -> Self {
        let session = Session::new(cluster, index);
        let reads_at_primary = Replication::of(&cluster.options) == Replication::PrimaryOnly;
        Self {
            holders: Holders::of(cluster, &session.view),
            session,
            reads_at_primary,
        }
    }

    fn receive<'a>(&mut self, message: Message<'a>, out: &mut Effects) -> Option<Reply<'a>> {
        let reply = self.session.receive(message, out);
        if message.header.op == wire::VIEW {
            self.holders = Holders::of(&self.session.cluster, &self.session.view);
        }
        reply
    }

    fn send(&self, header: &Header, value: &[u8], out: &mut Effects) {
        let cluster = &self.session.cluster;
        let holders = &self.holders[partition(cluster, header.key.get())];
        let node = match header.op {
            wire::READ if !self.reads_at_primary => {
                holders.reader(header.request.get() as usize + header.requester().index())
            }
            _ => holders.primary(),
        };
        if let Some(node) = node {
            out.send(cluster.replica(node), header, value);
        }
    }
}

/// NICE's client if `IN_NETWORK` is set, and otherwise NOOB's. NICE's client uses only the view's
/// number, and never looks up where a key is.
pub(super) struct RingClient<const IN_NETWORK: bool> {
    map: RingMap,
    quorum: u16,
    /// The nodes that have answered each quorum put, a bit for each.
    tallies: BTreeMap<u32, u32>,
}

impl<const IN_NETWORK: bool> RingClient<IN_NETWORK> {
    pub fn new(cluster: &Cluster, index: u16) -> Self {
        Self {
            map: RingMap::new(cluster, index),
            quorum: QUORUM.count(&cluster.options),
            tallies: BTreeMap::new(),
        }
    }

    /// Counts one node's answer to a quorum put, and returns whether that completes the put.
    fn completes_quorum(&mut self, message: Message<'_>) -> bool {
        let Message { from, header, .. } = message;
        let Some(node) = self.map.session.cluster.replica_index(from) else {
            return false;
        };
        let Some(tally) = self.tallies.get_mut(&header.request.get()) else {
            return false;
        };
        *tally |= 1 << node;
        let is_complete = tally.count_ones() >= QuorumPut::read(header).quorum.into();
        if is_complete {
            self.tallies.remove(&header.request.get());
        }
        is_complete
    }
}

impl<const IN_NETWORK: bool> Client for RingClient<IN_NETWORK> {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        let Session { cluster, view, .. } = &self.map.session;
        let mut header = Header {
            term: view.number.into(),
            ..self.map.session.header(request)
        };
        if self.quorum > 0 && request.access == Access::Write {
            let version = (request.sent + 1) << CLIENT_BITS | u64::from(header.client.get());
            let put = QuorumPut {
                version_high: (version >> 32) as u32,
                version_low: version as u32,
                quorum: self.quorum,
            };
            header = put.over(&header);
            if IN_NETWORK {
                self.tallies.insert(request.id, 0);
                if self.tallies.len() > MAX_TALLIES {
                    self.tallies.pop_first();
                }
            }
        }
        if IN_NETWORK {
            let ring = if request.access == Access::Read {
                VirtualRing::Unicast
            } else {
                VirtualRing::Multicast
            };
            out.send(ring.node_for(cluster, request.key), &header, request.value);
        } else if cluster.gateways > 0 {
            out.send(cluster.gateway(0), &header, request.value);
        } else {
            self.map.send(&header, request.value, out);
        }
    }

    fn receive<'a>(
        &mut self,
        _: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        let reply = self.map.receive(message, out)?;
        let is_quorum_answer =
            IN_NETWORK && self.quorum > 0 && matches!(reply.kind, ReplyKind::Written);
        if is_quorum_answer && !self.completes_quorum(message) {
            return None;
        }
        Some(reply)
    }
}

/// NOOB's gateway, which passes requests on. The replies go straight to the clients.
pub(super) struct Gateway {
    map: RingMap,
    /// Whether the gateway picks a node at random, with no regard to the key.
    is_oblivious: bool,
}

impl Gateway {
    pub fn new(cluster: &Cluster) -> Self {
        Self {
            map: RingMap::new(cluster, 0),
            is_oblivious: ACCESS.is("rog", &cluster.options),
        }
    }
}

impl StateMachine for Gateway {
    fn handle(&mut self, _: Nanos, event: Event<'_>, out: &mut Effects) {
        let Event::Message(message @ Message { header, body, .. }) = event else {
            return;
        };
        match header.op {
            wire::READ | wire::WRITE if self.is_oblivious => {
                let session = &self.map.session;
                let nodes = session.members(0);
                let client = header.client.get().into();
                let choice = hash(header.request.get(), client, nodes.len() as u32);
                if let Some(node) = nodes.get(choice as usize) {
                    out.send(session.cluster.replica(*node), header, body);
                }
            }
            wire::READ | wire::WRITE => self.map.send(header, body, out),
            _ => {
                self.map.receive(message, out);
            }
        }
    }
}
