//! A machine with what surrounds it on a host: a network stack, and perhaps a capacity.
//!
//! Events only gather effects. [`Host::flush`] carries them out, so a driver can give a store many
//! calls at once.

use netlr_api::driver::{CostTable, Counters, Effect};
use netlr_api::{
    Cluster, CostClass, Effects, Event, Message, Nanos, NodeId, StateMachine, SwitchId, earlier,
};
use netlr_control::Request;
use netlr_plan::Settings;

use crate::rules::Rules;
use crate::server::Server;
use crate::stack::Stack;
use crate::{QUEUE_DROPS, Store};

pub enum Output<'a> {
    Frame(&'a [u8]),
    Control(SwitchId, &'a Request),
}

/// What a driver drives.
pub trait Node {
    fn start(&mut self);

    fn receive(&mut self, now: Nanos, frame: &[u8]);

    /// When [`Node::wake`] has something to do.
    fn next_wake(&self) -> Option<Nanos>;

    /// May leave more to do at once, which [`Node::next_wake`] then says.
    fn wake(&mut self, now: Nanos);

    /// What [`Node::flush`] will do.
    fn pending(&self) -> &Effects;

    fn flush(&mut self, store: &mut impl Store, out: impl FnMut(Output<'_>));

    fn counters(&self) -> Counters;
}

pub struct Host<M> {
    pub machine: M,
    stack: Stack,
    core: Core,
}

/// What takes a machine's messages and effects.
struct Core {
    costs: CostTable,
    rules: Rules,
    server: Option<Server>,
    /// Of the event being handled.
    fresh: Effects,
    ready: Effects,
    /// Received and sent.
    read_messages: u64,
    write_messages: u64,
}

impl Core {
    #[inline]
    fn note(&mut self, op: u8) -> CostClass {
        let work = self.costs.cost(op);
        self.read_messages += u64::from(work == CostClass::Read);
        self.write_messages += u64::from(work == CostClass::Write);
        if let Some(server) = &mut self.server {
            server.charge(work);
        }
        work
    }

    #[inline]
    fn handle(&mut self, machine: &mut impl StateMachine, now: Nanos, event: Event<'_>) {
        let mut fresh = std::mem::take(&mut self.fresh);
        fresh.hops = 0;
        if let Event::Message(Message { header, .. }) = event {
            fresh.hops = header.hops;
            self.note(header.op);
        }
        self.rules.check_event(now, &event);
        machine.handle(now, event, &mut fresh);
        let mut heartbeats = false;
        for effect in fresh.iter() {
            self.rules.check_effect(&effect, &self.costs);
            heartbeats |= matches!(effect, Effect::Send { header, .. } if self.note(header.op) == CostClass::Heartbeat);
        }
        match &mut self.server {
            None => self.ready.append(&mut fresh),
            Some(server) if !heartbeats => server.job.append(&mut fresh),
            Some(server) => {
                for effect in fresh.iter() {
                    match effect {
                        Effect::Send { header, .. }
                            if self.costs.cost(header.op) == CostClass::Heartbeat =>
                        {
                            self.ready.push(effect)
                        }
                        _ => server.job.push(effect),
                    }
                }
                fresh.clear();
            }
        }
        self.fresh = fresh;
    }

    /// Handles an event that waits in no queue. What it costs is added to the job in service.
    fn interrupt(&mut self, machine: &mut impl StateMachine, at: Nanos, event: Event<'_>) {
        let now = self.server.as_mut().map_or(at, |server| server.start(at));
        self.handle(machine, now, event);
    }

    /// Takes timers, and ends and starts jobs, in the order of their times up to `now`.
    #[inline]
    fn serve(&mut self, machine: &mut impl StateMachine, now: Nanos) {
        while let Some(server) = &mut self.server {
            let step = server.next_step().filter(|step| *step <= now);
            if let Some(tick) = machine
                .next_tick()
                .filter(|tick| *tick <= step.unwrap_or(now))
            {
                self.interrupt(machine, tick, Event::Tick);
            } else if step.is_none() {
                return;
            } else if !server.job.is_empty() {
                self.ready.append(&mut server.job);
            } else if let Some(waiting) = server.queue.pop_front() {
                let start = server.start(waiting.arrived.max(server.free_at()));
                self.handle(machine, start, Event::Message(waiting.message()));
                if let Some(server) = &mut self.server {
                    server.recycle(waiting);
                }
            }
        }
    }
}

impl<M: StateMachine> Host<M> {
    pub(crate) fn new(
        machine: M,
        settings: &Settings,
        cluster: &Cluster,
        node: NodeId,
        server: Option<Server>,
    ) -> Self {
        let core = Core {
            rules: Rules::new(cluster.role(node)),
            costs: CostTable::of(settings.protocol()),
            server,
            fresh: Effects::default(),
            ready: Effects::default(),
            read_messages: 0,
            write_messages: 0,
        };
        Self {
            machine,
            stack: Stack::new(cluster, node, settings.protocol()),
            core,
        }
    }

    /// For an event that is no packet and no timer.
    pub fn interrupt(&mut self, now: Nanos, event: Event<'_>) {
        self.stack.advance(now);
        self.core.interrupt(&mut self.machine, now, event);
    }

    /// Time passed in which the host did nothing.
    pub(crate) fn skip_to(&mut self, now: Nanos) {
        if let Some(server) = &mut self.core.server {
            server.start(now);
        }
    }

    /// Starts another machine on an empty store, and returns the old one.
    pub(crate) fn replace(&mut self, now: Nanos, machine: M) -> M {
        self.stack.forget();
        self.core.server.iter_mut().for_each(Server::forget);
        self.core.ready.push(Effect::Wipe);
        let old = std::mem::replace(&mut self.machine, machine);
        self.interrupt(now, Event::Start);
        old
    }
}

impl<M: StateMachine> Node for Host<M> {
    fn start(&mut self) {
        self.interrupt(0, Event::Start);
    }

    #[inline]
    fn receive(&mut self, now: Nanos, frame: &[u8]) {
        let Self {
            machine,
            stack,
            core,
        } = self;
        stack.advance(now);
        let Some(message) = stack.open(frame) else {
            return;
        };
        // A late driver must not find the queue fuller than it would have been.
        core.serve(machine, now);
        match &mut core.server {
            Some(server)
                if core.costs.cost(message.header.op) != CostClass::Heartbeat
                    && !server.is_idle(now) =>
            {
                server.enqueue(now, message);
            }
            _ => core.interrupt(machine, now, Event::Message(message)),
        }
    }

    #[inline]
    fn next_wake(&self) -> Option<Nanos> {
        let own = earlier(
            self.machine.next_tick(),
            self.core.server.as_ref().and_then(Server::next_step),
        );
        earlier(own, self.stack.next_wake())
    }

    #[inline]
    fn wake(&mut self, now: Nanos) {
        self.stack.advance(now);
        if self.core.server.is_some() {
            self.core.serve(&mut self.machine, now);
        } else if self.machine.next_tick().is_some_and(|tick| tick <= now) {
            self.core.handle(&mut self.machine, now, Event::Tick);
        }
    }

    fn pending(&self) -> &Effects {
        &self.core.ready
    }

    #[inline]
    fn flush(&mut self, store: &mut impl Store, mut out: impl FnMut(Output<'_>)) {
        for effect in self.core.ready.iter() {
            match effect {
                Effect::Put { key, value } => store.put(key, value),
                Effect::Wipe => store.wipe(),
                Effect::Control(switch, request) => out(Output::Control(switch, request)),
                Effect::Send {
                    to,
                    header,
                    body,
                    values_of,
                } => {
                    let fill = |frame: &mut Vec<u8>| {
                        frame.extend_from_slice(body);
                        values_of
                            .iter()
                            .for_each(|key| store.append_value(*key, frame));
                    };
                    self.stack
                        .send(to, header, fill, |frame| out(Output::Frame(frame)));
                }
            }
        }
        self.core.ready.clear();
        self.stack.flush(|frame| out(Output::Frame(frame)));
    }

    fn counters(&self) -> Counters {
        let core = &self.core;
        let mut counts = self.machine.counters();
        counts.extend(self.machine.gauges());
        counts.extend(self.stack.counters());
        counts.extend([
            ("read_messages", core.read_messages),
            ("write_messages", core.write_messages),
        ]);
        if let Some(server) = &core.server {
            counts.extend([
                (QUEUE_DROPS, server.dropped),
                (crate::BUSY_US, (server.busy_ns / 1e3) as u64),
            ]);
        }
        Counters::from_iter(counts)
    }
}
