//! Sends every request to the leader that it last heard of.

use crate::client::{RoutingClient, Session};
use crate::quorum::LEADER;
use crate::wire::Header;
use crate::{Access, Cluster, Effects, Message, Nanos, Reply};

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
        out.send_all(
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
        if header.op == LEADER {
            let view = self.views.get_mut(usize::from(header.group))?;
            *view = header.seq.get().max(*view);
            out.send(from, header, &[]);
        }
        self.session.receive(message, out)
    }
}
