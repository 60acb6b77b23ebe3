//! Clients that Harmonia can wrap, because they send whatever header they are given.

use netlr_api::wire::Header;
use netlr_api::{Access, Client, Effects, Message, Nanos, Reply, Request};
use netlr_kit::{MemberClient, Session};

/// A client whose caller makes the header of each request, and may add fields to it.
pub(crate) trait RoutingClient: Send + Sized + 'static {
    fn session(&self) -> &Session;

    /// Sends a request whose header is already made.
    fn route(&mut self, header: Header, value: &[u8], access: Access, out: &mut Effects);

    /// See [`Client::receive`].
    fn on_message<'a>(
        &mut self,
        now: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>>;

    /// The client that routes each request with its standard header.
    fn into_client(self) -> Box<dyn Client> {
        Box::new(StandardHeaders(self))
    }
}

struct StandardHeaders<C>(C);

impl<C: RoutingClient> Client for StandardHeaders<C> {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        let header = self.0.session().header(request);
        self.0.route(header, request.value, request.access, out);
    }

    fn receive<'a>(
        &mut self,
        now: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        self.0.on_message(now, message, out)
    }
}

impl RoutingClient for MemberClient {
    fn session(&self) -> &Session {
        &self.session
    }

    fn route(&mut self, header: Header, value: &[u8], access: Access, out: &mut Effects) {
        MemberClient::route(self, header, value, access, out);
    }

    fn on_message<'a>(
        &mut self,
        now: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        self.receive(now, message, out)
    }
}
