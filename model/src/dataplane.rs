//! The switches and all links, with no controller.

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

/// Switches whose tables disagree may pass a packet to and fro, and over links that take no time it would never end.
const MOST_HOPS: u8 = 64;

pub struct Dataplane {
    cluster: Cluster,
    pub(crate) devices: Vec<Device>,
    links: Vec<Link>,
    /// For each host, its links with their switches, in the order that it prefers.
    uplinks: Vec<Vec<(SwitchId, usize)>>,
    /// For each switch, the link from each port.
    outlets: Vec<[u16; PORTS]>,
    /// By switch. Where they share one, it is the only one.
    budgets: Vec<Option<Budget>>,
    wires: Wires,
    costs: CostTable,
    looping: u64,
}

impl Dataplane {
    /// `programs` are by switch, and the last is for all the rest too.
    pub fn new(setup: &Setup, programs: &[Arc<Program>]) -> Self {
        let cluster = setup.cluster();
        let settings = &setup.settings;
        let mut uplinks = vec![Vec::new(); cluster.attachments.len()];
        let mut outlets = vec![[u16::MAX; PORTS]; cluster.switches().into()];
        let mut links = Vec::new();
        for (index, cable) in cables(&cluster, settings).into_iter().enumerate() {
            match (cable.from, cable.to) {
                (End::Host(node), End::Port(switch, _)) => {
                    uplinks[node.index()].push((switch, index))
                }
                (End::Port(switch, port), _) => {
                    outlets[usize::from(switch)][usize::from(port)] = index as u16
                }
                (End::Host(_), End::Host(_)) => {}
            }
            links.push(Link::new(
                cable,
                settings,
                setup.seed.derive("link", index as u64).rng(),
            ));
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
        Self {
            devices: (0..cluster.switches())
                .zip(for_each_switch(programs))
                .map(device)
                .collect(),
            budgets: (0..if settings.switch.shares_capacity {
                1
            } else {
                cluster.switches()
            })
                .map(budget)
                .collect(),
            cluster,
            links,
            uplinks,
            outlets,
            wires: Wires::default(),
            costs: CostTable::of(settings.protocol()),
            looping: 0,
        }
    }

    /// A frame leaves a host.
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

    /// Takes the frame that arrives at `now`. If it reaches a host, it is left in `frame`.
    #[inline]
    pub fn step(&mut self, now: Nanos, frame: &mut Vec<u8>) -> Option<NodeId> {
        let in_flight = self.wires.take(frame)?;
        let (switch, port) = match in_flight.to {
            End::Host(node) => return Some(node),
            End::Port(switch, port) => (usize::from(switch), port),
        };
        let device = &mut self.devices[switch];
        let payer = switch.min(self.budgets.len() - 1);
        match &mut self.budgets[payer] {
            _ if in_flight.hops >= MOST_HOPS => self.looping += 1,
            Some(budget)
                if !in_flight.has_waited && !is_heartbeat(&self.costs, frame) && device.is_up() =>
            {
                self.wires.put(
                    budget.admit(now)?,
                    InFlight {
                        has_waited: true,
                        ..in_flight
                    },
                    frame,
                );
            }
            _ => device.process(now, port, frame, |port, frame| {
                // The CPU port of a switch that has no controller leads nowhere.
                if let Some(link) = self
                    .links
                    .get_mut(usize::from(self.outlets[switch][usize::from(port) % PORTS]))
                {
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

    /// Over all switches. Only the time that one was busy is the busiest's.
    pub fn counters(&mut self) -> Counters {
        let mut counters: Counters = self.devices.iter_mut().flat_map(Device::counters).collect();
        counters.extend([
            (LINK_DROPS, self.wires.overflowed),
            ("dropped_looping", self.looping),
        ]);
        for Link {
            from,
            to,
            bytes,
            counters: own,
            ..
        } in &self.links
        {
            let faults = [
                ("link_lost", own.lost),
                ("link_duplicated", own.duplicated),
                ("link_held_back", own.held_back),
                (LINK_DROPS, own.overflowed),
            ];
            counters.extend(faults);
            if *bytes > 0 {
                counters.add(
                    format!(
                        "bytes {} to {}",
                        from.name(&self.cluster),
                        to.name(&self.cluster)
                    ),
                    *bytes,
                );
            }
        }
        let budgets = || self.budgets.iter().flatten();
        counters.extend(budgets().map(|budget| (QUEUE_DROPS, budget.dropped)));
        counters.extend(
            budgets()
                .map(|budget| (BUSY_US, (budget.busy_ns / 1e3) as u64))
                .max(),
        );
        counters
    }
}

/// Goes on with the last for ever.
pub fn for_each_switch<T>(programs: &[T]) -> impl Iterator<Item = &T> {
    programs.iter().chain(programs.last().into_iter().cycle())
}
