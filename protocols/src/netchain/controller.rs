//! Takes a lost switch out of the chain, and brings it back (NetCRAQ, §III.C): writes are refused while its
//! registers are copied from a neighbour's. Each change is a new term, in which no earlier write passes.

use netlr_api::control::{Entry, REGISTER_INDEX, Request, Value};
use netlr_api::{
    Cluster, Effects, Event, Nanos, StateMachine, SwitchId, UNAVAILABLE_GROUPS, earlier,
};
use netlr_kit::Heartbeat;
use netlr_kit::tables::Tables;

use super::tables::Place;
use super::{Chain, ChainUpdate, Variant};

const VERSIONS: &str = "pipe.Ingress.versions";
const WORDS: [&str; 4] = [
    "pipe.Ingress.value.first.words",
    "pipe.Ingress.value.second.words",
    "pipe.Ingress.value.third.words",
    "pipe.Ingress.value.fourth.words",
];
/// The answer to a read of this shows that all earlier requests are done. Its index tells it from older ones.
const BARRIER: &str = "pipe.Ingress.admission.last_request";

/// What the next barrier ends.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Programming,
    ReadingVersions,
    ReadingValues,
}

#[derive(Clone, Copy)]
struct Join {
    joiner: SwitchId,
    source: SwitchId,
}

pub(super) struct Controller {
    cluster: Cluster,
    variant: Variant,
    chain: Chain,
    /// The last chain that all its switches knew of. Clients are told of no later one.
    published: Chain,
    client_terms: Vec<u32>,
    /// None while a switch is down.
    tables: Vec<Option<Tables>>,
    stage: Option<Stage>,
    barrier: u16,
    join: Option<Join>,
    /// When it will have noticed that a switch is lost.
    noticed_at: Option<Nanos>,
    next_round: Nanos,
    evicted: u64,
    joined: u64,
    copied: u64,
}

fn read(register: &str, index: u16) -> Request {
    Request::Read(Entry::new(register).exact(REGISTER_INDEX, index))
}

impl Controller {
    pub fn new(cluster: &Cluster, variant: Variant) -> Self {
        Self {
            cluster: cluster.clone(),
            variant,
            chain: Chain::first(cluster),
            published: Chain::first(cluster),
            client_terms: vec![1; cluster.clients.into()],
            tables: (0..cluster.switches())
                .map(|switch| Some(Tables::of(switch)))
                .collect(),
            stage: None,
            barrier: 0,
            join: None,
            noticed_at: None,
            next_round: cluster.heartbeat,
            evicted: 0,
            joined: 0,
            copied: 0,
        }
    }

    fn up(&self) -> Vec<SwitchId> {
        (0..)
            .zip(&self.tables)
            .filter(|(_, tables)| tables.is_some())
            .map(|(switch, _)| switch)
            .collect()
    }

    fn begin(&mut self, stage: Stage, out: &mut Effects) {
        self.stage = Some(stage);
        self.barrier = self.barrier.wrapping_add(1);
        if let Some(any) = self.up().first() {
            out.control_at(*any, read(BARRIER, self.barrier));
        }
    }

    fn program(&mut self, out: &mut Effects) {
        let up = self.up();
        let members = &self.chain.members;
        // A switch has all that those after it have. So has the joiner, if it copies from the one before.
        self.join = up
            .iter()
            .find(|switch| !members.contains(switch))
            .and_then(|&joiner| {
                let source = *members
                    .iter()
                    .rfind(|member| **member < joiner)
                    .or(members.first())?;
                Some(Join { joiner, source })
            });
        for (switch, tables) in (0..).zip(&mut self.tables) {
            let cluster = &self.cluster;
            let chain = &self.chain;
            let is_frozen = self.join.is_some();
            let place = Place {
                cluster,
                variant: self.variant,
                chain,
                up: &up,
                is_frozen,
                switch,
            };
            tables
                .iter_mut()
                .for_each(|tables| tables.set(place.entries(), out));
        }
        self.begin(Stage::Programming, out);
    }

    fn next_term(&mut self, out: &mut Effects) {
        self.chain.term += 1;
        self.noticed_at = None;
        self.program(out);
    }

    fn send_view_to_clients(&self, out: &mut Effects) {
        let Chain { term, members } = &self.published;
        for (client, _) in (0..)
            .zip(&self.client_terms)
            .filter(|(_, known)| *known < term)
        {
            out.send(
                self.cluster.client(client),
                &ChainUpdate { term: *term }.header(),
                members,
            );
        }
    }

    fn end_stage(&mut self, out: &mut Effects) {
        let stage = self.stage.take();
        if stage == Some(Stage::Programming) {
            self.published = self.chain.clone();
            self.send_view_to_clients(out);
        }
        let (Some(stage), Some(Join { joiner, source })) = (stage, self.join) else {
            return;
        };
        match stage {
            Stage::Programming => {
                // An earlier copy may have been broken off.
                for register in WORDS.into_iter().chain([VERSIONS]) {
                    out.control_at(joiner, Request::Delete(Entry::new(register)));
                }
                (1..=self.cluster.keys)
                    .for_each(|key| out.control_at(source, read(VERSIONS, key as u16)));
                self.begin(Stage::ReadingVersions, out);
            }
            Stage::ReadingVersions => self.begin(Stage::ReadingValues, out),
            Stage::ReadingValues => {
                self.chain.members.push(joiner);
                self.chain.members.sort_unstable();
                self.joined += 1;
                self.next_term(out);
            }
        }
    }

    fn answered(&mut self, answer: &Entry, out: &mut Effects) -> Option<()> {
        let index = answer.exact_key(REGISTER_INDEX)? as u16;
        if answer.table == BARRIER {
            return (index == self.barrier).then(|| self.end_stage(out));
        }
        let Join { joiner, source } = self
            .join
            .filter(|_| self.stage.is_some_and(|stage| stage != Stage::Programming))?;
        // All ports are in the first pipe.
        let first_pipe = |(name, _): &(String, Value)| {
            Some((
                name.clone(),
                Value::Number((*answer.numbers(name)?.first()?).into()),
            ))
        };
        let data: Vec<_> = answer.data.iter().filter_map(first_pipe).collect();
        data.iter().find(|(_, value)| *value != Value::Number(0))?;
        out.control_at(
            joiner,
            Request::Modify(Entry {
                data,
                ..answer.clone()
            }),
        );
        if answer.table == VERSIONS {
            self.copied += 1;
            WORDS
                .into_iter()
                .for_each(|word| out.control_at(source, read(word, index)));
        }
        Some(())
    }

    fn lose(&mut self, now: Nanos, switch: SwitchId) {
        self.evicted += u64::from(self.chain.members.contains(&switch));
        self.chain.members.retain(|member| *member != switch);
        self.tables[usize::from(switch)] = None;
        self.stage = None;
        self.noticed_at.get_or_insert(now + self.cluster.heartbeat);
    }

    fn tick(&mut self, now: Nanos, out: &mut Effects) {
        if self.noticed_at.is_some_and(|at| at <= now) {
            self.next_term(out);
        }
        if now >= self.next_round {
            self.next_round = now + self.cluster.heartbeat;
            self.send_view_to_clients(out);
        }
    }
}

impl StateMachine for Controller {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        match event {
            Event::Start => self.program(out),
            Event::Tick => self.tick(now, out),
            Event::Answer(_, answer) => drop(self.answered(answer, out)),
            Event::SwitchDown(switch) => self.lose(now, switch),
            Event::SwitchUp(switch) => {
                self.tables[usize::from(switch)] = Some(Tables::of(switch));
                self.next_term(out);
            }
            Event::Message(message) if message.header.op == Heartbeat::OP => {
                if let Some(client) = self.cluster.client_index(message.from) {
                    let known = &mut self.client_terms[usize::from(client)];
                    *known = Heartbeat::read(message.header).view.max(*known);
                }
            }
            _ => {}
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        earlier(Some(self.next_round), self.noticed_at)
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("replicas_evicted", self.evicted),
            ("replicas_joined", self.joined),
            ("keys_copied", self.copied),
            (UNAVAILABLE_GROUPS, self.chain.members.is_empty().into()),
        ]
    }
}
