//! The client, which waits for matching answers from a majority that includes the leader.

use std::collections::VecDeque;

use netlr_api::wire::{self, Header};
use netlr_api::{Access, Cluster, Effects, Message, Nanos, NodeId, Reply};
use netlr_kit::Session;
use rustc_hash::FxHashMap;

use super::messages::{Logged, Stamped};
use crate::quorum::leader_of;
use crate::routing::RoutingClient;

/// The fields in which the answers to a request must match.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct TallyKey {
    request: u32,
    view: u32,
    position: u32,
}

/// The matching answers so far. Each comes with the number of restarts that the leader knew of.
#[derive(Default)]
struct Tally {
    leader: Option<(u16, Reply<'static>)>,
    followers: Vec<(u16, NodeId)>,
    is_done: bool,
}

impl Tally {
    fn add_follower(&mut self, from: NodeId, restarts: u16) {
        match self.followers.iter_mut().find(|(_, node)| *node == from) {
            Some((known, _)) => *known = restarts.max(*known),
            None => self.followers.push((restarts, from)),
        }
    }

    /// Ends the tally and returns the leader's reply, if `majority` replicas have answered.
    fn complete(&mut self, majority: usize) -> Option<Reply<'static>> {
        // A follower that answered and then restarted has the request again only if the leader had
        // it by then. So an answer does not count if it knows of fewer restarts than the leader's.
        let (leader_restarts, _) = self.leader.as_ref()?;
        let is_current = |(restarts, _): &&(u16, NodeId)| restarts >= leader_restarts;
        let followers = self.followers.iter().filter(is_current).count();
        if followers + 1 < majority {
            return None;
        }
        self.is_done = true;
        self.followers = Vec::new();
        self.leader.take().map(|(_, reply)| reply)
    }
}

pub(crate) struct NopaxosClient {
    session: Session,
    tallies: FxHashMap<TallyKey, Tally>,
    /// When each tally began, oldest first, so that it can be dropped after a timeout.
    ages: VecDeque<(Nanos, TallyKey)>,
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
        let key = TallyKey {
            request: reply.id,
            view: logged.view,
            position: logged.position,
        };
        let tally = self.tallies.entry(key).or_insert_with(|| {
            self.ages.push_back((now, key));
            Tally::default()
        });
        if tally.is_done {
            return None;
        }
        if from == leader_of(cluster, header.group, logged.view) {
            tally.leader = Some((logged.restarts, reply.into_owned()));
        } else {
            tally.add_follower(from, logged.restarts);
        }
        tally.complete(cluster.majority().into())
    }
}
