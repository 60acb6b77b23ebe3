//! Gathers the replicas' answers to a request.

use std::collections::VecDeque;

use netlr_api::wire::{self, Header};
use netlr_api::{Access, Cluster, Effects, Message, Nanos, NodeId, Reply};
use netlr_kit::Session;
use rustc_hash::FxHashMap;

use super::{Logged, Stamped};
use crate::routing::RoutingClient;

/// A request's id, its view and its position.
type Place = (u32, u32, u32);

#[derive(Default)]
struct Tally {
    /// Each answer comes with the number of restarts that the leader knew of.
    leader: Option<(u16, Reply<'static>)>,
    followers: Vec<(u16, NodeId)>,
    is_done: bool,
}

pub(crate) struct NopaxosClient {
    session: Session,
    tallies: FxHashMap<Place, Tally>,
    /// When each tally began.
    ages: VecDeque<(Nanos, Place)>,
}

impl NopaxosClient {
    pub fn new(cluster: &Cluster, index: u16) -> Self {
        Self {
            session: Session::new(cluster, index),
            tallies: FxHashMap::default(),
            ages: VecDeque::new(),
        }
    }
}

impl RoutingClient for NopaxosClient {
    fn session(&self) -> &Session {
        &self.session
    }

    fn route(&mut self, header: Header, value: &[u8], _: Access, out: &mut Effects) {
        self.session.send_to_group(header, value, out);
    }

    fn on_message<'a>(
        &mut self,
        now: Nanos,
        message: Message<'a>,
        out: &mut Effects,
    ) -> Option<Reply<'a>> {
        let reply = self.session.receive(message, out)?;
        let Message { from, header, .. } = message;
        if !Stamped::read(header).is_stamped || header.op == wire::REFUSED {
            return Some(reply);
        }
        let cluster = &self.session.cluster;
        while let Some((_, old)) = self
            .ages
            .pop_front_if(|(since, _)| now > *since + cluster.timeout)
        {
            self.tallies.remove(&old);
        }
        let logged = Logged::read(header);
        let place = (reply.id, logged.view, logged.position);
        let tally = self.tallies.entry(place).or_insert_with(|| {
            self.ages.push_back((now, place));
            Tally::default()
        });
        (!tally.is_done).then_some(())?;
        let leader = cluster.group(header.group).start
            + (logged.view % u32::from(cluster.group_size())) as u16;
        if from == cluster.replica(leader) {
            tally.leader = Some((logged.restarts, reply.into_owned()));
        } else if let Some((restarts, _)) =
            tally.followers.iter_mut().find(|(_, node)| *node == from)
        {
            *restarts = logged.restarts.max(*restarts);
        } else {
            tally.followers.push((logged.restarts, from));
        }
        // A follower that answered before a restart of its own has the request again only if the leader had it then.
        let known = tally.leader.as_ref()?.0;
        let agreeing = tally
            .followers
            .iter()
            .filter(|(restarts, _)| *restarts >= known)
            .count();
        (agreeing + 1 >= cluster.majority().into()).then_some(())?;
        std::mem::replace(
            tally,
            Tally {
                is_done: true,
                ..Tally::default()
            },
        )
        .leader
        .map(|(_, reply)| reply)
    }
}
