//! A switch as a box: its ports and its power, and what it has counted over all its boots.

use std::ops::Range;
use std::sync::Arc;

use netlr_api::Nanos;
use netlr_api::driver::{Counters, EVENT_COUNTER};
use netlr_control::{COUNTER_INDEX, COUNTER_PACKETS, Entry, Request, port};
use netlr_loadgen::Seed;
use netlr_p4::ir::Program;
use netlr_plan::Settings;
use netlr_plan::units::MILLISECOND;
use netlr_switch::{ControlError, Switch};

pub(crate) const PORTS: usize = 512;
const SAMPLE_GAP: Nanos = MILLISECOND;

/// What a program has counted of its packets, if it has the counter. `events` are the entries' names.
pub fn count_events(
    events: &[&'static str],
    mut ask: impl FnMut(Request) -> Option<Vec<Entry>>,
) -> Vec<(&'static str, u64)> {
    let count = |(index, name): (u32, &'static str)| {
        let read = Request::Read(Entry::new(EVENT_COUNTER).exact(COUNTER_INDEX, index));
        Some((name, ask(read)?.first()?.number(COUNTER_PACKETS)?))
    };
    (1..)
        .zip(events.iter().copied())
        .filter_map(count)
        .collect()
}

/// How many slots are taken, sampled over the measured window.
struct Occupancy {
    registers: &'static [&'static str],
    /// The samples still to take.
    due: Range<Nanos>,
    samples: u64,
    sum: u64,
    peak: u64,
}

pub(crate) struct Device {
    program: Arc<Program>,
    /// For the program's `Random`.
    seed: Seed,
    /// None while it is down.
    switch: Option<Switch>,
    /// Those that have a cable. The CPU's is the first.
    ports: Vec<u16>,
    is_port_up: [bool; PORTS],
    occupancy: Occupancy,
    events: &'static [&'static str],
    earlier_boots: Counters,
    dropped_port_down: u64,
    dropped_switch_down: u64,
}

impl Device {
    pub fn new(program: Arc<Program>, ports: Vec<u16>, settings: &Settings, seed: Seed) -> Self {
        let has = |name: &&str| {
            program
                .registers
                .iter()
                .any(|register| register.name == *name)
        };
        let slots = settings
            .protocol()
            .switch
            .slots
            .filter(|slots| slots.registers.iter().any(has));
        let registers = slots.map_or(&[][..], |slots| slots.registers);
        let due = settings.load.warmup_ns..if registers.is_empty() {
            0
        } else {
            settings.load.end_ns()
        };
        let mut device = Self {
            switch: None,
            program,
            seed,
            is_port_up: std::array::from_fn(|port| ports.contains(&(port as u16))),
            ports,
            occupancy: Occupancy {
                registers,
                due,
                samples: 0,
                sum: 0,
                peak: 0,
            },
            events: settings.protocol().switch.events,
            earlier_boots: Counters::new(),
            dropped_port_down: 0,
            dropped_switch_down: 0,
        };
        device.set_power(true);
        device
    }

    pub fn set_port(&mut self, port: u16, up: bool) {
        self.is_port_up[usize::from(port)] = up;
    }

    /// A real testbed takes a switch down by its ports, of which the CPU's goes for no other reason.
    #[inline]
    pub fn is_up(&self) -> bool {
        self.switch.is_some() && self.is_port_up[usize::from(self.ports[0])]
    }

    pub fn set_power(&mut self, on: bool) {
        self.earlier_boots = self.engine_counters();
        self.seed = self.seed.derive("boot", 0u8);
        self.switch = on.then(|| Switch::new(self.program.clone()));
        self.switch
            .iter_mut()
            .for_each(|switch| switch.seed(self.seed.0));
    }

    #[inline]
    pub fn process(
        &mut self,
        now: Nanos,
        port: u16,
        frame: &[u8],
        mut send: impl FnMut(u16, &[u8]),
    ) {
        if now >= self.occupancy.due.start && !self.occupancy.due.is_empty() {
            self.sample(now);
        }
        let is_up = self.is_up();
        match self.switch.as_mut().filter(|_| is_up) {
            None => self.dropped_switch_down += 1,
            Some(_) if !self.is_port_up[usize::from(port)] => self.dropped_port_down += 1,
            Some(switch) => switch.process(now, port, frame, |port, frame| {
                match self.is_port_up[usize::from(port) % PORTS] {
                    true => send(port, frame),
                    false => self.dropped_port_down += 1,
                }
            }),
        }
    }

    /// Only packets change the registers, so they were like this at every sample since the last.
    #[cold]
    fn sample(&mut self, now: Nanos) {
        let Occupancy {
            registers,
            due,
            samples,
            sum,
            peak,
        } = &mut self.occupancy;
        let taken: u64 = registers
            .iter()
            .filter_map(|name| self.switch.as_ref()?.entries_in_use(name))
            .sum();
        let count = (now.min(due.end - 1) - due.start) / SAMPLE_GAP + 1;
        *samples += count;
        *sum += count * taken;
        *peak = taken.max(*peak);
        due.start += count * SAMPLE_GAP;
    }

    pub fn control(&mut self, request: &Request) -> Result<Vec<Entry>, ControlError> {
        match (request, &mut self.switch) {
            (_, None) => Ok(Vec::new()),
            (Request::Read(entry), _) if entry.table == port::TABLE => {
                let is_up = entry
                    .exact_key(port::NUMBER)
                    .and_then(|port| self.is_port_up.get(port as usize));
                Ok(vec![
                    Entry {
                        data: Vec::new(),
                        ..entry.clone()
                    }
                    .data(port::UP, is_up == Some(&true)),
                ])
            }
            (Request::Modify(entry), _)
                if entry.table == port::TABLE
                    && let Some(&number) = self
                        .ports
                        .iter()
                        .find(|port| entry.exact_key(port::NUMBER) == Some((**port).into()))
                    && let Some(enable) = entry.number(port::ENABLE) =>
            {
                self.set_port(number, enable != 0);
                Ok(Vec::new())
            }
            (_, Some(switch)) => switch.control(request),
        }
    }

    fn engine_counters(&mut self) -> Counters {
        let mut counters = self.earlier_boots.clone();
        let Some(switch) = &mut self.switch else {
            return counters;
        };
        let engine = switch.counters();
        let own = [
            ("packets_received", engine.received),
            ("packets_sent", engine.sent),
            ("dropped_by_program", engine.dropped_by_program),
            ("dropped_no_destination", engine.dropped_no_destination),
            ("dropped_parser_error", engine.dropped_parser_error),
            (
                "dropped_bad_register_index",
                engine.dropped_bad_register_index,
            ),
            ("dropped_looping", engine.dropped_looping),
            ("recirculated", engine.recirculated),
        ];
        let events = count_events(self.events, |read| switch.control(&read).ok());
        counters.extend(own.into_iter().chain(events));
        counters
    }

    pub fn counters(&mut self) -> Counters {
        let mut counters = self.engine_counters();
        let drops = [
            ("dropped_port_down", self.dropped_port_down),
            ("dropped_switch_down", self.dropped_switch_down),
        ];
        counters.extend(drops);
        if let Occupancy {
            samples: samples @ 1..,
            sum,
            peak,
            ..
        } = self.occupancy
        {
            counters.extend([
                ("slot_samples", samples),
                ("slots_taken_sum", sum),
                ("slots_taken_peak", peak),
            ]);
        }
        counters
    }
}
