//! The simulator's event loop. One seed decides everything, so a run can be repeated exactly.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use netlr_api::driver::{Counters, Role};
use netlr_api::{Cluster, Nanos, NodeId, StateMachine};
use netlr_loadgen::{Generator, Measurement, Recorder, Sample};
use netlr_model::{
    Crash, Fabric, History, Host, MemoryStore, Node, Output, Process, Run, Setup, Store,
};
use netlr_p4::ir::Program;
use netlr_plan::units::MILLISECOND;
use netlr_switch::ControlError;

use crate::crash::catch_panic;

/// The delay of a controller's request, which is about that of a BF Runtime call on a switch's own
/// CPU.
const CONTROL_DELAY: Nanos = MILLISECOND;
/// The number of samples that a client gathers before the event loop collects them.
const SAMPLE_BATCH: usize = 1024;
/// The wake time of a node that has nothing to do.
const IDLE: Nanos = Nanos::MAX;
/// The event loop asks its caller whether to go on after this many events. Asking only with each
/// batch of samples would be too rare at a low rate.
const EVENTS_BETWEEN_CHECKS: u32 = 1 << 16;

#[derive(Debug, thiserror::Error)]
pub enum SimError {
    #[error(transparent)]
    Control(#[from] ControlError),
    #[error(transparent)]
    Crash(#[from] Crash),
}

/// Runs a trial with a fixed rate or a closed loop. Returns `None` early if `stop` is set.
///
/// `programs` has the P4 program of each switch in order. The last program also runs on any further
/// switches.
pub fn simulate(
    setup: &Setup,
    programs: &[Arc<Program>],
    stop: &AtomicBool,
) -> Result<Option<Run>, SimError> {
    let mut world = World::new(setup, programs)?;
    let mut recorder = Recorder::new(&setup.settings);
    world.run(|samples| {
        for sample in samples {
            recorder.record(sample);
        }
        !stop.load(Ordering::Relaxed)
    })?;
    if stop.load(Ordering::Relaxed) {
        return Ok(None);
    }
    Ok(Some(world.finish(recorder.finish())))
}

/// All the hosts, links and switches of one simulated trial.
pub(crate) struct World {
    cluster: Cluster,
    fabric: Fabric,
    replicas: Vec<(Process, MemoryStore)>,
    gateways: Vec<Host<Box<dyn StateMachine>>>,
    clients: Vec<Host<Generator>>,
    /// The time at which each host must next be woken, by node id. The controller's entry, the
    /// first, stands for the whole fabric.
    wake_times: Vec<Nanos>,
    /// The node whose code is running, which a panic is blamed on.
    active: NodeId,
    /// The time of the last event.
    now: Nanos,
    /// Each role's counters, once the run has ended.
    counters: BTreeMap<String, Counters>,
    pub history: History,
}

impl World {
    pub fn new(setup: &Setup, programs: &[Arc<Program>]) -> Result<Self, SimError> {
        match catch_panic(|| Self::build(setup, programs)) {
            Ok(result) => Ok(result?),
            Err(message) => Err(Crash(format!("while starting, a node {message}")).into()),
        }
    }

    fn build(setup: &Setup, programs: &[Arc<Program>]) -> Result<Self, ControlError> {
        let cluster = setup.cluster();
        let mut world = Self {
            fabric: Fabric::new(setup, programs, CONTROL_DELAY)?,
            replicas: (0..cluster.replicas)
                .filter_map(|index| {
                    Some((setup.replica(index)?, MemoryStore::new(cluster.value_size)))
                })
                .collect(),
            gateways: (0..cluster.gateways)
                .filter_map(|index| setup.gateway(index))
                .collect(),
            clients: (0..cluster.clients)
                .map(|index| setup.client(index))
                .collect(),
            wake_times: vec![IDLE; cluster.attachments.len()],
            active: NodeId::CONTROLLER,
            now: 0,
            counters: BTreeMap::new(),
            history: History::default(),
            cluster,
        };
        for node in world.cluster.nodes() {
            world.dispatch(0, node, HostEvent::Start);
        }
        Ok(world)
    }

    /// Runs until every operation has ended, or until `on_samples` returns false. `on_samples` gets
    /// the clients' samples in batches, and a batch may be empty.
    pub fn run(&mut self, on_samples: impl FnMut(&[Sample]) -> bool) -> Result<(), SimError> {
        self.run_with(|_, _, _, _| {}, on_samples)
    }

    /// Runs like [`World::run`], and lets `tamper` see or change each frame as it reaches a host.
    pub fn run_with(
        &mut self,
        tamper: impl FnMut(&mut Fabric, Nanos, NodeId, &mut Vec<u8>),
        on_samples: impl FnMut(&[Sample]) -> bool,
    ) -> Result<(), SimError> {
        let run = || -> Result<(), ControlError> {
            self.run_events(tamper, on_samples)?;
            self.collect_counters();
            Ok(())
        };
        match catch_panic(run) {
            Ok(result) => Ok(result?),
            Err(message) => {
                Err(Crash(format!("{} {message}", self.cluster.role(self.active))).into())
            }
        }
    }

    fn run_events(
        &mut self,
        mut tamper: impl FnMut(&mut Fabric, Nanos, NodeId, &mut Vec<u8>),
        mut on_samples: impl FnMut(&[Sample]) -> bool,
    ) -> Result<(), ControlError> {
        let first_client = self.cluster.client(0).index();
        let mut frame = Vec::new();
        let mut running = self
            .clients
            .iter()
            .any(|client| !client.machine.is_finished());
        let mut events: u32 = 0;
        while running {
            events = events.wrapping_add(1);
            if events.is_multiple_of(EVENTS_BETWEEN_CHECKS) && !on_samples(&[]) {
                break;
            }
            self.active = NodeId::CONTROLLER;
            self.wake_times[0] = self.fabric.next_wake().unwrap_or(IDLE);
            let (index, now) = self.earliest_wake();
            assert!(now >= self.now, "virtual time runs backwards");
            self.now = now;
            // The fabric's step may deliver a frame to a host. Any other index is a host's timer.
            let (node, event) = match index {
                0 => match self.fabric.step(now, &mut frame)? {
                    Some(node) => {
                        tamper(&mut self.fabric, now, node, &mut frame);
                        (node, HostEvent::Frame(&frame))
                    }
                    None => continue,
                },
                _ => (NodeId(index as u16), HostEvent::Wake),
            };
            self.dispatch(now, node, event);
            if let Some(client) = node.index().checked_sub(first_client) {
                let output = &mut self.clients[client].machine.output;
                let finished = self.wake_times[node.index()] == IDLE;
                if output.samples.len() >= SAMPLE_BATCH || finished {
                    self.history.extend(output.history.drain(..));
                    running = on_samples(&output.samples)
                        && self.wake_times[first_client..]
                            .iter()
                            .any(|wake| *wake != IDLE);
                    output.samples.clear();
                }
            }
        }
        Ok(())
    }

    /// Returns the index and the time of the earliest wake. In a tie, the lowest index wins.
    #[inline]
    fn earliest_wake(&self) -> (usize, Nanos) {
        let mut earliest_index = 0;
        let mut earliest = IDLE;
        for (index, &wake) in self.wake_times.iter().enumerate() {
            if wake < earliest {
                earliest_index = index;
                earliest = wake;
            }
        }
        (earliest_index, earliest)
    }

    /// Gives `event` to the host `node`, and notes when that host must next be woken.
    #[inline]
    fn dispatch(&mut self, now: Nanos, node: NodeId, event: HostEvent<'_>) {
        self.active = node;
        let fabric = &mut self.fabric;
        let wake = match self.cluster.role(node) {
            Role::Switch => return,
            Role::Replica(index) => {
                let (process, store) = &mut self.replicas[usize::from(index)];
                event.deliver(process, store, now, node, fabric)
            }
            Role::Gateway(index) => {
                let gateway = &mut self.gateways[usize::from(index)];
                event.deliver(gateway, &mut (), now, node, fabric)
            }
            Role::Client(index) => {
                let client = &mut self.clients[usize::from(index)];
                event.deliver(client, &mut (), now, node, fabric)
            }
        };
        self.wake_times[node.index()] = wake.map_or(IDLE, |wake| wake.max(now));
    }

    fn collect_counters(&mut self) {
        for node in self.cluster.nodes() {
            self.active = node;
            let role = self.cluster.role(node);
            let counters = match role {
                Role::Switch => self.fabric.counters(),
                Role::Replica(index) => self.replicas[usize::from(index)].0.counters(),
                Role::Gateway(index) => self.gateways[usize::from(index)].counters(),
                Role::Client(index) => self.clients[usize::from(index)].counters(),
            };
            self.counters.insert(role.to_string(), counters);
        }
    }

    pub fn switch_counters(&self) -> &Counters {
        &self.counters[&Role::Switch.to_string()]
    }

    fn finish(self, measurement: Measurement) -> Run {
        Run {
            measurement,
            counters: self.counters,
            history: self.history,
        }
    }
}

/// A reason to run a host's code.
enum HostEvent<'a> {
    Start,
    Wake,
    Frame(&'a [u8]),
}

impl HostEvent<'_> {
    /// Runs `host` on this event, and passes the frames that it sends to the fabric. Returns when
    /// the host must next be woken.
    #[inline]
    fn deliver(
        self,
        host: &mut impl Node,
        store: &mut impl Store,
        now: Nanos,
        node: NodeId,
        fabric: &mut Fabric,
    ) -> Option<Nanos> {
        match self {
            HostEvent::Start => host.start(),
            HostEvent::Wake => host.wake(now),
            HostEvent::Frame(frame) => host.receive(now, frame),
        }
        host.flush(store, |output| {
            if let Output::Frame(frame) = output {
                fabric.send(now, node, frame);
            }
        });
        host.next_wake()
    }
}

#[cfg(test)]
mod tests {
    use netlr_model::{compile_program, source};
    use netlr_plan::{Clock, Document, Experiment, Overrides};
    use netlr_protocols::PROTOCOLS;

    use super::*;

    fn world(text: &str) -> World {
        let document = Document::parse("test", text).unwrap();
        let mut experiment =
            Experiment::plan(&document, &Overrides::default(), Clock::Virtual, PROTOCOLS).unwrap();
        let (program, _) = compile_program(
            source(&netlr_api::driver::FORWARDING),
            Default::default(),
            PROTOCOLS.includes(),
        )
        .unwrap();
        World::new(
            &Setup::new(experiment.trials.remove(0).settings, 0),
            &[program],
        )
        .unwrap()
    }

    #[test]
    fn a_panic_is_a_crash_with_its_place_and_message() {
        let mut world = world("{protocol: cr, load.rate: 1k}");
        let Err(SimError::Crash(Crash(text))) =
            world.run_with(|_, _, _, _| panic!("a bug"), |_| true)
        else {
            panic!("it did not crash")
        };
        assert!(
            text.starts_with("switch panicked at sim/src/world.rs") && text.contains("a bug"),
            "{text}"
        );
    }

    #[test]
    fn a_run_with_few_operations_is_asked_to_stop_long_before_it_has_a_batch_of_them() {
        let mut samples = 0;
        let stop_at_once = |taken: &[Sample]| {
            samples += taken.len();
            false
        };
        world("{protocol: cr, load: {rate: 0.01, duration: 720h}}")
            .run(stop_at_once)
            .unwrap();
        assert_eq!(samples, 0);
    }
}
