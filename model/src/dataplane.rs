//! The data plane: all switches and links, without the controller.

use std::sync::Arc;

use netlr_api::driver::{CostTable, Counters};
use netlr_api::{Cluster, Nanos, NodeId, SwitchId};
use netlr_control::{ControlError, Entry, Request};
use netlr_p4::ir::Program;

use crate::budget::Budget;
use crate::cabling::{End, cables};
use crate::device::{Device, PORTS};
use crate::link::{Link, is_heartbeat};
use crate::run::{LINK_DROPS, QUEUE_DROPS};
use crate::wires::{InFlight, Wires};
use crate::{BUSY_US, Setup};

/// The most switches that may forward one frame. Switches whose tables disagree may pass a frame
/// back and forth, and over links with no latency that loop would never end.
const MAX_HOPS: u8 = 64;

pub struct Dataplane {
    cluster: Cluster,
    pub(crate) devices: Vec<Device>,
    links: Vec<Link>,
    /// For each host, its switches in order of preference, each with the index of the link to it.
    uplinks: Vec<Vec<(SwitchId, usize)>>,
    /// For each switch and port, the index of the outgoing link, or `u16::MAX` if there is none.
    egress_links: Vec<[u16; PORTS]>,
    /// The capacity limit of each switch. Switches that share their capacity have a single entry.
    budgets: Vec<Option<Budget>>,
    wires: Wires,
    costs: CostTable,
    /// The number of frames that were dropped after [`MAX_HOPS`].
    looping: u64,
}

impl Dataplane {
    /// `programs` has one program for each switch. If it is shorter, its last program runs on the
    /// remaining switches.
    pub fn new(setup: &Setup, programs: &[Arc<Program>]) -> Self {
        let cluster = setup.cluster();
        let settings = &setup.settings;
        let mut uplinks = vec![Vec::new(); cluster.attachments.len()];
        let mut egress_links = vec![[u16::MAX; PORTS]; cluster.switches().into()];
        let mut links = Vec::new();
        for (index, cable) in cables(&cluster, settings).into_iter().enumerate() {
            match (cable.from, cable.to) {
                (End::Host(node), End::Port(switch, _)) => {
                    uplinks[node.index()].push((switch, index))
                }
                (End::Port(switch, port), _) => {
                    egress_links[usize::from(switch)][usize::from(port)] = index as u16
                }
                (End::Host(_), End::Host(_)) => {}
            }
            let rng = setup.seed.derive("link", index as u64).rng();
            links.push(Link::new(cable, settings, rng));
        }
        let device = |(switch, program): (SwitchId, &Arc<Program>)| {
            let seed = if switch == 0 {
                setup.seed
            } else {
                setup.seed.derive("switch", switch)
            };
            Device::new(program.clone(), cluster.ports(switch), settings, seed)
        };
        let budget = |switch| {
            settings
                .switch
                .capacity_of(switch)
                .map(|rate| Budget::new(rate, settings))
        };
        let budget_count = if settings.switch.shares_capacity {
            1
        } else {
            cluster.switches()
        };
        Self {
            devices: (0..cluster.switches())
                .zip(for_each_switch(programs))
                .map(device)
                .collect(),
            budgets: (0..budget_count).map(budget).collect(),
            cluster,
            links,
            uplinks,
            egress_links,
            wires: Wires::default(),
            costs: CostTable::of(settings.protocol()),
            looping: 0,
        }
    }

    /// Puts a frame from the host `from` on the link to its first switch that is up.
    #[inline]
    pub fn send(&mut self, now: Nanos, from: NodeId, frame: &[u8]) {
        let uplinks = &self.uplinks[from.index()];
        let (_, link) = uplinks
            .iter()
            .find(|(switch, _)| self.devices[usize::from(*switch)].is_up())
            .unwrap_or(&uplinks[0]);
        self.links[*link].carry(now, 0, frame, &mut self.wires);
    }

    #[inline]
    pub fn next_arrival(&self) -> Option<Nanos> {
        self.wires.next_arrival()
    }

    /// Delivers the frame that arrives at `now`. If the frame reaches a host, returns that host and
    /// leaves the bytes in `frame`.
    #[inline]
    pub fn step(&mut self, now: Nanos, frame: &mut Vec<u8>) -> Option<NodeId> {
        let in_flight = self.wires.take(frame)?;
        let (switch, port) = match in_flight.to {
            End::Host(node) => return Some(node),
            End::Port(switch, port) => (usize::from(switch), port),
        };
        let device = &mut self.devices[switch];
        let budget_index = switch.min(self.budgets.len() - 1);
        match &mut self.budgets[budget_index] {
            _ if in_flight.hops >= MAX_HOPS => self.looping += 1,
            Some(budget)
                if !in_flight.has_waited && !is_heartbeat(&self.costs, frame) && device.is_up() =>
            {
                // The frame arrives at this switch again when it leaves the queue.
                let served_at = budget.admit(now)?;
                let served = InFlight {
                    has_waited: true,
                    ..in_flight
                };
                self.wires.put(served_at, served, frame);
            }
            _ => device.process(now, port, frame, |port, frame| {
                // The CPU port of a switch that has no controller leads nowhere.
                let link_index = self.egress_links[switch][usize::from(port) % PORTS];
                if let Some(link) = self.links.get_mut(usize::from(link_index)) {
                    link.carry(now, in_flight.hops + 1, frame, &mut self.wires);
                }
            }),
        }
        None
    }

    pub fn control(
        &mut self,
        switch: SwitchId,
        request: &Request,
    ) -> Result<Vec<Entry>, ControlError> {
        self.devices[usize::from(switch)].control(request)
    }

    /// Returns the counters summed over all switches and links. The busy time is an exception: it
    /// is that of the busiest switch.
    pub fn counters(&mut self) -> Counters {
        let mut counters: Counters = self.devices.iter_mut().flat_map(Device::counters).collect();
        counters.extend([
            (LINK_DROPS, self.wires.overflowed),
            ("dropped_looping", self.looping),
        ]);
        for link in &self.links {
            counters.extend([
                ("link_lost", link.counters.lost),
                ("link_duplicated", link.counters.duplicated),
                ("link_held_back", link.counters.held_back),
                (LINK_DROPS, link.counters.overflowed),
            ]);
            if link.bytes > 0 {
                let from = link.from.name(&self.cluster);
                let to = link.to.name(&self.cluster);
                counters.add(format!("bytes {from} to {to}"), link.bytes);
            }
        }
        let budgets = || self.budgets.iter().flatten();
        counters.extend(budgets().map(|budget| (QUEUE_DROPS, budget.dropped)));
        if let Some(busy_us) = budgets().map(|budget| (budget.busy_ns / 1e3) as u64).max() {
            counters.add(BUSY_US, busy_us);
        }
        counters
    }
}

/// Yields the program of each switch in turn: all of `programs`, and then the last one for ever.
pub fn for_each_switch<T>(programs: &[T]) -> impl Iterator<Item = &T> {
    programs.iter().chain(programs.last().into_iter().cycle())
}
