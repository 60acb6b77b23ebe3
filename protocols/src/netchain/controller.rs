//! The controller, which takes a lost switch out of the chain and brings it back (NetCRAQ, §III.C).
//!
//! While a returning switch's registers are copied from a neighbour's, writes are refused. Each
//! change of the chain begins a new term, and the switches drop the writes of earlier terms.

use netlr_api::control::{Entry, REGISTER_INDEX, Request, Value};
use netlr_api::{
    Cluster, Effects, Event, Nanos, StateMachine, SwitchId, UNAVAILABLE_GROUPS, earlier,
};
use netlr_kit::Heartbeat;
use netlr_kit::tables::Tables;

use super::chain::{Chain, ChainUpdate, Variant};
use super::tables::ChainSwitch;

const VERSIONS: &str = "pipe.Ingress.versions";
const WORDS: [&str; 4] = [
    "pipe.Ingress.value.first.words",
    "pipe.Ingress.value.second.words",
    "pipe.Ingress.value.third.words",
    "pipe.Ingress.value.fourth.words",
];
/// The register whose read serves as a barrier: its answer shows that all earlier requests are
/// done. Each barrier reads another index, to tell its answer from those of older ones.
const BARRIER: &str = "pipe.Ingress.admission.last_request";

/// The work that is in progress, and that the next barrier's answer ends.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Programming,
    ReadingVersions,
    ReadingValues,
}

/// A switch that is returning, and the member whose registers it gets.
#[derive(Clone, Copy)]
struct Join {
    joiner: SwitchId,
    source: SwitchId,
}

pub(super) struct Controller {
    cluster: Cluster,
    variant: Variant,
    chain: Chain,
    /// The last chain with which all switches have been programmed. Clients are told of no later
    /// one.
    published: Chain,
    /// The term that each client has acknowledged.
    client_terms: Vec<u32>,
    /// The entries of each switch, or `None` while that switch is down.
    tables: Vec<Option<Tables>>,
    stage: Option<Stage>,
    barrier: u16,
    join: Option<Join>,
    /// The time at which the controller reacts to a lost switch, one heartbeat after the loss.
    noticed_at: Option<Nanos>,
    next_round: Nanos,
    evicted: u64,
    joined: u64,
    copied: u64,
}

fn read_register(register: &str, index: u16) -> Request {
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

    fn live_switches(&self) -> Vec<SwitchId> {
        (0..)
            .zip(&self.tables)
            .filter(|(_, tables)| tables.is_some())
            .map(|(switch, _)| switch)
            .collect()
    }

    fn begin_stage(&mut self, stage: Stage, out: &mut Effects) {
        self.stage = Some(stage);
        self.barrier = self.barrier.wrapping_add(1);
        if let Some(any) = self.live_switches().first() {
            out.control_at(*any, read_register(BARRIER, self.barrier));
        }
    }

    /// Chooses a live switch that is out of the chain, and the member to copy from.
    fn next_join(&self, up: &[SwitchId]) -> Option<Join> {
        let members = &self.chain.members;
        let joiner = *up.iter().find(|switch| !members.contains(switch))?;
        // A switch must have every write that the switches after it have. The joiner will, if it
        // copies from the member before it.
        let predecessor = members.iter().rfind(|member| **member < joiner);
        let source = *predecessor.or(members.first())?;
        Some(Join { joiner, source })
    }

    /// Brings the tables of all live switches up to date with the chain.
    fn program(&mut self, out: &mut Effects) {
        let up = self.live_switches();
        self.join = self.next_join(&up);
        for (switch, tables) in (0..).zip(&mut self.tables) {
            let Some(tables) = tables else { continue };
            let switch = ChainSwitch {
                cluster: &self.cluster,
                variant: self.variant,
                chain: &self.chain,
                up: &up,
                is_frozen: self.join.is_some(),
                switch,
            };
            tables.set(switch.entries(), out);
        }
        self.begin_stage(Stage::Programming, out);
    }

    fn next_term(&mut self, out: &mut Effects) {
        self.chain.term += 1;
        self.noticed_at = None;
        self.program(out);
    }

    fn send_view_to_clients(&self, out: &mut Effects) {
        let Chain { term, members } = &self.published;
        let header = ChainUpdate { term: *term }.header();
        for (client, known_term) in (0..).zip(&self.client_terms) {
            if known_term < term {
                out.send(self.cluster.client(client), &header, members);
            }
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
                for key in 1..=self.cluster.keys {
                    out.control_at(source, read_register(VERSIONS, key as u16));
                }
                self.begin_stage(Stage::ReadingVersions, out);
            }
            Stage::ReadingVersions => self.begin_stage(Stage::ReadingValues, out),
            Stage::ReadingValues => {
                self.chain.members.push(joiner);
                self.chain.members.sort_unstable();
                self.joined += 1;
                self.next_term(out);
            }
        }
    }

    fn on_answer(&mut self, answer: &Entry, out: &mut Effects) {
        let Some(index) = answer.exact_key(REGISTER_INDEX) else {
            return;
        };
        let index = index as u16;
        let is_copying = matches!(
            self.stage,
            Some(Stage::ReadingVersions | Stage::ReadingValues)
        );
        if answer.table == BARRIER {
            if index == self.barrier {
                self.end_stage(out);
            }
        } else if is_copying && let Some(join) = self.join {
            self.copy_entry(join, index, answer, out);
        }
    }

    /// Writes one of the source's register entries to the joiner, unless it is all zeros. For a
    /// key that has a version, also reads the key's value.
    fn copy_entry(&mut self, join: Join, index: u16, answer: &Entry, out: &mut Effects) {
        // An answer has a number for each pipe, and all ports are in the first pipe.
        let first_pipe = |(name, _): &(String, Value)| {
            let number = *answer.numbers(name)?.first()?;
            Some((name.clone(), Value::Number(number.into())))
        };
        let data: Vec<_> = answer.data.iter().filter_map(first_pipe).collect();
        if data.iter().all(|(_, value)| *value == Value::Number(0)) {
            return;
        }
        let entry = Entry {
            data,
            ..answer.clone()
        };
        out.control_at(join.joiner, Request::Modify(entry));
        if answer.table == VERSIONS {
            self.copied += 1;
            for word in WORDS {
                out.control_at(join.source, read_register(word, index));
            }
        }
    }

    fn on_switch_down(&mut self, now: Nanos, switch: SwitchId) {
        if self.chain.members.contains(&switch) {
            self.evicted += 1;
        }
        self.chain.members.retain(|member| *member != switch);
        self.tables[usize::from(switch)] = None;
        self.stage = None;
        self.noticed_at.get_or_insert(now + self.cluster.heartbeat);
    }

    fn on_tick(&mut self, now: Nanos, out: &mut Effects) {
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
            Event::Tick => self.on_tick(now, out),
            Event::Answer(_, answer) => self.on_answer(answer, out),
            Event::SwitchDown(switch) => self.on_switch_down(now, switch),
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
