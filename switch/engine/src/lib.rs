//! A software switch that runs P4 programs for Tofino. It knows no protocol.
//!
//! A port and a packet go in, and packets and ports come out, with no allocation once it is warm.

mod array;
mod counter;
mod fixed;
mod hash;
mod interpreter;
mod memory;
mod multicast;
mod packet;
mod register;
mod request;
mod schema;
mod table;
mod trace;

use std::sync::Arc;

pub use netlr_control::ControlError;
use netlr_control::{Digest, Entry, Refusal, Request, pipe_of};
use netlr_p4::code::{ASSIGNED, DropCause, NOW};
use netlr_p4::ir::Program;

use array::Array;
use counter::Counter;
use memory::Memory;
use multicast::Multicast;
use packet::Packet;
use register::Register;
pub use schema::schema;
use table::Table;
use trace::{Observer, Trace};

/// The intrinsic metadata and the port metadata that precede a packet into ingress.
const INGRESS_PREFIX: usize = 16;
const EGRESS_PREFIX: usize = 27;
const EGRESS_RID_OFFSET: usize = 19;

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
    digests: Vec<Digest>,
}

impl Switch {
    pub fn new(program: Arc<Program>) -> Self {
        let state = State {
            tables: program.tables.iter().map(Table::new).collect(),
            registers: program.registers.iter().map(Register::new).collect(),
            counters: program.counters.iter().map(Counter::new).collect(),
            digests: Vec::new(),
        };
        Self {
            memory: memory::allocate(program.ingress.slots.max(program.egress.slots)),
            program,
            state,
            multicast: Multicast::new(),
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
    pub fn process(&mut self, now_ns: u64, port: u16, frame: &[u8], send: impl FnMut(u16, &[u8])) {
        self.forward(now_ns, port, frame, send, &mut ());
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
        let program = self.program.clone();
        self.forward(now_ns, port, frame, send, &mut Trace::new(&program, trace));
    }

    /// The digests since the last call, oldest first.
    pub fn take_digests(&mut self) -> Vec<Digest> {
        std::mem::take(&mut self.state.digests)
    }

    fn forward(
        &mut self,
        now_ns: u64,
        port: u16,
        frame: &[u8],
        mut send: impl FnMut(u16, &[u8]),
        observer: &mut impl Observer,
    ) {
        let Self { program, memory, state, multicast, counters, packets: [arriving, queued, leaving] } = self;
        counters.received += 1;
        memory.set(NOW, now_ns);
        arriving.clear(frame.len());
        arriving.set_word(0, u64::from(port & 0x1ff) << 48 | now_ns & 0xffff_ffff_ffff);
        arriving.append(frame);
        if let Err(cause) =
            interpreter::run(&program.ingress, memory, state, pipe_of(port), arriving, queued, observer)
        {
            observer.dropped(cause);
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
        if unicast.is_none() && a.is_empty() && b.is_empty() {
            observer.note(format_args!("drop: it has no egress port, and no multicast group with a member"));
            counters.dropped_no_destination += 1;
        }

        for copies in [unicast.as_slice(), a, b] {
            for &(port, rid) in copies {
                let frame = if bypass {
                    queued.frame()
                } else {
                    observer.note(format_args!("egress for port {port}"));
                    queued.set_word(0, u64::from(port) << 48);
                    queued.set_word(EGRESS_RID_OFFSET, u64::from(rid) << 48);
                    if let Err(cause) = interpreter::run(
                        &program.egress,
                        memory,
                        state,
                        pipe_of(port),
                        queued,
                        leaving,
                        observer,
                    ) {
                        observer.dropped(cause);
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

    /// Carries out one request. Only a read has answers.
    pub fn control(&mut self, request: &Request) -> Result<Vec<Entry>, ControlError> {
        let (program, name) = (&*self.program, &request.entry().table);
        let result = if let Some(index) = program.tables.iter().position(|table| table.name == *name) {
            self.state.tables[index].control(&program.tables[index], request)
        } else if let Some(index) = program.registers.iter().position(|register| register.name == *name) {
            self.state.registers[index].control(request)
        } else if let Some(index) = program.counters.iter().position(|counter| counter.name == *name) {
            self.state.counters[index].control(request)
        } else if let Some(result) = self.multicast.control(request) {
            result
        } else {
            let names: Vec<String> = schema(program).tables.into_iter().map(|table| table.name).collect();
            Err((Refusal::NotFound, format!("the switch has no such table; it has {}", names.join(", "))))
        };
        result.map_err(|(kind, cause)| ControlError { table: name.clone(), kind, cause })
    }
}
