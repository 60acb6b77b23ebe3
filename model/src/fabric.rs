//! Everything between the hosts: their links, the switch, and its controller.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::Arc;

use netlr_control::Request;
use netlr_p4::ir::Program;
use netlr_protocols::{Counters, Machine, Nanos, NodeId};
use netlr_switch::{ControlError, Switch};

use crate::link::{Link, LinkCounters};
use crate::run::LINK_DROPS;
use crate::{Host, Output, Setup};

const PORTS: usize = 512;

pub struct Fabric {
    switch: Switch,
    controller: Host<Box<dyn Machine>>,
    wires: Wires,
    ports: Vec<u16>,
    nodes: Vec<Option<NodeId>>,
    /// The controller's requests, each with the time at which it takes effect.
    requests: VecDeque<(Nanos, Box<Request>)>,
    control_delay: Nanos,
    unplugged: u64,
}

/// The links, and the frames that are on them.
struct Wires {
    /// Node n sends on link 2n, and receives on 2n + 1.
    links: Vec<Link>,
    counters: LinkCounters,
    /// Arrival time, the order of sending, and a place in `frames`, packed to compare at once.
    arrivals: BinaryHeap<Reverse<u128>>,
    sent: u64,
    frames: Vec<(usize, Vec<u8>)>,
    vacant: Vec<usize>,
}

const PLACE_BITS: u32 = 26;

impl Wires {
    #[inline]
    fn send(&mut self, now: Nanos, link: usize, frame: &[u8]) {
        for arrival in self.links[link].carry(now, frame.len(), &mut self.counters).into_iter().flatten() {
            let place = match self.vacant.pop() {
                Some(place) => place,
                None if self.frames.len() >= 1 << PLACE_BITS => return self.counters.overflowed += 1,
                None => {
                    self.frames.push(Default::default());
                    self.frames.len() - 1
                }
            };
            self.frames[place].0 = link;
            frame.clone_into(&mut self.frames[place].1);
            self.sent += 1;
            self.arrivals.push(Reverse(
                u128::from(arrival) << 64 | u128::from(self.sent << PLACE_BITS | place as u64),
            ));
        }
    }

    #[inline]
    fn next_arrival(&self) -> Option<Nanos> {
        self.arrivals.peek().map(|Reverse(key)| (key >> 64) as Nanos)
    }
}

impl Fabric {
    /// Returns with the tables filled. Later requests of the controller take `control_delay`.
    pub fn new(setup: &Setup, program: Arc<Program>, control_delay: Nanos) -> Result<Self, ControlError> {
        let (cluster, settings) = (setup.cluster(), &setup.settings);
        let link = |index: usize| {
            Link::new(
                settings.network,
                settings.load.warmup_ns,
                setup.seed.derive("link", index as u64).rng(),
            )
        };
        let wires = Wires {
            links: (0..2 * cluster.attachments.len()).map(link).collect(),
            counters: LinkCounters::default(),
            arrivals: BinaryHeap::new(),
            sent: 0,
            frames: Vec::new(),
            vacant: Vec::new(),
        };
        let ports: Vec<u16> = cluster.attachments.iter().map(|host| host.port).collect();
        let mut nodes = vec![None; PORTS];
        cluster.nodes().for_each(|node| nodes[usize::from(ports[node.index()])] = Some(node));
        let (switch, controller) = (Switch::new(program), setup.controller());
        let mut fabric = Self {
            switch,
            controller,
            wires,
            ports,
            nodes,
            requests: VecDeque::new(),
            control_delay,
            unplugged: 0,
        };
        fabric.controller.start(&mut controller_output(0, 0, &mut fabric.wires, &mut fabric.requests));
        while !fabric.requests.is_empty() {
            fabric.control(0)?;
        }
        Ok(fabric)
    }

    /// A frame leaves a host.
    #[inline]
    pub fn send(&mut self, now: Nanos, from: NodeId, frame: &[u8]) {
        self.wires.send(now, 2 * from.index(), frame);
    }

    #[inline]
    pub fn next_wake(&self) -> Option<Nanos> {
        let request = self.requests.front().map(|(at, _)| *at);
        [self.wires.next_arrival(), request, self.controller.next_wake()].into_iter().flatten().min()
    }

    /// Does the one thing that is due at `now`, which [`Self::next_wake`] gave. If a frame reaches
    /// a host, it is left in `frame`.
    #[inline]
    pub fn step(&mut self, now: Nanos, frame: &mut Vec<u8>) -> Result<Option<NodeId>, ControlError> {
        let Self { switch, controller, wires, ports, nodes, requests, control_delay, unplugged } = self;
        if wires.next_arrival().is_none_or(|arrival| arrival > now) {
            if requests.front().is_some_and(|(at, _)| *at <= now) {
                self.control(now)?;
            } else {
                controller.wake(now, &mut controller_output(now, *control_delay, wires, requests));
            }
            return Ok(None);
        }
        let place = wires.arrivals.pop().map_or(0, |Reverse(key)| key as usize % (1 << PLACE_BITS));
        let link = wires.frames[place].0;
        std::mem::swap(frame, &mut wires.frames[place].1);
        wires.vacant.push(place);
        match (NodeId((link / 2) as u16), link % 2) {
            (node, 0) => switch.process(now, ports[node.index()], frame, |port, frame| {
                match nodes[usize::from(port) % PORTS] {
                    Some(node) => wires.send(now, 2 * node.index() + 1, frame),
                    None => *unplugged += 1,
                }
            }),
            (NodeId::CONTROLLER, _) => {
                controller.receive(now, frame, &mut controller_output(now, *control_delay, wires, requests))
            }
            (node, _) => return Ok(Some(node)),
        }
        Ok(None)
    }

    fn control(&mut self, now: Nanos) -> Result<(), ControlError> {
        let answer =
            self.requests.pop_front().map(|(_, request)| self.switch.control(&request)).transpose()?;
        if let Some(entry) = answer.flatten() {
            self.controller.answer(
                now,
                &entry,
                &mut controller_output(now, self.control_delay, &mut self.wires, &mut self.requests),
            );
        }
        Ok(())
    }

    pub fn counters(&self) -> Counters {
        let (switch, links) = (self.switch.counters(), &self.wires.counters);
        let own = [
            ("packets_received", switch.received),
            ("packets_sent", switch.sent),
            ("dropped_by_program", switch.dropped_by_program),
            ("dropped_no_destination", switch.dropped_no_destination + self.unplugged),
            ("dropped_parser_error", switch.dropped_parser_error),
            ("dropped_bad_register_index", switch.dropped_bad_register_index),
            ("link_lost", links.lost),
            ("link_duplicated", links.duplicated),
            ("link_held_back", links.held_back),
            (LINK_DROPS, links.overflowed),
        ];
        own.into_iter()
            .chain(self.controller.machine.counters())
            .map(|(name, count)| (name.into(), count))
            .collect()
    }
}

fn controller_output<'a>(
    now: Nanos,
    delay: Nanos,
    wires: &'a mut Wires,
    requests: &'a mut VecDeque<(Nanos, Box<Request>)>,
) -> impl FnMut(Output<'_>) + 'a {
    move |output| match output {
        Output::Frame(frame) => wires.send(now, 2 * NodeId::CONTROLLER.index(), frame),
        Output::Control(request) => requests.push_back((now + delay, request)),
    }
}
