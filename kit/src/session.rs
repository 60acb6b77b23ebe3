//! The part that every client shares: it follows the view, makes requests' headers, and reads
//! replies.

use netlr_api::wire::{self, Header};
use netlr_api::{Access, Cluster, Effects, Message, NodeId, Reply, ReplyKind, Request};

use crate::{Heartbeat, View, duplicate_filter};

/// The part of a client that follows the view. Pass it every message that the client gets.
///
/// ```
/// # use netlr_api::*;
/// # use netlr_kit::*;
/// /// Sends every request to the last member of its group.
/// struct TailClient(Session);
///
/// impl Client for TailClient {
///     fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
///         let header = self.0.header(request);
///         if let Some(tail) = self.0.members(header.group).last() {
///             self.0.send_to(*tail, header, request.value, out);
///         }
///     }
///
///     fn receive<'a>(&mut self, _: Nanos, message: Message<'a>, out: &mut Effects) -> Option<Reply<'a>> {
///         self.0.receive(message, out)
///     }
/// }
///
/// let client: NewClient = |cluster, index| Box::new(TailClient(Session::new(cluster, index)));
/// ```
pub struct Session {
    /// The trial's nodes and settings.
    pub cluster: Cluster,
    /// The latest view that the controller has announced.
    pub view: View,
    index: u16,
    /// The view's members, by group.
    members: Vec<Vec<u16>>,
}

fn members_by_group(cluster: &Cluster, view: &View) -> Vec<Vec<u16>> {
    (0..cluster.groups)
        .map(|group| view.members(group))
        .collect()
}

impl Session {
    /// The session of the client with this index.
    pub fn new(cluster: &Cluster, index: u16) -> Self {
        let view = View::first(cluster);
        Self {
            cluster: cluster.clone(),
            members: members_by_group(cluster, &view),
            view,
            index,
        }
    }

    /// The same as [`View::members`], with no allocation.
    #[inline]
    pub fn members(&self, group: u8) -> &[u16] {
        &self.members[usize::from(group)]
    }

    /// The standard header of a request, with no term yet.
    #[inline]
    pub fn header(&self, request: &Request<'_>) -> Header {
        Header {
            op: match request.access {
                Access::Read => wire::READ,
                Access::Write => wire::WRITE,
            },
            key: request.key.into(),
            lane: duplicate_filter::lane(self.index, self.cluster.clients, request.id).into(),
            request: request.id.into(),
            client: self.cluster.client(self.index).0.into(),
            group: self.cluster.group_for(request.key),
            flags: if request.swaps { wire::SWAP } else { 0 },
            ..Header::default()
        }
    }

    /// Sends a request to one member, with that member's term.
    #[inline]
    pub fn send_to(&self, member: u16, header: Header, value: &[u8], out: &mut Effects) {
        let header = Header {
            term: self.view.term(member).into(),
            ..header
        };
        out.send(self.cluster.replica(member), &header, value);
    }

    /// Sends a request for a switch that picks the replicas itself. The request is addressed to the
    /// first replica of its group, and has the epoch as its term.
    #[inline]
    pub fn send_to_group(&self, header: Header, value: &[u8], out: &mut Effects) {
        let first = self.cluster.replica(self.cluster.group(header.group).start);
        let header = Header {
            term: self.view.epoch.into(),
            ..header
        };
        out.send(first, &header, value);
    }

    /// Handles a message. Adopts and acknowledges a new view, and returns any standard reply to
    /// this client.
    #[inline]
    pub fn receive<'a>(&mut self, message: Message<'a>, out: &mut Effects) -> Option<Reply<'a>> {
        let Message { header, body, .. } = message;
        let kind = match header.op {
            wire::READ_REPLY => ReplyKind::Read(body.into()),
            wire::WRITE_REPLY if header.swaps() => ReplyKind::Swapped(body.into()),
            wire::WRITE_REPLY => ReplyKind::Written,
            wire::REFUSED => ReplyKind::Refused,
            wire::VIEW => {
                self.on_view_message(body, out);
                return None;
            }
            _ => return None,
        };
        let is_ours = header.requester() == self.cluster.client(self.index);
        is_ours.then_some(Reply {
            id: header.request.get(),
            key: header.key.get(),
            kind,
        })
    }

    fn on_view_message(&mut self, body: &[u8], out: &mut Effects) {
        if let Some(view) = self.view.decode(body)
            && view.number > self.view.number
        {
            self.members = members_by_group(&self.cluster, &view);
            self.view = view;
        }
        let heartbeat = Heartbeat {
            view: self.view.number,
            incarnation: 0,
        };
        out.send(NodeId::CONTROLLER, &heartbeat.header(), &[]);
    }
}
