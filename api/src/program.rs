//! The description of a protocol's P4 program.

/// The counter of a program whose entries [`SwitchSpec::events`] names.
pub const EVENT_COUNTER: &str = "pipe.Ingress.events";

/// A file of P4 source that is built into the binary.
#[derive(Clone, Copy)]
pub struct Program {
    /// The file's name, as `#include` lines and the command `copy` spell it.
    pub name: &'static str,
    /// The source, usually from `include_str!`.
    pub text: &'static str,
}

macro_rules! shipped {
    ($name:literal) => {
        Program {
            name: $name,
            text: include_str!(concat!("../../switch/programs/", $name)),
        }
    };
}

/// The program of a switch that only forwards.
pub const FORWARDING: Program = shipped!("forward.p4");

/// The files that every program can include.
pub const STANDARD_INCLUDES: &[Program] = &[
    shipped!("include/packets.p4"),
    shipped!("include/events.p4"),
    shipped!("include/scheduler.p4"),
    shipped!("include/sequencer.p4"),
];

/// The hash table of a program, whose occupancy the software switch samples.
#[derive(Clone, Copy)]
pub struct Slots {
    /// The most that `switch.slots` may be.
    pub most: u32,
    /// The registers whose entries are the slots. A free slot has their initial value.
    pub registers: &'static [&'static str],
}

/// A protocol's P4 program, and what the harness needs to know of it.
///
/// End its literal with `..SwitchSpec::DEFAULT`, because a later release may add fields.
#[derive(Clone, Copy)]
pub struct SwitchSpec {
    /// The program of switch 0. With `None`, an experiment must name one as `switch.program`.
    pub program: Option<Program>,
    /// The files that the program includes, beyond those that every program can.
    pub includes: &'static [Program],
    /// The program's hash table, if it has one.
    pub slots: Option<Slots>,
    /// The names of the entries of the program's counter `Ingress.events`, from entry 1. They go
    /// into the switch's part of `counters.json`.
    pub events: &'static [&'static str],
    /// Whether the program gives a packet the addresses of the host that it sends the packet to.
    /// If not, an ordinary socket never sees the packet, and the protocol cannot run on a Tofino.
    pub rewrites_destination: bool,
    #[doc(hidden)]
    pub _extensible: (),
}

impl SwitchSpec {
    /// A switch that only forwards, with the names of the events of `include/events.p4`.
    pub const DEFAULT: SwitchSpec = SwitchSpec {
        program: Some(FORWARDING),
        includes: &[],
        slots: None,
        events: &[
            "clean_reads",
            "dirty_reads",
            "writes_ordered",
            "slot_collisions",
            "dropped_duplicate",
            "dropped_old_term",
        ],
        rewrites_destination: true,
        _extensible: (),
    };
}
