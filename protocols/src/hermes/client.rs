//! The client, which sends each request to the next member in turn.

use netlr_api::{Access, Client, Cluster, Effects, Message, Nanos, Reply, Request};
use netlr_kit::Session;

use super::SPREAD_WRITES;

pub(super) struct HermesClient {
    session: Session,
    spreads_writes: bool,
    /// By group. Reads and writes each go round the members, so that both are spread evenly.
    turns: Vec<[usize; 2]>,
}

impl HermesClient {
    pub fn new(cluster: &Cluster, index: u16) -> Self {
        Self {
            session: Session::new(cluster, index),
            spreads_writes: SPREAD_WRITES.is_on(&cluster.options),
            turns: vec![[index.into(); 2]; cluster.groups.into()],
        }
    }
}

impl Client for HermesClient {
    fn send(&mut self, request: &Request<'_>, out: &mut Effects) {
        let header = self.session.header(request);
        let writes = request.access == Access::Write;
        let members = self.session.members(header.group);
        let turn = &mut self.turns[usize::from(header.group)][usize::from(writes)];
        *turn = if writes && !self.spreads_writes {
            0
        } else {
            (*turn + 1) % members.len().max(1)
        };
        if let Some(member) = members.get(*turn) {
            self.session.send_to(*member, header, request.value, out);
        }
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
