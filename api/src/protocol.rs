//! How a protocol describes itself to the harness.

use crate::{
    Client, Cluster, MessageSpec, NodeId, Options, ProtocolOption, StateMachine, SwitchSpec, wire,
};

/// Makes the client with this index.
pub type NewClient = fn(&Cluster, u16) -> Box<dyn Client>;
/// Makes the replica with this index and this incarnation, which counts its restarts.
pub type NewReplica = fn(&Cluster, u16, u32) -> Box<dyn StateMachine>;
/// Makes a controller or a gateway.
pub type NewMachine = fn(&Cluster) -> Box<dyn StateMachine>;
type ChooseMode = fn(&Options) -> Result<Mode, String>;

/// A replication protocol.
///
/// Start from [`Protocol::new`], and override what differs. A later release may add fields.
///
/// ```
/// # use netlr_api::*;
/// const fn small_values(roles: Roles) -> Protocol {
///     Protocol {
///         limits: Limits { max_value: 16, ..Limits::DEFAULT },
///         ..Protocol::new("mine", "values of 16 bytes", Consistency::Linearizable, roles)
///     }
/// }
/// ```
#[derive(Clone, Copy)]
pub struct Protocol {
    /// The name that experiments use: lower-case letters, digits, `-` and `_`.
    pub name: &'static str,
    /// A description in one line, for `list`.
    pub summary: &'static str,
    /// The protocol's guarantee with its default options, which decides how histories are checked.
    pub consistency: Consistency,
    /// The functions that make the clients, the replicas and the controller.
    pub roles: Roles,
    /// The protocol's own messages, as the lists that [`messages!`](crate::messages) makes.
    pub messages: &'static [&'static [MessageSpec]],
    /// The protocol's own settings.
    pub options: &'static [ProtocolOption],
    /// For a protocol whose options change its consistency or its use of a gateway. The error
    /// tells the user which options do not go together.
    pub mode: Option<ChooseMode>,
    /// The protocol's P4 program.
    pub switch: SwitchSpec,
    /// The limits on an experiment with this protocol.
    pub limits: Limits,
    /// How the protocol's messages travel.
    pub transport: Transport,
    /// The hints with which `explore` sizes its runs.
    pub search: SearchHints,
    #[doc(hidden)]
    pub _extensible: (),
}

impl Protocol {
    /// A protocol with no messages or options of its own, and a switch that only forwards.
    pub const fn new(
        name: &'static str,
        summary: &'static str,
        consistency: Consistency,
        roles: Roles,
    ) -> Self {
        Self {
            name,
            summary,
            consistency,
            roles,
            messages: &[],
            options: &[],
            mode: None,
            switch: SwitchSpec::DEFAULT,
            limits: Limits::DEFAULT,
            transport: Transport::DEFAULT,
            search: SearchHints::DEFAULT,
            _extensible: (),
        }
    }
}

/// The methods that the harness uses.
#[doc(hidden)]
impl Protocol {
    pub fn mode(&self, options: &Options) -> Result<Mode, String> {
        let usual = Mode {
            consistency: self.consistency,
            has_gateway: self.roles.gateway.is_some(),
        };
        self.mode.map_or(Ok(usual), |mode| mode(options))
    }

    pub fn message_specs(&self) -> impl Iterator<Item = &'static MessageSpec> + Clone + use<> {
        self.messages.iter().copied().flatten()
    }

    /// The function that makes a replica, or `None` if the replicas are switches.
    pub fn new_replica(&self) -> Option<NewReplica> {
        match self.roles.replicas {
            Replicas::Hosts(new) | Replicas::OneHost(new) => Some(new),
            Replicas::Switches { .. } => None,
        }
    }

    pub fn is_unreplicated(&self) -> bool {
        matches!(self.roles.replicas, Replicas::OneHost(_))
    }

    pub fn replicas_are_switches(&self) -> bool {
        matches!(self.roles.replicas, Replicas::Switches { .. })
    }

    pub fn max_replicas(&self) -> u16 {
        if self.is_unreplicated() {
            1
        } else {
            self.limits.max_replicas
        }
    }

    /// The most keys that the protocol has room for, or `None` if there is no limit.
    pub fn max_keys(&self) -> Option<u32> {
        match self.roles.replicas {
            Replicas::Switches { max_keys } => Some(max_keys),
            _ => None,
        }
    }
}

/// The constructors of a protocol's roles.
///
/// Start from the kit's `roles`, or from [`Roles::new`]. A later release may add fields.
#[derive(Clone, Copy)]
pub struct Roles {
    /// Makes a client.
    pub client: NewClient,
    /// Says what the replicas are, and makes one.
    pub replicas: Replicas,
    /// Makes the controller, which fills the switch's tables.
    pub controller: NewMachine,
    /// Makes a server between the clients and the replicas, which has no store.
    pub gateway: Option<NewMachine>,
    #[doc(hidden)]
    pub _extensible: (),
}

impl Roles {
    /// Roles with no gateway.
    pub const fn new(client: NewClient, replicas: Replicas, controller: NewMachine) -> Self {
        Self {
            client,
            replicas,
            controller,
            gateway: None,
            _extensible: (),
        }
    }
}

/// The kind of node that keeps the values.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Replicas {
    /// As many hosts as the experiment's `replicas` says, each with a store.
    Hosts(NewReplica),
    /// One host, whatever the experiment says.
    OneHost(NewReplica),
    /// A chain of switches, which all run the protocol's program.
    Switches {
        /// The number of keys that their registers have room for.
        max_keys: u32,
    },
}

/// A protocol's guarantee about the values that reads return.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Consistency {
    /// Each operation seems to take effect at one moment between its start and its end.
    Linearizable,
    /// The same, but only while no packet is lost, duplicated or reordered, no request is retried,
    /// and nothing fails.
    LinearizableOnPerfectLinks,
    /// A read sees every write that completed before it began.
    Regular,
    /// A read returns what some write had begun to write, however long ago.
    Authentic,
    /// No promise, so no history is checked unless the experiment asks.
    Nothing,
}

/// The properties that follow from a protocol's options. See
/// [`Protocol::mode`](Protocol#structfield.mode).
#[derive(Clone, Copy)]
pub struct Mode {
    /// The protocol's guarantee with these options.
    pub consistency: Consistency,
    /// Whether the protocol uses its gateway.
    pub has_gateway: bool,
}

/// A protocol's limits. Planning refuses an experiment that exceeds them.
///
/// End its literal with `..Limits::DEFAULT`, because a later release may add fields.
#[derive(Clone, Copy)]
pub struct Limits {
    /// The most replicas, over all groups. It is at most 32, so a set of replicas fits a `u32`.
    pub max_replicas: u16,
    /// Whether the replicas can be split into `groups`, each with its own keys.
    pub has_groups: bool,
    /// The most bytes of a value.
    pub max_value: usize,
    /// Whether a write can return the value that it replaces, as one atomic step.
    pub has_swaps: bool,
    #[doc(hidden)]
    pub _extensible: (),
}

impl Limits {
    /// Up to 32 replicas in groups, values of up to 256 KiB, and no swaps.
    pub const DEFAULT: Limits = Limits {
        max_replicas: 32,
        has_groups: true,
        max_value: wire::MAX_UNSTREAMED_VALUE,
        has_swaps: false,
        _extensible: (),
    };
}

/// How a protocol's messages travel.
///
/// End its literal with `..Transport::DEFAULT`, because a later release may add fields.
#[derive(Clone, Copy)]
pub struct Transport {
    /// If set, a message of several packets has flow control, and its lost packets are sent again.
    /// The function maps all addresses of the same receivers to one, so that they share a window.
    pub streams: Option<fn(NodeId) -> NodeId>,
    /// The number of [virtual nodes](NodeId::virtual_node) that the protocol's hosts send to, for
    /// each replica.
    pub virtual_nodes: u16,
    #[doc(hidden)]
    pub _extensible: (),
}

impl Transport {
    /// Plain datagrams between hosts. A message is lost if any of its packets is.
    pub const DEFAULT: Transport = Transport {
        streams: None,
        virtual_nodes: 0,
        _extensible: (),
    };
}

/// The hints with which `explore` tells a protocol that has stalled from one that is merely slow.
///
/// End its literal with `..SearchHints::DEFAULT`, because a later release may add fields.
#[derive(Clone, Copy)]
pub struct SearchHints {
    /// The messages that the busiest of five replicas handles for one write, divided by two.
    pub write_cost: u32,
    /// The most hops that an operation takes beyond one for each replica.
    pub extra_hops: u32,
    #[doc(hidden)]
    pub _extensible: (),
}

impl SearchHints {
    /// The costs of a chain.
    pub const DEFAULT: SearchHints = SearchHints {
        write_cost: 1,
        extra_hops: 0,
        _extensible: (),
    };
}
