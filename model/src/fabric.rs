//! The network between the hosts in virtual time: the data plane, its faults, and its controller.

use std::collections::VecDeque;
use std::sync::Arc;

use netlr_api::driver::Counters;
use netlr_api::{Event, Nanos, NodeId, StateMachine, SwitchId, earlier};
use netlr_control::{ControlError, Request};
use netlr_p4::ir::Program;

use crate::faults::{FaultSchedule, SwitchChange, SwitchFault};
use crate::{Dataplane, Host, Node, Output, Setup};

/// A request of the controller that is on its way to a switch.
struct PendingRequest {
    /// The time at which the request takes effect.
    due: Nanos,
    switch: SwitchId,
    request: Request,
}

/// The switches, the links and the controller of a simulated trial.
pub struct Fabric {
    dataplane: Dataplane,
    controller: Host<Box<dyn StateMachine>>,
    requests: VecDeque<PendingRequest>,
    control_delay: Nanos,
    faults: FaultSchedule<SwitchFault>,
    /// The time of the next control event: a fault, a pending request, or the controller's timer.
    next_control_event: Option<Nanos>,
}

impl Fabric {
    /// Starts the controller, and lets it fill the switches' tables at time 0. Each later request
    /// of the controller takes effect after `control_delay`.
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
            next_control_event: None,
        };
        fabric.controller.start();
        fabric.flush_controller(0);
        while !fabric.requests.is_empty() {
            fabric.apply_next_request(0)?;
            fabric.flush_controller(0);
        }
        Ok(Self {
            control_delay,
            ..fabric
        })
    }

    /// Puts a frame from the host `from` on its link.
    #[inline]
    pub fn send(&mut self, now: Nanos, from: NodeId, frame: &[u8]) {
        self.dataplane.send(now, from, frame);
    }

    /// Returns the time at which [`Self::step`] must next be called.
    #[inline]
    pub fn next_wake(&self) -> Option<Nanos> {
        earlier(self.dataplane.next_arrival(), self.next_control_event)
    }

    /// Handles one event that is due at `now`, the time that [`Self::next_wake`] returned. If a
    /// frame reaches a host, returns that host and leaves the bytes in `frame`.
    #[inline]
    pub fn step(
        &mut self,
        now: Nanos,
        frame: &mut Vec<u8>,
    ) -> Result<Option<NodeId>, ControlError> {
        if self.next_control_event.is_some_and(|at| at <= now) {
            self.handle_control_event(now)?;
            return Ok(None);
        }
        let node = self.dataplane.step(now, frame);
        if node != Some(NodeId::CONTROLLER) {
            return Ok(node);
        }
        self.controller.receive(now, frame);
        self.flush_controller(now);
        Ok(None)
    }

    /// Handles one control event. Faults go first, then requests, and then the controller's timer.
    #[cold]
    fn handle_control_event(&mut self, now: Nanos) -> Result<(), ControlError> {
        if let Some((_, fault)) = self.faults.pop_due(now) {
            self.apply_fault(now, fault);
        } else if self.requests.front().is_some_and(|next| next.due <= now) {
            self.apply_next_request(now)?;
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
        self.requests.retain(|pending| pending.switch != switch);
        self.controller.interrupt(now, event);
    }

    /// Applies the oldest pending request, and gives the answers to the controller.
    fn apply_next_request(&mut self, now: Nanos) -> Result<(), ControlError> {
        let Some(PendingRequest {
            switch, request, ..
        }) = self.requests.pop_front()
        else {
            return Ok(());
        };
        for entry in self.dataplane.control(switch, &request)? {
            self.controller
                .interrupt(now, Event::Answer(switch, &entry));
        }
        Ok(())
    }

    /// Sends the controller's frames, and queues its requests. A request to a switch that is down
    /// is lost.
    fn flush_controller(&mut self, now: Nanos) {
        self.controller.flush(&mut (), |output| match output {
            Output::Frame(frame) => self.dataplane.send(now, NodeId::CONTROLLER, frame),
            Output::Control(switch, _) if !self.dataplane.devices[usize::from(switch)].is_up() => {}
            Output::Control(switch, request) => self.requests.push_back(PendingRequest {
                due: now + self.control_delay,
                switch,
                request: request.clone(),
            }),
        });
        let request = self.requests.front().map(|next| next.due);
        let fault = self.faults.next_time();
        self.next_control_event =
            earlier(self.controller.next_wake(), earlier(request, fault)).map(|at| at.max(now));
    }

    pub fn counters(&mut self) -> Counters {
        let mut counters = self.dataplane.counters();
        counters.extend(self.controller.machine_counters());
        counters
    }
}
