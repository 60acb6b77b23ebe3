//! The client, which picks the majority for a read and sends each request to the coordinator.

use netlr_api::wire::{self, Header};
use netlr_api::{Access, Cluster, Effects, Message, Nanos, Reply};
use netlr_kit::Session;

use super::messages::QuorumChoice;
use crate::routing::RoutingClient;

pub(super) struct QuorumClient {
    session: Session,
    /// For each group, the [`QuorumChoice`] of the last read.
    turns: Vec<u16>,
}

impl QuorumClient {
    pub fn new(cluster: &Cluster, index: u16) -> Self {
        Self {
            session: Session::new(cluster, index),
            turns: vec![index; cluster.groups.into()],
        }
    }
}

impl RoutingClient for QuorumClient {
    fn session(&self) -> &Session {
        &self.session
    }

    fn route(&mut self, mut header: Header, value: &[u8], access: Access, out: &mut Effects) {
        if access == Access::Read {
            let turn = &mut self.turns[usize::from(header.group)];
            *turn = (*turn + 1) % self.session.members(header.group).len().max(1) as u16;
            header = QuorumChoice { turn: *turn }.over(&header);
        }
        match self.session.cluster.gateways {
            0 => self.session.send_to_group(header, value, out),
            _ => out.send(self.session.cluster.gateway(0), &header, value),
        }
    }

    fn on_message<'a>(
        &mut self,
        _: Nanos,
        mut message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        if message.header.op == wire::READ_REPLY {
            // The value is at the end of the body, after the epoch and the padding.
            let size = self.session.cluster.value_size.of(message.header.key.get());
            message.body = &message.body[message.body.len().saturating_sub(size)..];
        }
        self.session.receive(message, out)
    }
}
