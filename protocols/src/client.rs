//! A protocol's client side. The load generator decides what to ask and when to give up.

use std::borrow::Cow;

use crate::membership::View;
use crate::wire::{self, Header};
use crate::{Cluster, Effects, Key, Message, Nanos, NodeId, duplicate_filter};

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
    /// Whether a write asks for the value that it replaces.
    pub swaps: bool,
    /// On the client's clock.
    pub sent: Nanos,
}

pub struct Reply<'a> {
    pub id: u32,
    pub key: Key,
    pub kind: ReplyKind<'a>,
}

pub enum ReplyKind<'a> {
    Read(Cow<'a, [u8]>),
    /// A read's, from a replica that has room for no initial values.
    Unwritten,
    Written,
    /// With the value that it replaced.
    Swapped(Cow<'a, [u8]>),
    /// It did not take effect, and never will.
    Refused,
}

impl Reply<'_> {
    pub(crate) fn into_owned(self) -> Reply<'static> {
        let kind = match self.kind {
            ReplyKind::Read(value) => ReplyKind::Read(value.into_owned().into()),
            ReplyKind::Unwritten => ReplyKind::Unwritten,
            ReplyKind::Written => ReplyKind::Written,
            ReplyKind::Swapped(value) => ReplyKind::Swapped(value.into_owned().into()),
            ReplyKind::Refused => ReplyKind::Refused,
        };
        Reply {
            id: self.id,
            key: self.key,
            kind,
        }
    }
}

pub trait Client: Send {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects);

    /// The reply that a message is, if it is one. A request may get several.
    fn receive<'a>(
        &mut self,
        now: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>>;

    /// An operation that was sent has timed out.
    fn abandon(&mut self, _access: Access, _key: Key, _out: &mut Effects) {}
}

/// A client that sends whatever header it is given, so that another can wrap it.
pub(crate) trait RoutingClient: Send {
    fn session(&self) -> &Session;

    fn route(&mut self, header: Header, value: &[u8], access: Access, out: &mut Effects);

    fn on_message<'a>(
        &mut self,
        now: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>>;
}

impl<R: RoutingClient> Client for R {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        self.route(
            self.session().header(request),
            request.value,
            request.access,
            out,
        );
    }

    fn receive<'a>(
        &mut self,
        now: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        self.on_message(now, message, out)
    }
}

/// What every client has: the view, and the making and reading of headers.
pub(crate) struct Session {
    pub cluster: Cluster,
    pub view: View,
    index: u16,
    /// The view's members, by group.
    members: Vec<Vec<u16>>,
}

impl Session {
    pub fn new(cluster: &Cluster, index: u16) -> Self {
        let view = View::first(cluster);
        let members = (0..cluster.groups)
            .map(|group| view.members(group))
            .collect();
        Self {
            cluster: cluster.clone(),
            view,
            index,
            members,
        }
    }

    pub fn members(&self, group: u8) -> &[u16] {
        &self.members[usize::from(group)]
    }

    #[inline]
    pub fn header(&self, request: &Request<'_>) -> Header {
        Header {
            op: if request.access == Access::Read {
                wire::READ
            } else {
                wire::WRITE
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

    /// Sends a request to one member, in that member's term.
    #[inline]
    pub fn send_to(&self, member: u16, header: Header, value: &[u8], out: &mut Effects) {
        out.send(
            self.cluster.replica(member),
            &Header {
                term: self.view.term(member).into(),
                ..header
            },
            value,
        );
    }

    /// For a switch that picks the replicas itself.
    #[inline]
    pub fn send_to_group(&self, header: Header, value: &[u8], out: &mut Effects) {
        let any = self.cluster.replica(self.cluster.group(header.group).start);
        out.send(
            any,
            &Header {
                term: self.view.epoch.into(),
                ..header
            },
            value,
        );
    }

    #[inline]
    pub fn receive<'a>(&mut self, message: Message<'a>, out: &mut Effects) -> Option<Reply<'a>> {
        let Message { header, body, .. } = message;
        let kind = match header.op {
            wire::READ_REPLY => ReplyKind::Read(body.into()),
            wire::WRITE_REPLY if header.swaps() => ReplyKind::Swapped(body.into()),
            wire::WRITE_REPLY => ReplyKind::Written,
            wire::REFUSED => ReplyKind::Refused,
            wire::VIEW => {
                self.follow(body, out);
                return None;
            }
            _ => return None,
        };
        (header.requester() == self.cluster.client(self.index)).then_some(Reply {
            id: header.request.get(),
            key: header.key.get(),
            kind,
        })
    }

    fn follow(&mut self, body: &[u8], out: &mut Effects) {
        if let Some(view) = self
            .view
            .decode(body)
            .filter(|view| view.number > self.view.number)
        {
            self.members = (0..self.cluster.groups)
                .map(|group| view.members(group))
                .collect();
            self.view = view;
        }
        acknowledge_view(self.view.number, out);
    }
}

pub(crate) fn acknowledge_view(number: u32, out: &mut Effects) {
    out.send(
        NodeId::CONTROLLER,
        &Header {
            seq: number.into(),
            ..Header::new(wire::HEARTBEAT)
        },
        &[],
    );
}

/// Lets something happen at most once in each gap.
pub(crate) struct Throttle {
    gap: Nanos,
    next: Nanos,
}

impl Throttle {
    pub fn new(gap: Nanos) -> Self {
        Self { gap, next: 0 }
    }

    pub fn admits(&mut self, now: Nanos) -> bool {
        let admitted = now >= self.next;
        if admitted {
            self.next = now + self.gap;
        }
        admitted
    }
}
