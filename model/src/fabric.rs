//! Everything between the hosts: their links, the switch, and its controller.

use std::collections::VecDeque;
use std::sync::Arc;

use netlr_control::Request;
use netlr_p4::ir::Program;
use netlr_plan::Action;
use netlr_protocols::{Counters, Event, Machine, Nanos, NodeId, earlier};
use netlr_switch::ControlError;

use crate::device::Device;
use crate::run::LINK_DROPS;
use crate::wires::{Way, Wires};
use crate::{Host, Node, Output, Setup, host};

#[derive(Clone, Copy)]
enum Change {
    Port(NodeId, bool),
    Power(bool),
}

pub struct Fabric {
    device: Device,
    controller: Host<Box<dyn Machine>>,
    wires: Wires,
    /// The controller's requests, each with the time at which it takes effect.
    requests: VecDeque<(Nanos, Request)>,
    control_delay: Nanos,
    changes: VecDeque<(Nanos, Change)>,
    /// When the next thing is due that is not a frame.
    next_upkeep: Option<Nanos>,
}

impl Fabric {
    /// Returns with the tables filled. Later requests of the controller take `control_delay`.
    pub fn new(setup: &Setup, program: Arc<Program>, control_delay: Nanos) -> Result<Self, ControlError> {
        let (cluster, settings) = (setup.cluster(), &setup.settings);
        let mut changes = Vec::new();
        for fault in &settings.faults {
            let (start, end) =
                (settings.load.warmup_ns + fault.at_ns, settings.load.warmup_ns + fault.end_ns());
            match fault.action {
                Action::PortDown(index) => changes.push((start, Change::Port(cluster.replica(index), false))),
                Action::PortUp(index) => changes.push((start, Change::Port(cluster.replica(index), true))),
                Action::SwitchDown(_) => {
                    changes.extend([(start, Change::Power(false)), (end, Change::Power(true))])
                }
                Action::Kill(_) | Action::Restart(_) | Action::Pause(_) | Action::Resume(_) => {}
            }
        }
        changes.sort_by_key(|(at, _)| *at);
        let mut fabric = Self {
            device: Device::new(program, &cluster, settings),
            controller: setup.controller(),
            wires: Wires::new(setup, cluster.attachments.len()),
            requests: VecDeque::new(),
            control_delay: 0,
            changes: changes.into(),
            next_upkeep: None,
        };
        fabric.controller.start();
        fabric.flush_controller(0);
        while !fabric.requests.is_empty() {
            fabric.control(0)?;
            fabric.flush_controller(0);
        }
        Ok(Self { control_delay, ..fabric })
    }

    /// A frame leaves a host.
    #[inline]
    pub fn send(&mut self, now: Nanos, from: NodeId, frame: &[u8]) {
        self.wires.send(now, Way::From(from), frame);
    }

    #[inline]
    pub fn next_wake(&self) -> Option<Nanos> {
        earlier(self.wires.next_arrival(), self.next_upkeep)
    }

    /// Does the one thing that is due at `now`, which [`Self::next_wake`] gave. If a frame reaches
    /// a host, it is left in `frame`.
    #[inline]
    pub fn step(&mut self, now: Nanos, frame: &mut Vec<u8>) -> Result<Option<NodeId>, ControlError> {
        if self.next_upkeep.is_some_and(|at| at <= now) {
            return self.upkeep(now).map(|()| None);
        }
        match self.wires.take(frame) {
            Some(Way::From(node)) => {
                self.device.process(now, node, frame, |to, frame| self.wires.send(now, Way::To(to), frame));
            }
            Some(Way::To(NodeId::CONTROLLER)) => {
                self.controller.receive(now, frame);
                self.flush_controller(now);
            }
            Some(Way::To(node)) => return Ok(Some(node)),
            None => {}
        }
        Ok(None)
    }

    #[cold]
    fn upkeep(&mut self, now: Nanos) -> Result<(), ControlError> {
        match self.changes.pop_front_if(|(at, _)| *at <= now) {
            Some((_, Change::Port(node, up))) => self.device.set_port(node, up),
            Some((_, Change::Power(on))) => {
                self.device.set_power(on);
                self.requests.clear();
                self.controller.interrupt(now, if on { Event::SwitchUp } else { Event::SwitchDown });
            }
            None if self.requests.front().is_some_and(|(at, _)| *at <= now) => self.control(now)?,
            None => self.controller.wake(now),
        }
        self.flush_controller(now);
        Ok(())
    }

    fn control(&mut self, now: Nanos) -> Result<(), ControlError> {
        let answers =
            self.requests.pop_front().map(|(_, request)| self.device.control(&request)).transpose()?;
        for entry in answers.into_iter().flatten() {
            self.controller.interrupt(now, Event::Answer(&entry));
        }
        Ok(())
    }

    fn flush_controller(&mut self, now: Nanos) {
        self.controller.flush(&mut (), |output| match output {
            Output::Frame(frame) => self.wires.send(now, Way::From(NodeId::CONTROLLER), frame),
            Output::Control(_) if !self.device.is_up() => {}
            Output::Control(request) => self.requests.push_back((now + self.control_delay, request.clone())),
        });
        let (request, change) =
            (self.requests.front().map(|(at, _)| *at), self.changes.front().map(|(at, _)| *at));
        self.next_upkeep =
            earlier(self.controller.next_wake(), earlier(request, change)).map(|at| at.max(now));
    }

    pub fn counters(&mut self) -> Counters {
        let (mut counters, links) = (self.device.counters(), &self.wires.counters);
        let own = [
            ("link_lost", links.lost),
            ("link_duplicated", links.duplicated),
            ("link_held_back", links.held_back),
            (LINK_DROPS, links.overflowed),
        ];
        host::add(&mut counters, own.into_iter().chain(self.controller.machine.counters()));
        counters
    }
}
