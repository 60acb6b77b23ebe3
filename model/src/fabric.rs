//! Everything between the hosts in virtual time: the data plane, its faults, and its controller.

use std::collections::VecDeque;
use std::sync::Arc;

use netlr_api::driver::Counters;
use netlr_api::{Event, Nanos, NodeId, StateMachine, SwitchId, earlier};
use netlr_control::{ControlError, Request};
use netlr_p4::ir::Program;

use crate::faults::{FaultSchedule, SwitchChange, SwitchFault};
use crate::{Dataplane, Host, Node, Output, Setup};

pub struct Fabric {
    dataplane: Dataplane,
    controller: Host<Box<dyn StateMachine>>,
    /// The controller's requests, each with the time at which it takes effect.
    requests: VecDeque<(Nanos, SwitchId, Request)>,
    control_delay: Nanos,
    faults: FaultSchedule<SwitchFault>,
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
            faults: FaultSchedule::of_switches(&setup.settings, &setup.cluster()),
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
        if let Some((_, fault)) = self.faults.pop_due(now) {
            self.apply_fault(now, fault);
        } else if self.requests.front().is_some_and(|(at, ..)| *at <= now) {
            self.control(now)?;
        } else {
            self.controller.wake(now);
        }
        self.flush_controller(now);
        Ok(())
    }

    fn apply_fault(&mut self, now: Nanos, SwitchFault { switch, change }: SwitchFault) {
        let device = &mut self.dataplane.devices[usize::from(switch)];
        let event = match change {
            SwitchChange::PortDown(port) => return device.set_port(port, false),
            SwitchChange::PortUp(port) => return device.set_port(port, true),
            SwitchChange::PowerOff => {
                device.set_power(false);
                Event::SwitchDown(switch)
            }
            SwitchChange::PowerOn => {
                device.set_power(true);
                Event::SwitchUp(switch)
            }
        };
        // A change of power loses the requests that are on their way to the switch.
        self.requests.retain(|(_, to, _)| *to != switch);
        self.controller.interrupt(now, event);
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
        let fault = self.faults.next_time();
        self.next_upkeep =
            earlier(self.controller.next_wake(), earlier(request, fault)).map(|at| at.max(now));
    }

    pub fn counters(&mut self) -> Counters {
        let mut counters = self.dataplane.counters();
        counters.extend(self.controller.machine.counters());
        counters
    }
}
