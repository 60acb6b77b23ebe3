//! A software switch that runs P4 programs for Tofino. It knows no protocol.
//!
//! A port and a packet go in, and packets and ports come out, with no allocation once it is warm.

mod counter;
mod digest;
mod interpreter;
mod memory;
mod multicast;
mod packet;
mod register;
mod table;

use std::sync::Arc;

use netlr_control::{Entry, Request, pipe_of};
use netlr_p4::code::{ASSIGNED, DropCause, NOW};
use netlr_p4::ir::Program;

use counter::Counter;
use memory::Memory;
use multicast::Multicast;
use packet::Packet;
use register::Register;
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

impl Counters {
    fn count_drop(&mut self, cause: DropCause) {
        *match cause {
            DropCause::Program => &mut self.dropped_by_program,
            DropCause::ParserError => &mut self.dropped_parser_error,
            DropCause::BadIndex => &mut self.dropped_bad_register_index,
        } += 1;
    }
}

pub struct Switch {
    program: Arc<Program>,
    memory: Box<[u64]>,
    state: State,
    multicast: Multicast,
    counters: Counters,
    /// The packet as it enters ingress, enters egress, and leaves.
    packets: [Packet; 3],
}

/// What outlives a packet.
struct State {
    tables: Vec<Table>,
    registers: Vec<Register>,
    counters: Vec<Counter>,
}

impl Switch {
    pub fn new(program: Arc<Program>) -> Self {
        let state = State {
            tables: program.tables.iter().map(Table::new).collect(),
            registers: program.registers.iter().map(Register::new).collect(),
            counters: program.counters.iter().map(Counter::new).collect(),
        };
        Self {
            memory: memory::allocate(program.ingress.slots.max(program.egress.slots)),
            program,
            state,
            multicast: Multicast::default(),
            counters: Counters::default(),
            packets: [INGRESS_PREFIX, EGRESS_PREFIX, 0].map(Packet::new),
        }
    }

    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// How many entries of a register, over all pipes, differ from its initial value.
    pub fn entries_in_use(&self, register: &str) -> Option<u64> {
        let index = self.program.registers.iter().position(|known| known.name == register)?;
        Some(self.state.registers[index].in_use())
    }

    /// Runs one Ethernet frame through ingress, and each copy of it through egress.
    pub fn process(&mut self, now_ns: u64, port: u16, frame: &[u8], mut send: impl FnMut(u16, &[u8])) {
        let Self { program, memory, state, multicast, counters, packets: [arriving, queued, leaving] } = self;
        counters.received += 1;
        memory.set(NOW, now_ns);
        arriving.clear(frame.len());
        arriving.set_word(0, u64::from(port & 0x1ff) << 48 | now_ns & 0xffff_ffff_ffff);
        arriving.append(frame);
        if let Err(cause) = interpreter::run(&program.ingress, memory, state, pipe_of(port), arriving, queued)
        {
            return counters.count_drop(cause);
        }

        let intrinsics = &program.intrinsics;
        let assigned =
            |slot| Some(memory.word(slot)).filter(|word| word & ASSIGNED != 0).map(|word| word as u16);
        let unicast = assigned(intrinsics.egress_port).map(|port| (port, 0));
        let [a, b] = intrinsics
            .groups
            .map(|slot| assigned(slot).map_or(&[][..], |group| multicast.copies(group.into())));
        let bypass = memory.word(intrinsics.bypass_egress) != 0;
        counters.dropped_no_destination += u64::from(unicast.is_none() && a.is_empty() && b.is_empty());

        for copies in [unicast.as_slice(), a, b] {
            for &(port, rid) in copies {
                let frame = if bypass {
                    queued.frame()
                } else {
                    queued.set_word(0, u64::from(port) << 48);
                    queued.set_word(EGRESS_RID_OFFSET, u64::from(rid) << 48);
                    if let Err(cause) =
                        interpreter::run(&program.egress, memory, state, pipe_of(port), queued, leaving)
                    {
                        counters.count_drop(cause);
                        continue;
                    }
                    leaving.frame()
                };
                counters.sent += 1;
                send(port, frame);
            }
        }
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
            self.state.registers[index].control(&program.registers[index], request)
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
