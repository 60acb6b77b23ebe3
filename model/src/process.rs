//! A replica's process, which the experiment's faults can kill, restart, pause and resume.

use netlr_api::driver::Counters;
use netlr_api::{Cluster, Effects, Nanos, NewReplica, StateMachine, earlier};
use netlr_plan::{Action, Settings};

use crate::faults::FaultSchedule;
use crate::host::{Host, Node, Output};
use crate::server::Server;
use crate::{QUEUE_DROPS, Store};

enum State {
    Running,
    /// The frames that wait in the paused process's socket, which accepts more until it is full.
    Paused(Vec<Vec<u8>>),
    Dead,
}

/// A replica's host, together with the faults that are scheduled for it.
pub struct Process {
    host: Host<Box<dyn StateMachine>>,
    state: State,
    faults: FaultSchedule<Action>,
    new_replica: NewReplica,
    cluster: Cluster,
    index: u16,
    restarts: u32,
    /// How many frames a paused process's socket holds.
    socket_frames: usize,
    /// The number of frames that did not fit in a paused process's socket.
    overflowed: u64,
    dropped_while_dead: u64,
    /// The sums of the counters of the state machines that restarts have replaced.
    earlier_incarnations: Counters,
}

impl Process {
    pub(crate) fn new(
        settings: &Settings,
        cluster: Cluster,
        index: u16,
        new_replica: NewReplica,
    ) -> Self {
        let server = settings
            .replica
            .capacity
            .map(|capacity| Server::new(capacity, settings, cluster.gateway(0)));
        Self {
            host: Host::new(
                new_replica(&cluster, index, 0),
                settings,
                &cluster,
                cluster.replica(index),
                server,
            ),
            state: State::Running,
            faults: FaultSchedule::of_replica(settings, index),
            new_replica,
            index,
            restarts: 0,
            socket_frames: settings.replica.queue * settings.packets_per_value(),
            cluster,
            overflowed: 0,
            dropped_while_dead: 0,
            earlier_incarnations: Counters::new(),
        }
    }

    /// Applies the faults that are due by `now`, and returns whether the process is then running.
    #[inline]
    fn apply_faults_until(&mut self, now: Nanos) -> bool {
        while let Some((at, action)) = self.faults.pop_due(now) {
            self.apply_fault(at, action);
        }
        matches!(self.state, State::Running)
    }

    #[cold]
    fn apply_fault(&mut self, at: Nanos, action: Action) {
        if let State::Running = self.state {
            self.host.wake(at);
        }
        match action {
            Action::Kill(_) => self.state = State::Dead,
            Action::Pause(_) => self.state = State::Paused(Vec::new()),
            Action::Restart(_) => {
                self.state = State::Running;
                self.restarts += 1;
                let machine = (self.new_replica)(&self.cluster, self.index, self.restarts);
                let old_machine = self.host.replace(at, machine);
                self.earlier_incarnations.extend(old_machine.counters());
            }
            Action::Resume(_) => {
                self.host.skip_to(at);
                if let State::Paused(frames) = std::mem::replace(&mut self.state, State::Running) {
                    for frame in &frames {
                        self.host.receive(at, frame);
                    }
                }
            }
            _ => {}
        }
    }
}

impl Node for Process {
    fn start(&mut self) {
        self.host.start();
    }

    #[inline]
    fn receive(&mut self, now: Nanos, frame: &[u8]) {
        self.apply_faults_until(now);
        match &mut self.state {
            State::Running => self.host.receive(now, frame),
            State::Paused(frames) if frames.len() < self.socket_frames => {
                frames.push(frame.to_vec())
            }
            State::Paused(_) => self.overflowed += 1,
            State::Dead => self.dropped_while_dead += 1,
        }
    }

    #[inline]
    fn next_wake(&self) -> Option<Nanos> {
        let host_wake = if let State::Running = self.state {
            self.host.next_wake()
        } else {
            None
        };
        earlier(host_wake, self.faults.next_time())
    }

    #[inline]
    fn wake(&mut self, now: Nanos) {
        if self.apply_faults_until(now) {
            self.host.wake(now);
        }
    }

    fn pending(&self) -> &Effects {
        self.host.pending()
    }

    #[inline]
    fn flush(&mut self, store: &mut impl Store, out: impl FnMut(Output<'_>)) {
        self.host.flush(store, out);
    }

    fn counters(&self) -> Counters {
        let mut counters = self.earlier_incarnations.clone();
        counters.extend(self.host.counters());
        counters.extend([
            (QUEUE_DROPS, self.overflowed),
            ("dropped_while_dead", self.dropped_while_dead),
        ]);
        counters
    }
}
