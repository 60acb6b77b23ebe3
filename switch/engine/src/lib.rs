//! A software switch that runs P4 programs for Tofino. It knows no protocol.
//!
//! A port and a packet go in, and packets and ports come out. Once it is warm, it allocates only for
//! a digest, or for a packet that is mirrored or goes around again.

mod array;
mod control;
mod counter;
mod externs;
mod fixed;
mod hash;
mod interpreter;
mod memory;
mod meter;
mod mirror;
mod multicast;
mod packet;
mod register;
mod request;
mod schema;
mod table;
mod trace;
mod traffic;

use std::sync::Arc;

pub use netlr_control::ControlError;
use netlr_control::Digest;
use netlr_p4::ir::{self, Direct, Program};
use rand::SeedableRng;

use array::Array;
use counter::Counter;
use externs::{Extern, Externs};
use mirror::Sessions;
use multicast::Multicast;
use register::Register;
pub use schema::schema;
use table::Table;
use trace::Trace;
use traffic::{PacketRun, Work};

/// A port's number has 9 bits.
const PORT_COUNT: usize = 512;

/// Packets in and out, and why the others were dropped.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counters {
    pub received: u64,
    pub sent: u64,
    pub recirculated: u64,
    pub dropped_by_program: u64,
    pub dropped_no_destination: u64,
    pub dropped_parser_error: u64,
    pub dropped_bad_register_index: u64,
    /// Resubmitted twice, or recirculated or mirrored without end.
    pub dropped_looping: u64,
    /// Made while the queue of digests was full.
    pub lost_digests: u64,
}

pub struct Switch {
    setup: Setup,
    work: Work,
}

/// What no packet changes.
struct Setup {
    program: Arc<Program>,
    multicast: Multicast,
    sessions: Sessions,
    port_metadata: Box<[u64; PORT_COUNT]>,
}

/// What a program's code works on, and what outlives a packet.
struct State {
    tables: Vec<Table>,
    registers: Vec<Register>,
    counters: Vec<Counter>,
    externs: Externs,
}

impl State {
    fn new(program: &Program) -> Self {
        Self {
            tables: program.tables.iter().map(Table::new).collect(),
            registers: program.registers.iter().map(Register::new).collect(),
            counters: program.counters.iter().map(Counter::new).collect(),
            externs: Externs::new(program),
        }
    }

    /// All the tables, and the direct arrays of one.
    fn direct(&mut self, table: &ir::Table) -> (&mut [Table], Vec<&mut dyn Array>) {
        let has = |array| table.direct.contains(&array);
        let mut arrays: Vec<&mut dyn Array> = Vec::new();
        for (at, counter) in self.counters.iter_mut().enumerate() {
            arrays.extend(has(Direct::Counter(at)).then_some(counter as _));
        }
        for (at, other) in self.externs.all.iter_mut().enumerate() {
            if let (Extern::Meter(meter), true) = (other, has(Direct::Meter(at))) {
                arrays.push(meter);
            }
        }
        for (at, register) in self.registers.iter_mut().enumerate() {
            arrays.extend(has(Direct::Register(at)).then_some(register as _));
        }
        (&mut self.tables, arrays)
    }
}

impl Switch {
    pub fn new(program: Arc<Program>) -> Self {
        let port_metadata = Box::new([0; PORT_COUNT]);
        let setup = Setup {
            program,
            multicast: Multicast::new(),
            sessions: Sessions::new(),
            port_metadata,
        };
        Self {
            work: Work::new(&setup),
            setup,
        }
    }

    /// Starts the numbers of `Random` afresh. A new switch has the seed 0.
    pub fn seed(&mut self, seed: u64) {
        self.work.state.externs.random = SeedableRng::seed_from_u64(seed);
    }

    pub fn counters(&self) -> Counters {
        Counters {
            lost_digests: self.work.state.externs.lost_digests,
            ..self.work.counters
        }
    }

    /// How many entries of a register, over all pipes, differ from its initial value.
    pub fn entries_in_use(&self, register: &str) -> Option<u64> {
        let index = self
            .setup
            .program
            .registers
            .iter()
            .position(|known| known.name == register)?;
        Some(self.work.state.registers[index].in_use())
    }

    /// Runs one Ethernet frame through ingress, and each copy of it through egress.
    pub fn process(&mut self, now_ns: u64, port: u16, frame: &[u8], send: impl FnMut(u16, &[u8])) {
        PacketRun {
            setup: &self.setup,
            work: &mut self.work,
            now: now_ns,
            send,
            observer: (),
        }
        .run(port, frame);
    }

    /// As [`Self::process`], and adds a line to `trace` for each look-up, register access and drop.
    pub fn process_traced(
        &mut self,
        now_ns: u64,
        port: u16,
        frame: &[u8],
        send: impl FnMut(u16, &[u8]),
        trace: &mut Vec<String>,
    ) {
        let observer = Trace::new(&self.setup.program, trace);
        PacketRun {
            setup: &self.setup,
            work: &mut self.work,
            now: now_ns,
            send,
            observer,
        }
        .run(port, frame);
    }

    /// The digests since the last call, oldest first.
    pub fn take_digests(&mut self) -> Vec<Digest> {
        std::mem::take(&mut self.work.state.externs.digests)
    }
}
