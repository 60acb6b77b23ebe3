//! A software switch that runs P4 programs for Tofino. It knows no protocol.
//!
//! [`Switch::process`] takes a port and a packet, and gives the packets to send and their ports.
//! Once its buffers have grown, the switch allocates only for a digest, or for a packet that is
//! mirrored, resubmitted or recirculated.

mod array;
mod control;
mod counter;
mod destination;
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
mod setup;
mod state;
mod statistics;
mod table;
mod trace;
mod traffic;

use std::sync::Arc;

pub use netlr_control::ControlError;
use netlr_control::Digest;
use netlr_p4::ir::Program;
use rand::SeedableRng;

pub use schema::schema;
use setup::Setup;
pub use statistics::Counters;
use trace::Trace;
use traffic::{PacketRun, Runtime};

/// A switch that runs one compiled program.
pub struct Switch {
    setup: Setup,
    runtime: Runtime,
}

impl Switch {
    pub fn new(program: Arc<Program>) -> Self {
        let setup = Setup::new(program);
        Self {
            runtime: Runtime::new(&setup),
            setup,
        }
    }

    /// Seeds the generator of the `Random` extern. A new switch has the seed 0.
    pub fn seed(&mut self, seed: u64) {
        self.runtime.state.externs.random = SeedableRng::seed_from_u64(seed);
    }

    pub fn counters(&self) -> Counters {
        Counters {
            lost_digests: self.runtime.state.externs.lost_digests,
            ..self.runtime.counters
        }
    }

    /// Returns how many entries of a register, over all pipes, differ from its initial value, or
    /// `None` if the program has no such register.
    pub fn entries_in_use(&self, register: &str) -> Option<u64> {
        let registers = &self.setup.program.registers;
        let index = registers.iter().position(|known| known.name == register)?;
        Some(self.runtime.state.registers[index].in_use())
    }

    /// Runs one Ethernet frame through ingress, and each copy of it through egress.
    pub fn process(&mut self, now_ns: u64, port: u16, frame: &[u8], send: impl FnMut(u16, &[u8])) {
        PacketRun {
            setup: &self.setup,
            runtime: &mut self.runtime,
            now: now_ns,
            send,
            observer: (),
        }
        .run(port, frame);
    }

    /// Works like [`Self::process`], and adds a line to `trace` for each look-up, register access
    /// and drop.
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
            runtime: &mut self.runtime,
            now: now_ns,
            send,
            observer,
        }
        .run(port, frame);
    }

    /// Returns the digests made since the last call, oldest first.
    pub fn take_digests(&mut self) -> Vec<Digest> {
        std::mem::take(&mut self.runtime.state.externs.digests)
    }
}
