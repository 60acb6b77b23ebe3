//! A host: a state machine, its network stack, and an optional model of its capacity.
//!
//! Handling an event only collects effects. [`Host::flush`] carries them out later, so that a
//! driver can send many calls to a store in one batch.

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

/// A frame to send, or a request from the controller to a switch.
pub enum Output<'a> {
    Frame(&'a [u8]),
    Control(SwitchId, &'a Request),
}

/// The interface through which a driver runs a host.
pub trait Node {
    /// Starts the state machine at time 0. The driver calls this once, before any event.
    fn start(&mut self);

    /// Handles a frame that arrived at `now`.
    fn receive(&mut self, now: Nanos, frame: &[u8]);

    /// Returns the time at which the driver must next call [`Node::wake`].
    fn next_wake(&self) -> Option<Nanos>;

    /// Handles timers that are due by `now`. If some remain, [`Node::next_wake`] returns a time
    /// that has already come.
    fn wake(&mut self, now: Nanos);

    /// Returns the effects that the next [`Node::flush`] will carry out.
    fn pending(&self) -> &Effects;

    /// Carries out the pending effects in order. Store calls go to `store`, and the rest to `out`.
    fn flush(&mut self, store: &mut impl Store, out: impl FnMut(Output<'_>));

    fn counters(&self) -> Counters;
}

pub struct Host<M> {
    pub machine: M,
    stack: Stack,
    executor: Executor,
}

/// Passes events to a state machine, charges their costs, and holds back the effects until they are
/// due.
struct Executor {
    costs: CostTable,
    rules: Rules,
    server: Option<Server>,
    /// The effects of the event that is being handled. The buffer is kept to avoid allocation.
    new_effects: Effects,
    /// The effects that the next flush carries out.
    ready: Effects,
    /// The numbers of messages of each cost class, received and sent together.
    read_messages: u64,
    write_messages: u64,
}

impl Executor {
    /// Counts a message that is received or sent, charges the server for it, and returns its class.
    #[inline]
    fn charge_message(&mut self, op: u8) -> CostClass {
        let class = self.costs.cost(op);
        match class {
            CostClass::Read => self.read_messages += 1,
            CostClass::Write => self.write_messages += 1,
            CostClass::Free | CostClass::Heartbeat => {}
        }
        if let Some(server) = &mut self.server {
            server.charge(class);
        }
        class
    }

    #[inline]
    fn handle(&mut self, machine: &mut impl StateMachine, now: Nanos, event: Event<'_>) {
        let mut new_effects = std::mem::take(&mut self.new_effects);
        new_effects.hops = 0;
        if let Event::Message(Message { header, .. }) = event {
            new_effects.hops = header.hops;
            self.charge_message(header.op);
        }
        self.rules.check_event(now, &event);
        machine.handle(now, event, &mut new_effects);
        let mut sends_heartbeat = false;
        for effect in new_effects.iter() {
            self.rules.check_effect(&effect, &self.costs);
            if let Effect::Send { header, .. } = effect {
                let class = self.charge_message(header.op);
                sends_heartbeat |= class == CostClass::Heartbeat;
            }
        }
        match &mut self.server {
            None => self.ready.append(&mut new_effects),
            Some(server) if !sends_heartbeat => server.job.append(&mut new_effects),
            // Heartbeats leave at once. All other effects wait for the end of the job.
            Some(server) => {
                for effect in new_effects.iter() {
                    match effect {
                        Effect::Send { header, .. }
                            if self.costs.cost(header.op) == CostClass::Heartbeat =>
                        {
                            self.ready.push(effect)
                        }
                        _ => server.job.push(effect),
                    }
                }
                new_effects.clear();
            }
        }
        self.new_effects = new_effects;
    }

    /// Handles an event that bypasses the queue. Its cost is added to the job in service.
    fn interrupt(&mut self, machine: &mut impl StateMachine, at: Nanos, event: Event<'_>) {
        let now = self.server.as_mut().map_or(at, |server| server.start(at));
        self.handle(machine, now, event);
    }

    /// Advances the server to `now`: fires timers, and ends and starts jobs, in the order of their
    /// times.
    #[inline]
    fn advance(&mut self, machine: &mut impl StateMachine, now: Nanos) {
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
        let executor = Executor {
            rules: Rules::new(cluster.role(node)),
            costs: CostTable::of(settings.protocol()),
            server,
            new_effects: Effects::default(),
            ready: Effects::default(),
            read_messages: 0,
            write_messages: 0,
        };
        Self {
            machine,
            stack: Stack::new(cluster, node, settings.protocol()),
            executor,
        }
    }

    /// Handles an event that is neither a packet nor a timer, such as the answer of a switch.
    pub fn interrupt(&mut self, now: Nanos, event: Event<'_>) {
        self.stack.advance(now);
        self.executor.interrupt(&mut self.machine, now, event);
    }

    /// Moves the server's clock to `now` without doing any work, as after a pause.
    pub(crate) fn skip_to(&mut self, now: Nanos) {
        if let Some(server) = &mut self.executor.server {
            server.start(now);
        }
    }

    /// Restarts the host with a new state machine and an empty store. Returns the old state
    /// machine.
    pub(crate) fn replace(&mut self, now: Nanos, machine: M) -> M {
        self.stack.reset();
        if let Some(server) = &mut self.executor.server {
            server.reset();
        }
        self.executor.ready.push(Effect::Wipe);
        let old = std::mem::replace(&mut self.machine, machine);
        self.interrupt(now, Event::Start);
        old
    }

    /// Returns the state machine's own counters and gauges.
    pub fn machine_counters(&self) -> Vec<(&'static str, u64)> {
        let mut counts = self.machine.counters();
        counts.extend(self.machine.gauges());
        self.executor.rules.check_counters(&counts);
        counts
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
            executor,
        } = self;
        stack.advance(now);
        let Some(message) = stack.open(frame) else {
            return;
        };
        // Catch up first. Otherwise a driver that runs late would find the queue too full.
        executor.advance(machine, now);
        match &mut executor.server {
            Some(server)
                if executor.costs.cost(message.header.op) != CostClass::Heartbeat
                    && !server.is_idle(now) =>
            {
                server.enqueue(now, message);
            }
            _ => executor.interrupt(machine, now, Event::Message(message)),
        }
    }

    #[inline]
    fn next_wake(&self) -> Option<Nanos> {
        let machine_wake = earlier(
            self.machine.next_tick(),
            self.executor.server.as_ref().and_then(Server::next_step),
        );
        earlier(machine_wake, self.stack.next_wake())
    }

    #[inline]
    fn wake(&mut self, now: Nanos) {
        self.stack.advance(now);
        if self.executor.server.is_some() {
            self.executor.advance(&mut self.machine, now);
        } else if self.machine.next_tick().is_some_and(|tick| tick <= now) {
            self.executor.handle(&mut self.machine, now, Event::Tick);
        }
    }

    fn pending(&self) -> &Effects {
        &self.executor.ready
    }

    #[inline]
    fn flush(&mut self, store: &mut impl Store, mut out: impl FnMut(Output<'_>)) {
        for effect in self.executor.ready.iter() {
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
                        for key in values_of {
                            store.append_value(*key, frame);
                        }
                    };
                    self.stack
                        .send(to, header, fill, |frame| out(Output::Frame(frame)));
                }
            }
        }
        self.executor.ready.clear();
        self.stack.flush(|frame| out(Output::Frame(frame)));
    }

    fn counters(&self) -> Counters {
        let executor = &self.executor;
        let mut counts = self.machine_counters();
        counts.extend(self.stack.counters());
        counts.extend([
            ("read_messages", executor.read_messages),
            ("write_messages", executor.write_messages),
        ]);
        if let Some(server) = &executor.server {
            counts.extend([
                (QUEUE_DROPS, server.dropped),
                (crate::BUSY_US, (server.busy_ns / 1e3) as u64),
            ]);
        }
        Counters::from_iter(counts)
    }
}
