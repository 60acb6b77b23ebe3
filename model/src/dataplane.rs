//! The switch and the links to it, with no controller.

use std::sync::Arc;

use netlr_control::{ControlError, Entry, Request};
use netlr_p4::ir::Program;
use netlr_protocols::{Counters, Nanos, NodeId};

use crate::device::Device;
use crate::run::LINK_DROPS;
use crate::wires::{Way, Wires};
use crate::{Setup, host};

pub struct Dataplane {
    pub(crate) device: Device,
    wires: Wires,
}

impl Dataplane {
    pub fn new(setup: &Setup, program: Arc<Program>) -> Self {
        let cluster = setup.cluster();
        Self {
            device: Device::new(program, &cluster, &setup.settings, setup.seed),
            wires: Wires::new(setup, cluster.attachments.len()),
        }
    }

    /// A frame leaves a host.
    #[inline]
    pub fn send(&mut self, now: Nanos, from: NodeId, frame: &[u8]) {
        self.wires.send(now, Way::From(from), frame);
    }

    #[inline]
    pub fn next_arrival(&self) -> Option<Nanos> {
        self.wires.next_arrival()
    }

    /// Takes the frame that arrives at `now`. If it reaches a host, it is left in `frame`.
    #[inline]
    pub fn step(&mut self, now: Nanos, frame: &mut Vec<u8>) -> Option<NodeId> {
        match self.wires.take(frame)? {
            Way::From(node) => {
                self.device.process(now, node, frame, |to, frame| self.wires.send(now, Way::To(to), frame));
                None
            }
            Way::To(node) => Some(node),
        }
    }

    pub fn control(&mut self, request: &Request) -> Result<Vec<Entry>, ControlError> {
        self.device.control(request)
    }

    pub fn counters(&mut self) -> Counters {
        let (mut counters, links) = (self.device.counters(), &self.wires.counters);
        let own = [
            ("link_lost", links.lost),
            ("link_duplicated", links.duplicated),
            ("link_held_back", links.held_back),
            (LINK_DROPS, links.overflowed),
        ];
        host::add(&mut counters, own);
        counters
    }
}
