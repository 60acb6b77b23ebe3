//! What the registry says of a protocol.

use crate::membership::{ControllerRules, Coordinator};
use crate::ordered::{MemberClient, ReadTarget};
use crate::{Client, Cluster, NodeId, Options, ProtocolOption, StateMachine, wire};

pub struct Protocol {
    pub name: &'static str,
    pub summary: &'static str,
    /// With its default options.
    pub consistency: Consistency,
    /// None if the user must name one as `switch.program`.
    pub program: Option<Program>,
    /// Whether the program gives each packet the addresses of the host that it sends it to. If not,
    /// an ordinary socket would never see the packet.
    pub rewrites_destination: bool,
    /// With 1, the protocol runs one replica whatever an experiment says.
    pub max_replicas: u16,
    pub has_groups: bool,
    /// The most bytes of a value.
    pub max_value: usize,
    /// None if it has room for any.
    pub max_keys: Option<u32>,
    /// With this, a message of several packets has flow control, and its lost packets are sent again. It maps all
    /// addresses of the same receivers to one, so that they share a window.
    pub streams: Option<fn(NodeId) -> NodeId>,
    /// How many virtual nodes its hosts address, for each replica.
    pub virtual_nodes: u16,
    /// Whether a write can return the value that it replaces, as one atomic step.
    pub has_swaps: bool,
    pub slots: Option<Slots>,
    pub options: &'static [ProtocolOption],
    /// Where its options change its promise or its gateway.
    pub mode: Option<ChooseMode>,
    /// What a message of this `op` costs a replica, whether it is received or sent.
    pub work: fn(u8) -> CostClass,
    /// The most that a write costs the busiest of five replicas, as a multiple of receiving and answering it.
    pub write_cost: u32,
    /// The hops that a request may take beyond a chain's.
    pub extra_hops: u32,
    pub client: fn(&Cluster, u16) -> Box<dyn Client>,
    /// None if the replicas are switches, in a chain.
    pub replica: Option<NewReplica>,
    /// A server between the clients and the replicas, which has no store.
    pub gateway: Option<NewMachine>,
    pub controller: NewMachine,
}

type ChooseMode = fn(&Options) -> Result<Mode, String>;
type NewMachine = fn(&Cluster) -> Box<dyn StateMachine>;
/// By its index, and how often it has restarted.
pub type NewReplica = fn(&Cluster, u16, u32) -> Box<dyn StateMachine>;

impl Protocol {
    /// What a protocol has unless it says otherwise. Its client asks the first replica.
    pub(crate) const PLAIN: Protocol = Protocol {
        name: "",
        summary: "",
        consistency: Consistency::Nothing,
        program: Some(FORWARDING),
        rewrites_destination: true,
        // A set of replicas is 32 bits.
        max_replicas: 32,
        has_groups: true,
        max_value: wire::MAX_UNSTREAMED_VALUE,
        max_keys: None,
        streams: None,
        virtual_nodes: 0,
        has_swaps: false,
        slots: None,
        options: &[],
        mode: None,
        work: wire::work,
        write_cost: 1,
        extra_hops: 0,
        client: |cluster, index| Box::new(MemberClient::new(cluster, index, ReadTarget::First)),
        replica: None,
        gateway: None,
        controller: |cluster| Box::new(Coordinator::new(cluster, ControllerRules::ROUTES_ONLY)),
    };

    /// The error says which options do not go together.
    pub fn mode(&self, options: &Options) -> Result<Mode, String> {
        let usual = Mode {
            consistency: self.consistency,
            has_gateway: self.gateway.is_some(),
        };
        self.mode.map_or(Ok(usual), |mode| mode(options))
    }
}

#[derive(Clone, Copy)]
pub struct Mode {
    pub consistency: Consistency,
    pub has_gateway: bool,
}

/// The hash table of a protocol's program.
#[derive(Clone, Copy)]
pub struct Slots {
    pub most: u32,
    /// The registers whose entries are the slots. A free slot has their initial value.
    pub registers: &'static [&'static str],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Consistency {
    Linearizable,
    /// Only while no packet is lost, duplicated or reordered, no request is retried, and nothing fails.
    LinearizableOnPerfectLinks,
    /// A read sees every write that completed before it.
    Regular,
    /// A read returns what some write had begun to write, however long ago.
    Authentic,
    Nothing,
}

/// The kind of operation that a message serves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CostClass {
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
            text: include_str!(concat!(
                env!("CARGO_MANIFEST_DIR"),
                "/../switch/programs/",
                $name
            )),
        }
    };
}
pub(crate) use program;

/// What a switch runs if it only forwards.
pub const FORWARDING: Program = program!("forward.p4");

/// What the shipped programs include. Users' programs can include them too.
pub static PROGRAM_INCLUDES: &[Program] = &[
    program!("include/packets.p4"),
    program!("include/events.p4"),
    program!("include/scheduler.p4"),
    program!("include/sequencer.p4"),
    program!("include/stamper.p4"),
    program!("include/store.p4"),
    program!("harmonia.p4"),
];
