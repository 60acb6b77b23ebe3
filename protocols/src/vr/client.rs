//! Sends every request to the leader that it last heard of.

use netlr_api::wire::Header;
use netlr_api::{Access, Cluster, Effects, Message, Nanos, Reply};
use netlr_kit::Session;

use crate::quorum::NewLeader;
use crate::routing::RoutingClient;

pub(crate) struct VrClient {
    session: Session,
    /// By group.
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
        let leader =
            cluster.group(header.group).start + (view % u32::from(cluster.group_size())) as u16;
        let body = if access == Access::Write {
            [&view.to_be_bytes()[..], value]
        } else {
            [&[][..]; 2]
        };
        out.send_parts(
            cluster.replica(leader),
            &Header {
                term: self.session.view.epoch.into(),
                ..header
            },
            &body,
            &[],
        );
    }

    fn on_message<'a>(
        &mut self,
        _: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        let Message { from, header, .. } = message;
        if header.op == NewLeader::OP {
            let news = NewLeader::read(header);
            let view = self.views.get_mut(usize::from(news.group))?;
            *view = news.view.max(*view);
            out.send(from, header, &[]);
        }
        self.session.receive(message, out)
    }
}
