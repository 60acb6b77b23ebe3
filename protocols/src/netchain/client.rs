//! The client. A switch cannot lengthen a packet, so every request has room for a whole value.

use netlr_api::wire::{self, Header};
use netlr_api::{
    Access, Client, Cluster, Effects, Message, Nanos, NodeId, Reply, ReplyKind, Request,
};
use netlr_kit::{Heartbeat, Session};

use super::chain::{Chain, ChainUpdate, LISTED_HOPS, VALUE_BYTES, Variant, WHOLE_CHAIN, address};

pub(super) struct ChainClient {
    session: Session,
    variant: Variant,
    chain: Chain,
}

impl ChainClient {
    pub fn new(cluster: &Cluster, index: u16, variant: Variant) -> Self {
        Self {
            session: Session::new(cluster, index),
            variant,
            chain: Chain::first(cluster),
        }
    }
}

impl Client for ChainClient {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        let header = Header {
            term: self.chain.term.into(),
            ..self.session.header(request)
        };
        let padding = &[0; VALUE_BYTES][request.value.len()..];
        if self.variant == Variant::NetCraq {
            return out.send_parts(WHOLE_CHAIN, &header, &[request.value, padding], &[]);
        }
        let members = &self.chain.members[..];
        let path = if request.access == Access::Read {
            &members[members.len().saturating_sub(1)..]
        } else {
            members
        };
        let Some((first, rest)) = path.split_first() else {
            return;
        };
        let mut hops = [[0; 4]; LISTED_HOPS];
        for (hop, switch) in hops.iter_mut().zip(rest) {
            *hop = self.session.cluster.ip(address(*switch)).to_be_bytes();
        }
        out.send_parts(
            address(*first),
            &header,
            &[request.value, padding, hops.as_flattened()],
            &[],
        );
    }

    fn receive<'a>(
        &mut self,
        _: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        let Message { header, body, .. } = message;
        if header.op == ChainUpdate::OP {
            let ChainUpdate { term } = ChainUpdate::read(header);
            if term > self.chain.term {
                self.chain = Chain {
                    term,
                    members: body.to_vec(),
                };
            }
            let heartbeat = Heartbeat {
                view: self.chain.term,
                incarnation: 0,
            };
            out.send(NodeId::CONTROLLER, &heartbeat.header(), &[]);
            return None;
        }
        let value = body.get(..self.session.cluster.value_size.of(header.key.get()))?;
        let unpadded = Message {
            body: value,
            ..message
        };
        let mut reply = self.session.receive(unpadded, out)?;
        // The switches' registers start as zeros, and not with the keys' initial values.
        if header.op == wire::READ_REPLY && value.iter().all(|byte| *byte == 0) {
            reply.kind = ReplyKind::Unwritten;
        }
        Some(reply)
    }
}
