//! A software switch that runs P4 programs for Tofino. It knows no protocol.
//!
//! A port and a packet go in, and packets and ports come out, with no allocation once it is warm.

mod counter;
mod digest;
mod interpreter;
mod multicast;
mod register;
mod table;

use std::sync::Arc;

use netlr_control::{Entry, Request, pipe_of};
use netlr_p4::ir::Program;

use counter::Counter;
use interpreter::{Interpreter, Memory};
use multicast::Multicast;
use register::Registers;
use table::Table;

/// The intrinsic metadata and the port metadata that precede a packet into ingress.
const INGRESS_PREFIX: usize = 16;
const EGRESS_PREFIX: usize = 27;
const EGRESS_RID_OFFSET: usize = 19;

/// Why the switch refused a request of the control plane.
#[derive(Debug, thiserror::Error)]
#[error("`{table}`: {cause}")]
pub struct ControlError {
    table: String,
    cause: String,
}

/// Packets in and out, and why the others were dropped.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counters {
    pub received: u64,
    pub sent: u64,
    pub dropped_by_program: u64,
    pub dropped_no_destination: u64,
    pub dropped_parser_error: u64,
    pub dropped_bad_register_index: u64,
}

pub struct Switch {
    program: Arc<Program>,
    state: State,
    multicast: Multicast,
    counters: Counters,
    /// The packet as it enters ingress, enters egress, and leaves.
    buffers: [Vec<u8>; 3],
}

/// What a program reads and writes as it runs.
struct State {
    memory: Memory,
    tables: Vec<Table>,
    registers: Registers,
    counters: Vec<Counter>,
    /// The length of the frame as it entered ingress or egress.
    frame_bytes: usize,
    /// Keys being matched. A stack, since computing a key can apply another table.
    keys: Vec<u64>,
}

impl Switch {
    pub fn new(program: Arc<Program>) -> Self {
        let state = State {
            memory: Memory::new(program.ingress.memory_bytes.max(program.egress.memory_bytes)),
            tables: program.tables.iter().map(Table::new).collect(),
            registers: Registers::new(&program.registers),
            counters: program.counters.iter().map(Counter::new).collect(),
            frame_bytes: 0,
            keys: Vec::new(),
        };
        Self {
            program,
            state,
            multicast: Multicast::default(),
            counters: Counters::default(),
            buffers: Default::default(),
        }
    }

    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// How many entries of a register, over all pipes, differ from its initial value.
    pub fn entries_in_use(&self, register: &str) -> Option<u64> {
        let index = self.program.registers.iter().position(|known| known.name == register)?;
        Some(self.state.registers.in_use(index))
    }

    /// Runs one Ethernet frame through ingress, and each copy of it through egress.
    pub fn process(&mut self, now_ns: u64, port: u16, frame: &[u8], mut send: impl FnMut(u16, &[u8])) {
        let Self { program, state, multicast, counters, buffers: [arriving, queued, leaving] } = self;
        counters.received += 1;
        arriving.clear();
        let intrinsic = u64::from(port & 0x1ff) << 48 | now_ns & 0xffff_ffff_ffff;
        arriving.extend_from_slice(&(u128::from(intrinsic) << 64).to_be_bytes() as &[u8; INGRESS_PREFIX]);
        arriving.extend_from_slice(frame);
        queued.clear();
        queued.extend_from_slice(&[0; EGRESS_PREFIX]);

        let intrinsics = &program.intrinsics;
        state.frame_bytes = frame.len();
        let ingress = Interpreter::new(state, pipe_of(port), arriving, queued);
        if !ingress.run(&program.ingress, now_ns, !intrinsics.reads_parser_error, counters) {
            return;
        }
        let unicast = state.memory.assigned(&intrinsics.egress_port).map(|port| (port as u16, 0));
        let groups = intrinsics.groups.each_ref().map(|group| state.memory.assigned(group));
        let bypass = state.memory.load(&intrinsics.bypass_egress) != 0;
        let multicast = groups.into_iter().flatten().flat_map(|group| multicast.copies(group)).copied();

        let mut delivered = false;
        for (port, rid) in unicast.into_iter().chain(multicast) {
            delivered = true;
            let frame = if bypass {
                &queued[EGRESS_PREFIX..]
            } else {
                queued[..2].copy_from_slice(&port.to_be_bytes());
                queued[EGRESS_RID_OFFSET..][..2].copy_from_slice(&u16::to_be_bytes(rid));
                leaving.clear();
                state.frame_bytes = queued.len() - EGRESS_PREFIX;
                if !Interpreter::new(state, pipe_of(port), queued, leaving).run(
                    &program.egress,
                    now_ns,
                    false,
                    counters,
                ) {
                    continue;
                }
                &leaving[..]
            };
            counters.sent += 1;
            send(port, frame);
        }
        counters.dropped_no_destination += u64::from(!delivered);
    }

    /// Carries out one request. Only a read has an answer.
    pub fn control(&mut self, request: &Request) -> Result<Option<Entry>, ControlError> {
        let (Request::Insert(entry) | Request::Modify(entry) | Request::Delete(entry) | Request::Read(entry)) =
            request;
        let program = &*self.program;
        let result = if let Some(index) = program.tables.iter().position(|table| table.name == entry.table) {
            self.state.tables[index].control(&program.tables[index], request).map(|()| None)
        } else if let Some(index) = program.registers.iter().position(|register| register.name == entry.table)
        {
            self.state.registers.control(index, &program.registers[index], request)
        } else if let Some(index) = program.counters.iter().position(|counter| counter.name == entry.table) {
            self.state.counters[index].control(&program.counters[index], request)
        } else if entry.table.starts_with("$pre.") {
            self.multicast.control(request).map(|()| None)
        } else {
            let names = program.tables.iter().map(|table| &*table.name);
            let names: Vec<&str> = names
                .chain(program.registers.iter().map(|register| &*register.name))
                .chain(program.counters.iter().map(|counter| &*counter.name))
                .collect();
            Err(format!("the program has no such table, register or counter; it has {}", names.join(", ")))
        };
        result.map_err(|cause| ControlError { table: entry.table.clone(), cause })
    }
}

/// The value of the one exact key of a register or a multicast table.
fn sole_key(entry: &Entry, name: &str) -> Result<u64, String> {
    match &entry.key[..] {
        [(given, netlr_control::Match::Exact(value))] if given == name => Ok(*value),
        _ => Err(format!("the key must be an exact `{name}`")),
    }
}

fn fitting(value: u64, field: &netlr_p4::ir::Named) -> Result<u64, String> {
    match value & !netlr_p4::ir::mask(field.bits) {
        0 => Ok(value),
        _ => Err(format!("{value} does not fit the {} bits of `{}`", field.bits, field.name)),
    }
}
