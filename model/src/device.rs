//! One software switch: its engine, its ports, its power, and its counters over all its boots.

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
const SAMPLE_INTERVAL: Nanos = MILLISECOND;

/// Reads a program's event counter through `execute`, and returns each count under its name in
/// `events`. Returns nothing for a program that has no such counter.
pub fn count_events(
    events: &[&'static str],
    mut execute: impl FnMut(Request) -> Option<Vec<Entry>>,
) -> Vec<(&'static str, u64)> {
    let count = |(index, name): (u32, &'static str)| {
        let read = Request::Read(Entry::new(EVENT_COUNTER).exact(COUNTER_INDEX, index));
        Some((name, execute(read)?.first()?.number(COUNTER_PACKETS)?))
    };
    (1..)
        .zip(events.iter().copied())
        .filter_map(count)
        .collect()
}

/// Returns the port that an entry of the port table names, if it is one of the cabled `ports`.
fn cabled_port(ports: &[u16], entry: &Entry) -> Option<u16> {
    let number = entry.exact_key(port::NUMBER);
    ports
        .iter()
        .copied()
        .find(|port| number == Some((*port).into()))
}

/// Samples, over the measured window, how many slots of the program's registers are in use.
struct Occupancy {
    registers: &'static [&'static str],
    /// The times that have not been sampled yet.
    due: Range<Nanos>,
    samples: u64,
    sum: u64,
    peak: u64,
}

pub(crate) struct Device {
    program: Arc<Program>,
    /// The seed of the program's `Random` extern.
    seed: Seed,
    /// The engine, or `None` while the power is off.
    switch: Option<Switch>,
    /// The ports that have a cable. The CPU port is the first.
    ports: Vec<u16>,
    is_port_up: [bool; PORTS],
    occupancy: Occupancy,
    events: &'static [&'static str],
    /// The sums of the counters of all engines before the current one.
    earlier_boots: Counters,
    dropped_port_down: u64,
    dropped_switch_down: u64,
}

impl Device {
    pub fn new(program: Arc<Program>, ports: Vec<u16>, settings: &Settings, seed: Seed) -> Self {
        let has_register = |name: &&str| {
            program
                .registers
                .iter()
                .any(|register| register.name == *name)
        };
        let slots = settings
            .protocol()
            .switch
            .slots
            .filter(|slots| slots.registers.iter().any(has_register));
        let registers = slots.map_or(&[][..], |slots| slots.registers);
        let sample_until = if registers.is_empty() {
            0
        } else {
            settings.load.end_ns()
        };
        let due = settings.load.warmup_ns..sample_until;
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

    /// Returns whether the switch forwards. A real testbed takes a switch down by disabling all its
    /// ports, and disables the CPU port for no other reason. So a disabled CPU port counts as down.
    #[inline]
    pub fn is_up(&self) -> bool {
        self.switch.is_some() && self.is_port_up[usize::from(self.ports[0])]
    }

    /// Discards the engine and its state. If `on`, boots a new engine with a new seed.
    pub fn set_power(&mut self, on: bool) {
        self.earlier_boots = self.engine_counters();
        self.seed = self.seed.derive("boot", 0u8);
        self.switch = on.then(|| Switch::new(self.program.clone()));
        if let Some(switch) = &mut self.switch {
            switch.seed(self.seed.0);
        }
    }

    /// Runs the program on a frame that arrives at `port`, and calls `send` for each frame that
    /// leaves.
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
                if self.is_port_up[usize::from(port) % PORTS] {
                    send(port, frame);
                } else {
                    self.dropped_port_down += 1;
                }
            }),
        }
    }

    /// Takes all samples that are due by `now`. Only packets change the registers, so all samples
    /// since the last packet have the same value.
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
        let count = (now.min(due.end - 1) - due.start) / SAMPLE_INTERVAL + 1;
        *samples += count;
        *sum += count * taken;
        *peak = taken.max(*peak);
        due.start += count * SAMPLE_INTERVAL;
    }

    /// Carries out a controller's request. The device reads and enables its ports itself, and
    /// passes all other requests to the engine.
    pub fn control(&mut self, request: &Request) -> Result<Vec<Entry>, ControlError> {
        match (request, &mut self.switch) {
            (_, None) => Ok(Vec::new()),
            (Request::Read(entry), _) if entry.table == port::TABLE => {
                let is_up = entry
                    .exact_key(port::NUMBER)
                    .and_then(|port| self.is_port_up.get(port as usize));
                let answer = Entry {
                    data: Vec::new(),
                    ..entry.clone()
                };
                Ok(vec![answer.data(port::UP, is_up == Some(&true))])
            }
            (Request::Modify(entry), _)
                if entry.table == port::TABLE
                    && let Some(number) = cabled_port(&self.ports, entry)
                    && let Some(enable) = entry.number(port::ENABLE) =>
            {
                self.set_port(number, enable != 0);
                Ok(Vec::new())
            }
            (_, Some(switch)) => switch.control(request),
        }
    }

    /// Returns the engine's and the program's counters, summed over all boots.
    fn engine_counters(&mut self) -> Counters {
        let mut counters = self.earlier_boots.clone();
        let Some(switch) = &mut self.switch else {
            return counters;
        };
        let engine = switch.counters();
        let engine_counts = [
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
        counters.extend(engine_counts.into_iter().chain(events));
        counters
    }

    pub fn counters(&mut self) -> Counters {
        let mut counters = self.engine_counters();
        let drops = [
            ("dropped_port_down", self.dropped_port_down),
            ("dropped_switch_down", self.dropped_switch_down),
        ];
        counters.extend(drops);
        let occupancy = &self.occupancy;
        if occupancy.samples > 0 {
            counters.extend([
                ("slot_samples", occupancy.samples),
                ("slots_taken_sum", occupancy.sum),
                ("slots_taken_peak", occupancy.peak),
            ]);
        }
        counters
    }
}
