//! C-Quorum's coordinator: what `archon.p4` does, on a server.

use std::collections::BTreeMap;

use netlr_api::wire::{self, Header};
use netlr_api::{Cluster, Effects, Event, Message, Nanos, StateMachine};
use netlr_kit::{DuplicateFilter, Session, Version};

use super::{QuorumChoice, Vote, read_quorum, readers};

/// As many open requests as the switch's ring has.
const OPEN: usize = 1 << 16;

#[derive(Default)]
struct Tally {
    /// A bit for each replica.
    answered: u32,
    newest: Option<(Version, Vec<u8>)>,
}

pub(super) struct Gateway {
    /// It follows the view as a client does.
    session: Session,
    /// By group.
    readers: Vec<Vec<u16>>,
    duplicates: DuplicateFilter,
    last_number: u32,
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

    fn request(
        &mut self,
        Message { header, body, .. }: Message<'_>,
        out: &mut Effects,
    ) -> Option<()> {
        let cluster = &self.session.cluster;
        let readers = self.readers.get(usize::from(header.group))?;
        self.duplicates.admit(header).then_some(())?;
        self.last_number += 1;
        self.tallies.insert(self.last_number, Tally::default());
        if self.tallies.len() > OPEN {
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
        Some(())
    }

    fn reply(
        &mut self,
        Message { from, header, body }: Message<'_>,
        out: &mut Effects,
    ) -> Option<()> {
        let replica = self.session.cluster.replica_index(from)?;
        let vote = Vote::read(header);
        let tally = self.tallies.get_mut(&vote.request_number)?;
        tally.answered |= 1 << replica;
        if let Some(epoch) = body.first_chunk() {
            let version = netlr_kit::version(u32::from_be_bytes(*epoch), vote.write_number);
            if tally
                .newest
                .as_ref()
                .is_none_or(|(newest, _)| version > *newest)
            {
                tally.newest = Some((version, body.to_vec()));
            }
        }
        (tally.answered.count_ones() >= self.session.cluster.majority().into()).then_some(())?;
        let (_, body) = self
            .tallies
            .remove(&vote.request_number)?
            .newest
            .unwrap_or_default();
        out.send(header.requester(), header, &body);
        Some(())
    }
}

impl StateMachine for Gateway {
    fn handle(&mut self, _: Nanos, event: Event<'_>, out: &mut Effects) {
        let Event::Message(message) = event else {
            return;
        };
        match message.header.op {
            wire::READ | wire::WRITE => drop(self.request(message, out)),
            wire::READ_REPLY | wire::WRITE_REPLY => drop(self.reply(message, out)),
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
