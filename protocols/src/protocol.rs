//! What the registry says of a protocol.

use crate::{Client, Cluster, Machine};

pub struct Protocol {
    pub name: &'static str,
    pub summary: &'static str,
    pub promise: Promise,
    /// None if the user must name one as `switch.program`.
    pub program: Option<Program>,
    /// Whether the program gives each packet the addresses of the host that it sends it to. If not,
    /// an ordinary socket would never see the packet.
    pub readdresses: bool,
    /// With 1, the protocol runs one replica whatever an experiment says.
    pub max_replicas: u16,
    pub has_groups: bool,
    /// The most bytes of a value.
    pub max_value: usize,
    /// Whether a write can return the value that it replaces, as one atomic step.
    pub has_swaps: bool,
    pub slots: Option<Slots>,
    pub options: &'static [Switch],
    /// What a message of this `op` costs a replica, whether it is received or sent.
    pub work: fn(u8) -> Work,
    /// The most that a write costs the busiest of five replicas, as a multiple of receiving and answering it.
    pub write_cost: u32,
    pub client: fn(&Cluster, u16) -> Box<dyn Client>,
    /// By its index, and how often it has restarted.
    pub replica: fn(&Cluster, u16, u32) -> Box<dyn Machine>,
    /// A server between the clients and the replicas, which has no store.
    pub gateway: Option<NewMachine>,
    pub controller: NewMachine,
}

type NewMachine = fn(&Cluster) -> Box<dyn Machine>;

/// The hash table of a protocol's program.
#[derive(Clone, Copy)]
pub struct Slots {
    pub most: u32,
    /// The registers whose entries are the slots. A free slot has their initial value.
    pub registers: &'static [&'static str],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Promise {
    Linearizable,
    /// Only while no packet is lost, duplicated or reordered, no request is retried, and nothing fails.
    LinearizableOnPerfectLinks,
    /// A read sees every write that completed before it.
    Regular,
    Nothing,
}

/// One of a protocol's `options`.
pub struct Switch {
    pub name: &'static str,
    pub default: bool,
}

/// The kind of operation that a message serves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Work {
    Read,
    Write,
    /// Upkeep that does not grow with the load. It waits its turn in the queue.
    Free,
    /// Free, and served at once, as by a thread of its own: overload must not look like failure.
    Heartbeat,
}

/// A file of `switch/programs`.
#[derive(Clone, Copy)]
pub struct Program {
    pub name: &'static str,
    pub text: &'static str,
}

macro_rules! program {
    ($name:literal) => {
        $crate::Program {
            name: $name,
            text: include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/../switch/programs/", $name)),
        }
    };
}
pub(crate) use program;

/// What the shipped programs include. Users' programs can include them too.
pub static PROGRAM_INCLUDES: &[Program] = &[
    program!("include/packets.p4"),
    program!("include/events.p4"),
    program!("include/scheduler.p4"),
    program!("include/sequencer.p4"),
    program!("include/stamper.p4"),
    program!("harmonia.p4"),
];
