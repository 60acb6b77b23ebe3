//! The event loop. One seed decides everything, so a run can be repeated exactly.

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

/// About a BF Runtime call on a switch's own CPU.
const CONTROL_DELAY: Nanos = MILLISECOND;
/// Samples that a client gathers before they are taken.
const BATCH: usize = 1024;
const IDLE: Nanos = Nanos::MAX;
/// The run asks whether to go on after this many events, since at a low rate samples are far apart.
const EVENTS_BETWEEN_CHECKS: u32 = 1 << 16;

#[derive(Debug, thiserror::Error)]
pub enum SimError {
    #[error(transparent)]
    Control(#[from] ControlError),
    #[error(transparent)]
    Crash(#[from] Crash),
}

/// Runs a trial with a fixed rate or a closed loop. It ends early, with nothing, once `stop` is set.
/// `programs` are by switch, and the last is for all the rest too.
pub fn simulate(
    setup: &Setup,
    programs: &[Arc<Program>],
    stop: &AtomicBool,
) -> Result<Option<Run>, SimError> {
    let mut world = World::new(setup, programs)?;
    let mut recorder = Recorder::new(&setup.settings);
    world.run(|samples| {
        samples.iter().for_each(|sample| recorder.record(sample));
        !stop.load(Ordering::Relaxed)
    })?;
    Ok((!stop.load(Ordering::Relaxed)).then(|| world.finish(recorder.finish())))
}

pub(crate) struct World {
    cluster: Cluster,
    fabric: Fabric,
    replicas: Vec<(Process, MemoryStore)>,
    gateways: Vec<Host<Box<dyn StateMachine>>>,
    clients: Vec<Host<Generator>>,
    /// When each host next needs waking, by node id. The fabric has the controller's place.
    wakes: Vec<Nanos>,
    /// The node whose code is running, which a panic is blamed on.
    active: NodeId,
    /// The time of the last event.
    now: Nanos,
    pub history: History,
}

impl World {
    pub fn new(setup: &Setup, programs: &[Arc<Program>]) -> Result<Self, SimError> {
        let built = catch_panic(|| Self::build(setup, programs));
        Ok(built.map_err(|message| Crash(format!("while starting, a node {message}")))??)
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
            wakes: vec![IDLE; cluster.attachments.len()],
            active: NodeId::CONTROLLER,
            now: 0,
            history: History::default(),
            cluster,
        };
        for node in world.cluster.nodes() {
            world.visit(0, node, Visit::Start);
        }
        Ok(world)
    }

    /// Runs until every operation has ended, or `take` returns false. `take` may get no samples.
    pub fn run(&mut self, take: impl FnMut(&[Sample]) -> bool) -> Result<(), SimError> {
        self.run_with(|_, _, _, _| {}, take)
    }

    /// `tamper` sees each frame as it reaches a host.
    pub fn run_with(
        &mut self,
        tamper: impl FnMut(&mut Fabric, Nanos, NodeId, &mut Vec<u8>),
        take: impl FnMut(&[Sample]) -> bool,
    ) -> Result<(), SimError> {
        match catch_panic(|| self.run_events(tamper, take)) {
            Ok(result) => Ok(result?),
            Err(message) => {
                Err(Crash(format!("{} {message}", self.cluster.role(self.active))).into())
            }
        }
    }

    fn run_events(
        &mut self,
        mut tamper: impl FnMut(&mut Fabric, Nanos, NodeId, &mut Vec<u8>),
        mut take: impl FnMut(&[Sample]) -> bool,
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
            if events.is_multiple_of(EVENTS_BETWEEN_CHECKS) && !take(&[]) {
                break;
            }
            self.active = NodeId::CONTROLLER;
            self.wakes[0] = self.fabric.next_wake().unwrap_or(IDLE);
            let earliest = |best: (usize, Nanos), (index, wake): (usize, &Nanos)| {
                if *wake < best.1 { (index, *wake) } else { best }
            };
            let (index, now) = self.wakes.iter().enumerate().fold((0, IDLE), earliest);
            assert!(now >= self.now, "virtual time runs backwards");
            self.now = now;
            let (node, visit) = match index {
                0 => match self.fabric.step(now, &mut frame)? {
                    Some(node) => {
                        tamper(&mut self.fabric, now, node, &mut frame);
                        (node, Visit::Frame(&frame))
                    }
                    None => continue,
                },
                _ => (NodeId(index as u16), Visit::Wake),
            };
            self.visit(now, node, visit);
            if let Some(client) = node.index().checked_sub(first_client) {
                let output = &mut self.clients[client].machine.output;
                let finished = self.wakes[node.index()] == IDLE;
                if output.samples.len() >= BATCH || finished {
                    self.history.extend(output.history.drain(..));
                    running = take(&output.samples)
                        && self.wakes[first_client..].iter().any(|wake| *wake != IDLE);
                    output.samples.clear();
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn visit(&mut self, now: Nanos, node: NodeId, visit: Visit<'_>) {
        self.active = node;
        let wake = match self.cluster.role(node) {
            Role::Switch => return,
            Role::Replica(index) => {
                let (process, store) = &mut self.replicas[usize::from(index)];
                visit.host(process, store, now, node, &mut self.fabric)
            }
            Role::Gateway(index) => visit.host(
                &mut self.gateways[usize::from(index)],
                &mut (),
                now,
                node,
                &mut self.fabric,
            ),
            Role::Client(index) => visit.host(
                &mut self.clients[usize::from(index)],
                &mut (),
                now,
                node,
                &mut self.fabric,
            ),
        };
        self.wakes[node.index()] = wake.map_or(IDLE, |wake| wake.max(now));
    }

    pub fn switch_counters(&mut self) -> Counters {
        self.fabric.counters()
    }

    fn finish(mut self, measurement: Measurement) -> Run {
        let counters = self
            .cluster
            .nodes()
            .map(|node| self.cluster.role(node))
            .map(|role| {
                let counters = match role {
                    Role::Switch => self.fabric.counters(),
                    Role::Replica(index) => self.replicas[usize::from(index)].0.counters(),
                    Role::Gateway(index) => self.gateways[usize::from(index)].counters(),
                    Role::Client(index) => self.clients[usize::from(index)].counters(),
                };
                (role.to_string(), counters)
            });
        Run {
            measurement,
            counters: counters.collect(),
            history: self.history,
        }
    }
}

enum Visit<'a> {
    Start,
    Wake,
    Frame(&'a [u8]),
}

impl Visit<'_> {
    #[inline]
    fn host(
        self,
        host: &mut impl Node,
        store: &mut impl Store,
        now: Nanos,
        node: NodeId,
        fabric: &mut Fabric,
    ) -> Option<Nanos> {
        match self {
            Visit::Start => host.start(),
            Visit::Wake => host.wake(now),
            Visit::Frame(frame) => host.receive(now, frame),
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
