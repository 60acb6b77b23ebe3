//! Everything between the hosts in virtual time: the data plane, its faults, and its controller.

use std::collections::VecDeque;
use std::sync::Arc;

use netlr_api::driver::Counters;
use netlr_api::{Event, Nanos, NodeId, StateMachine, SwitchId, earlier};
use netlr_control::{ControlError, Request};
use netlr_p4::ir::Program;

use crate::{Change, Dataplane, Host, Node, Output, Setup};

pub struct Fabric {
    dataplane: Dataplane,
    controller: Host<Box<dyn StateMachine>>,
    /// The controller's requests, each with the time at which it takes effect.
    requests: VecDeque<(Nanos, SwitchId, Request)>,
    control_delay: Nanos,
    changes: VecDeque<(Nanos, Change)>,
    /// When the next thing is due that is not a frame.
    next_upkeep: Option<Nanos>,
}

impl Fabric {
    /// Returns with the tables filled. Later requests of the controller take `control_delay`.
    pub fn new(
        setup: &Setup,
        programs: &[Arc<Program>],
        control_delay: Nanos,
    ) -> Result<Self, ControlError> {
        let mut fabric = Self {
            dataplane: Dataplane::new(setup, programs),
            controller: setup.controller(),
            requests: VecDeque::new(),
            control_delay: 0,
            changes: setup.changes(),
            next_upkeep: None,
        };
        fabric.controller.start();
        fabric.flush_controller(0);
        while !fabric.requests.is_empty() {
            fabric.control(0)?;
            fabric.flush_controller(0);
        }
        Ok(Self {
            control_delay,
            ..fabric
        })
    }

    /// A frame leaves a host.
    #[inline]
    pub fn send(&mut self, now: Nanos, from: NodeId, frame: &[u8]) {
        self.dataplane.send(now, from, frame);
    }

    #[inline]
    pub fn next_wake(&self) -> Option<Nanos> {
        earlier(self.dataplane.next_arrival(), self.next_upkeep)
    }

    /// Does the one thing that is due at `now`, which [`Self::next_wake`] gave. If a frame reaches
    /// a host, it is left in `frame`.
    #[inline]
    pub fn step(
        &mut self,
        now: Nanos,
        frame: &mut Vec<u8>,
    ) -> Result<Option<NodeId>, ControlError> {
        if self.next_upkeep.is_some_and(|at| at <= now) {
            return self.upkeep(now).map(|()| None);
        }
        let node = self.dataplane.step(now, frame);
        if node != Some(NodeId::CONTROLLER) {
            return Ok(node);
        }
        self.controller.receive(now, frame);
        self.flush_controller(now);
        Ok(None)
    }

    #[cold]
    fn upkeep(&mut self, now: Nanos) -> Result<(), ControlError> {
        match self.changes.pop_front_if(|(at, _)| *at <= now) {
            Some((_, Change::Port(switch, port, up))) => {
                self.dataplane.devices[usize::from(switch)].set_port(port, up)
            }
            Some((_, Change::Power(switch, on))) => {
                self.dataplane.devices[usize::from(switch)].set_power(on);
                self.requests.retain(|(_, to, _)| *to != switch);
                self.controller.interrupt(
                    now,
                    if on {
                        Event::SwitchUp(switch)
                    } else {
                        Event::SwitchDown(switch)
                    },
                );
            }
            None if self.requests.front().is_some_and(|(at, ..)| *at <= now) => {
                self.control(now)?
            }
            None => self.controller.wake(now),
        }
        self.flush_controller(now);
        Ok(())
    }

    fn control(&mut self, now: Nanos) -> Result<(), ControlError> {
        let Some((_, switch, request)) = self.requests.pop_front() else {
            return Ok(());
        };
        for entry in self.dataplane.control(switch, &request)? {
            self.controller
                .interrupt(now, Event::Answer(switch, &entry));
        }
        Ok(())
    }

    fn flush_controller(&mut self, now: Nanos) {
        self.controller.flush(&mut (), |output| match output {
            Output::Frame(frame) => self.dataplane.send(now, NodeId::CONTROLLER, frame),
            Output::Control(switch, _) if !self.dataplane.devices[usize::from(switch)].is_up() => {}
            Output::Control(switch, request) => {
                self.requests
                    .push_back((now + self.control_delay, switch, request.clone()))
            }
        });
        let request = self.requests.front().map(|(at, ..)| *at);
        let change = self.changes.front().map(|(at, _)| *at);
        self.next_upkeep =
            earlier(self.controller.next_wake(), earlier(request, change)).map(|at| at.max(now));
    }

    pub fn counters(&mut self) -> Counters {
        let mut counters = self.dataplane.counters();
        counters.extend(self.controller.machine.counters());
        counters
    }
}
