//! The client, which sends every request to the leader that it last heard of.

use netlr_api::wire::Header;
use netlr_api::{Access, Cluster, Effects, Message, Nanos, Reply};
use netlr_kit::Session;

use crate::quorum::{NewLeader, leader_of};
use crate::routing::RoutingClient;

pub(crate) struct VrClient {
    session: Session,
    /// For each group, the latest view that a leader has announced.
    views: Vec<u32>,
}

impl VrClient {
    pub fn new(cluster: &Cluster, index: u16) -> Self {
        Self {
            session: Session::new(cluster, index),
            views: vec![0; cluster.groups.into()],
        }
    }
}

impl RoutingClient for VrClient {
    fn session(&self) -> &Session {
        &self.session
    }

    /// A write names its view, so that no later leader takes a second copy of it.
    fn route(&mut self, header: Header, value: &[u8], access: Access, out: &mut Effects) {
        let cluster = &self.session.cluster;
        let view = self.views[usize::from(header.group)];
        let leader = leader_of(cluster, header.group, view);
        let body = if access == Access::Write {
            [&view.to_be_bytes()[..], value]
        } else {
            [&[][..]; 2]
        };
        let header = Header {
            term: self.session.view.epoch.into(),
            ..header
        };
        out.send_parts(leader, &header, &body, &[]);
    }

    fn on_message<'a>(
        &mut self,
        _: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        let Message { from, header, .. } = message;
        if header.op == NewLeader::OP {
            let announcement = NewLeader::read(header);
            let view = self.views.get_mut(usize::from(announcement.group))?;
            *view = announcement.view.max(*view);
            out.send(from, header, &[]);
        }
        self.session.receive(message, out)
    }
}
