//! The client of a protocol in which one member orders the writes.

use netlr_api::wire::Header;
use netlr_api::{Access, Client, Cluster, Effects, Message, Nanos, Reply, Request};

use crate::Session;

/// The member of a group to which a [`MemberClient`] sends a read.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum ReadTarget {
    /// The member that has been in the view for longest, such as a primary.
    First,
    /// The member that joined last, such as a chain's tail.
    Last,
    /// Each member in turn.
    Any,
}

/// A client that sends a write to the first member of its group, and a read to its [`ReadTarget`].
pub struct MemberClient {
    /// The session, for a client that wraps this one.
    pub session: Session,
    read_target: ReadTarget,
    /// For each group, the position in its list of members of the one that got the last read.
    turns: Vec<usize>,
}

impl MemberClient {
    /// Makes the client with this index.
    pub fn new(cluster: &Cluster, index: u16, read_target: ReadTarget) -> Self {
        Self {
            session: Session::new(cluster, index),
            read_target,
            turns: vec![index.into(); cluster.groups.into()],
        }
    }

    /// Sends a request whose header the caller has made, perhaps with fields of its own.
    #[inline]
    pub fn route(&mut self, header: Header, value: &[u8], access: Access, out: &mut Effects) {
        let members = self.session.members(header.group);
        let member = match (access, self.read_target) {
            (Access::Write, _) | (_, ReadTarget::First) => members.first(),
            (_, ReadTarget::Last) => members.last(),
            (_, ReadTarget::Any) => {
                let turn = &mut self.turns[usize::from(header.group)];
                *turn = (*turn + 1) % members.len().max(1);
                members.get(*turn)
            }
        };
        if let Some(member) = member {
            self.session.send_to(*member, header, value, out);
        }
    }
}

impl Client for MemberClient {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        let header = self.session.header(request);
        self.route(header, request.value, request.access, out);
    }

    fn receive<'a>(
        &mut self,
        _: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        self.session.receive(message, out)
    }
}
