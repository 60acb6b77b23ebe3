//! C-Quorum's coordinator, a server that does the job of `archon.p4`.

use std::collections::BTreeMap;

use netlr_api::wire::{self, Header};
use netlr_api::{Cluster, Effects, Event, Message, Nanos, StateMachine};
use netlr_kit::{DuplicateFilter, Session, Version};

use super::messages::{QuorumChoice, Vote};
use super::quorums::{read_quorum, readers};

/// The most requests that may be open at once, which is the size of the switch's ring in Archon.
const MAX_OPEN: usize = 1 << 16;

/// The replies to one request so far.
#[derive(Default)]
struct Tally {
    /// The replicas that have replied, a bit for each.
    answered: u32,
    /// For a read, the version and the body of the reply with the highest version.
    newest: Option<(Version, Vec<u8>)>,
}

pub(super) struct Gateway {
    /// The gateway follows the view as a client does.
    session: Session,
    /// For each group, the replicas that reads go to.
    readers: Vec<Vec<u16>>,
    duplicates: DuplicateFilter,
    last_number: u32,
    /// The open requests, by their numbers.
    tallies: BTreeMap<u32, Tally>,
}

impl Gateway {
    pub fn new(cluster: &Cluster) -> Self {
        Self {
            session: Session::new(cluster, 0),
            readers: (0..cluster.groups)
                .map(|group| cluster.group(group).collect())
                .collect(),
            duplicates: DuplicateFilter::default(),
            last_number: 0,
            tallies: BTreeMap::new(),
        }
    }

    /// Numbers a client's request, and sends it to the replicas.
    fn on_request(&mut self, message: Message<'_>, out: &mut Effects) {
        let Message { header, body, .. } = message;
        let cluster = &self.session.cluster;
        let Some(readers) = self.readers.get(usize::from(header.group)) else {
            return;
        };
        if !self.duplicates.admit(header) {
            return;
        }
        self.last_number += 1;
        self.tallies.insert(self.last_number, Tally::default());
        if self.tallies.len() > MAX_OPEN {
            self.tallies.pop_first();
        }
        let copy = Header {
            seq: self.last_number.into(),
            term: self.session.view.epoch.into(),
            ..*header
        };
        let send = |replica| out.send(cluster.replica(replica), &copy, body);
        match header.op {
            wire::READ => {
                read_quorum(cluster, readers, QuorumChoice::read(header).turn).for_each(send)
            }
            _ => cluster.group(header.group).for_each(send),
        }
    }

    /// Counts a replica's reply, and answers the client when a majority has replied.
    fn on_reply(&mut self, message: Message<'_>, out: &mut Effects) {
        let Message { from, header, body } = message;
        let cluster = &self.session.cluster;
        let Some(replica) = cluster.replica_index(from) else {
            return;
        };
        let vote = Vote::read(header);
        let Some(tally) = self.tallies.get_mut(&vote.request_number) else {
            return;
        };
        tally.answered |= 1 << replica;
        // Only a read's reply has a body.
        if let Some(epoch) = body.first_chunk() {
            let version = netlr_kit::version(u32::from_be_bytes(*epoch), vote.write_number);
            let newest = tally.newest.as_ref();
            if newest.is_none_or(|(newest, _)| version > *newest) {
                tally.newest = Some((version, body.to_vec()));
            }
        }
        if tally.answered.count_ones() >= cluster.majority().into() {
            let (_, body) = tally.newest.take().unwrap_or_default();
            self.tallies.remove(&vote.request_number);
            out.send(header.requester(), header, &body);
        }
    }
}

impl StateMachine for Gateway {
    fn handle(&mut self, _: Nanos, event: Event<'_>, out: &mut Effects) {
        let Event::Message(message) = event else {
            return;
        };
        match message.header.op {
            wire::READ | wire::WRITE => self.on_request(message, out),
            wire::READ_REPLY | wire::WRITE_REPLY => self.on_reply(message, out),
            _ => {
                self.session.receive(message, out);
                let Session { cluster, view, .. } = &self.session;
                self.readers = (0..cluster.groups)
                    .map(|group| readers(cluster, view, group))
                    .collect();
            }
        }
    }
}
