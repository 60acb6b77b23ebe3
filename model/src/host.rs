//! A machine with what surrounds it on a host: a network stack, a store, and perhaps a capacity.

use netlr_control::{Entry, Request};
use netlr_plan::Settings;
use netlr_protocols::{Cluster, Counters, Effect, Effects, Event, Machine, Nanos, NodeId};

use crate::server::Server;
use crate::store::MemoryStore;
use crate::{Endpoint, QUEUE_DROPS};

pub enum Output<'a> {
    Frame(&'a [u8]),
    Control(Box<Request>),
}

pub struct Host<M> {
    pub machine: M,
    endpoint: Endpoint,
    store: MemoryStore,
    server: Option<Server>,
    effects: Effects,
    frame: Vec<u8>,
    received: u64,
    sent: u64,
    foreign: u64,
}

impl<M: Machine> Host<M> {
    pub(crate) fn new(machine: M, cluster: &Cluster, node: NodeId) -> Self {
        let (endpoint, store, effects) =
            (Endpoint::new(cluster, node), MemoryStore::default(), Effects::default());
        Self {
            machine,
            endpoint,
            store,
            server: None,
            effects,
            frame: Vec::new(),
            received: 0,
            sent: 0,
            foreign: 0,
        }
    }

    /// With a replica's store and capacity.
    pub(crate) fn serving(self, settings: &Settings, cluster: &Cluster) -> Self {
        let server = |capacity| {
            Server::new(capacity, settings.replica.queue, cluster.client(0), settings.protocol().work)
        };
        Self {
            store: MemoryStore::new(settings.workload.value_size),
            server: settings.replica.capacity.map(server),
            ..self
        }
    }

    pub fn start(&mut self, out: &mut impl FnMut(Output<'_>)) {
        self.handle(0, Event::Start, out);
    }

    pub fn answer(&mut self, now: Nanos, entry: &Entry, out: &mut impl FnMut(Output<'_>)) {
        self.handle(now, Event::Answer(entry), out);
    }

    pub fn receive(&mut self, now: Nanos, frame: &[u8], out: &mut impl FnMut(Output<'_>)) {
        let Some((from, payload)) = self.endpoint.open(frame) else {
            self.foreign += 1;
            return;
        };
        self.received += 1;
        if self.server.is_none() {
            return self.handle(now, Event::Packet { from, payload }, out);
        }
        // A late driver must not find the queue fuller than it would have been.
        self.serve(now, out);
        if let Some(server) = &mut self.server {
            server.enqueue(now, from, payload);
        }
        self.serve(now, out);
    }

    /// When [`Self::wake`] has something to do.
    #[inline]
    pub fn next_wake(&self) -> Option<Nanos> {
        match &self.server {
            Some(server) if !server.held.is_empty() || !server.queue.is_empty() => Some(server.free_at()),
            Some(server) => self.machine.next_tick().map(|tick| tick.max(server.free_at())),
            None => self.machine.next_tick(),
        }
    }

    /// May leave more to do at once, which [`Self::next_wake`] then says.
    pub fn wake(&mut self, now: Nanos, out: &mut impl FnMut(Output<'_>)) {
        if self.server.is_some() {
            self.serve(now, out);
        } else if self.machine.next_tick().is_some_and(|tick| tick <= now) {
            self.handle(now, Event::Tick, out);
        }
    }

    /// Ends and starts the jobs whose time has come.
    fn serve(&mut self, now: Nanos, out: &mut impl FnMut(Output<'_>)) {
        while let Some(server) = self.server.as_mut().filter(|server| server.free_at() <= now) {
            for frame in server.held.drain(..) {
                out(Output::Frame(&frame));
                server.spare.push(frame);
            }
            let next = server.queue.front().map_or(now, |waiting| waiting.arrived.max(server.free_at()));
            if let Some(tick) = self.machine.next_tick().filter(|tick| *tick <= next) {
                let start = server.start(tick);
                self.handle(start, Event::Tick, out);
            } else if let Some(waiting) = server.queue.pop_front() {
                let start = server.start(waiting.arrived);
                server.charge(&waiting.payload);
                self.handle(start, Event::Packet { from: waiting.from, payload: &waiting.payload }, out);
                if let Some(server) = &mut self.server {
                    server.spare.push(waiting.payload);
                }
            } else {
                return;
            }
        }
    }

    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut impl FnMut(Output<'_>)) {
        let Self { machine, endpoint, store, server, effects, frame, sent, .. } = self;
        machine.handle(now, event, effects);
        effects.drain(|effect| match effect {
            Effect::Put { key, value } => store.put(key, value),
            Effect::Control(request) => out(Output::Control(request)),
            Effect::Send { to, payload, value_of } => {
                let value = value_of.map_or(&[][..], |key| store.get(key));
                frame.clear();
                if !endpoint.write_headers(to, payload.len() + value.len(), frame) {
                    return;
                }
                frame.extend_from_slice(payload);
                frame.extend_from_slice(value);
                *sent += 1;
                match server {
                    None => out(Output::Frame(frame)),
                    Some(server) => {
                        server.charge(payload);
                        let copy = server.copy(frame);
                        server.held.push(copy);
                    }
                }
            }
        });
    }

    pub fn counters(&self) -> Counters {
        let mut counters = self.machine.counters();
        counters.extend([
            ("messages_received", self.received),
            ("messages_sent", self.sent),
            ("dropped_foreign", self.foreign),
        ]);
        if let Some(server) = &self.server {
            counters.extend([(QUEUE_DROPS, server.dropped), ("busy_us", (server.busy_ns / 1e3) as u64)]);
        }
        counters.into_iter().map(|(name, count)| (name.into(), count)).collect()
    }
}
