//! The settings of one trial, with every default filled in.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use netlr_api::driver::{Protocols, Role, Topology};
use netlr_api::{Mode, Nanos, Options, Protocol, Sizes, SwitchId, wire};
use serde::{Deserialize, Serialize};

use crate::units::{MICROSECOND, MILLISECOND, SECOND};
use crate::{Action, Arrivals, Fault, Load, Pace};

/// The largest value that an experiment may ask for. Most protocols have a lower limit.
pub(crate) const MAX_VALUE_BYTES: u64 = 1 << 20;

/// The clock that a trial runs on. Some defaults differ between the simulator and a real testbed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Clock {
    Real,
    Virtual,
}

/// The definition of the protocol that the settings name. Settings that were read from a result
/// have no definition, because another binary may have written them.
#[derive(Clone, Copy, Default)]
pub struct Definition(Option<&'static Protocol>);

/// All definitions compare equal, because `Settings` compares the protocol's name.
impl PartialEq for Definition {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Debug for Definition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub protocol: String,
    #[serde(skip)]
    pub definition: Definition,
    pub replicas: u16,
    /// The number of replica groups. Each has an equal share of the replicas, and of the keys.
    pub groups: u8,
    pub clients: u16,
    pub seed: u64,
    pub repeats: u32,
    pub workload: Workload,
    pub load: Load,
    pub replica: Replica,
    /// The messages a second that a gateway receives or sends. `None` means as many as its host
    /// can.
    pub gateway_capacity: Option<f64>,
    pub switch: SwitchSettings,
    pub network: Network,
    pub topology: Topology,
    /// Bits a second between switches, in place of the network's.
    pub trunk_bandwidth: Option<f64>,
    /// Bits a second for single links. A link has the name of its end that is further from switch
    /// 0.
    pub link_bandwidths: BTreeMap<String, f64>,
    pub membership: Membership,
    /// The faults, sorted by time.
    pub faults: Vec<Fault>,
    pub options: Options,
    pub check: Check,
    /// How soon after `network.heal_at` and the last fault operations must succeed again.
    pub recover_within_ns: Option<Nanos>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Check {
    None,
    /// The default check. A history that outgrows the budget goes unchecked.
    LinearizableIfItFits,
    /// The file asked for this check. If the history outgrows the budget, the verdict is `unknown`.
    Linearizable,
    RegularIfItFits,
    Regular,
    AuthenticIfItFits,
    Authentic,
}

impl Check {
    /// Returns the check's name in an experiment file.
    pub fn name(self) -> &'static str {
        match self {
            Check::None => "none",
            Check::LinearizableIfItFits | Check::Linearizable => "linearizable",
            Check::RegularIfItFits | Check::Regular => "regular",
            Check::AuthenticIfItFits | Check::Authentic => "authentic",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Workload {
    pub keys: u32,
    pub value_size: Sizes,
    /// `write_ratio`, `insert_ratio` and `rmw_ratio` are shares of all operations. The rest are
    /// reads.
    pub write_ratio: f64,
    pub insert_ratio: f64,
    pub rmw_ratio: f64,
    /// Whether a read-modify-write is one request.
    pub atomic_rmw: bool,
    /// Replaces `write_ratio`: this many clients only write, and the others only read.
    pub writers: Option<u16>,
    pub distribution: Distribution,
    /// A trace file that gives the keys, the sizes and the operations. The other fields then
    /// describe the part of the trace that was read.
    pub trace: Option<PathBuf>,
}

impl Default for Workload {
    fn default() -> Self {
        Self {
            keys: 1_000_000,
            value_size: Sizes::fixed(16),
            write_ratio: 0.05,
            insert_ratio: 0.0,
            rmw_ratio: 0.0,
            atomic_rmw: false,
            writers: None,
            distribution: Distribution::Uniform,
            trace: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Distribution {
    Uniform,
    Hot,
    Zipf(f64),
    YcsbZipfian,
    Latest,
    /// This share of the keys gets this share of the operations.
    Hotspot {
        keys: f64,
        operations: f64,
    },
}

impl Distribution {
    pub(crate) const HOT_KEYS: f64 = 0.2;
    pub(crate) const HOT_OPERATIONS: f64 = 0.8;
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Replica {
    pub store: Store,
    /// The replica's modelled speed. `None` means as fast as its host is.
    pub capacity: Option<Capacity>,
    pub queue: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Store {
    Memory,
    Redis,
    Mysql,
    Mongodb,
}

impl Store {
    pub const ALL: [Store; 4] = [Store::Memory, Store::Redis, Store::Mysql, Store::Mongodb];
    pub(crate) const NAMES: [&str; 4] = ["memory", "redis", "mysql", "mongodb"];
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Membership {
    pub heartbeat_ns: Nanos,
    /// A replica that is silent for this long is evicted.
    pub lease_ns: Nanos,
}

/// The operations a second that a replica can serve.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Capacity {
    pub reads: f64,
    pub writes: f64,
}

impl Capacity {
    /// Returns the capacity of the replicas in the NetLR paper's testbed (§7.1.1).
    pub(crate) fn paper(scale: f64) -> Self {
        Self {
            reads: 18_400.0 * scale,
            writes: 17_800.0 * scale,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SwitchSettings {
    pub slots: u32,
    /// How many writes the switch can number in one epoch.
    pub sequence_numbers: u32,
    pub program: Option<PathBuf>,
    /// Programs for single switches, which replace the program that those would otherwise run.
    pub programs: BTreeMap<SwitchId, PathBuf>,
    /// The packets a second that a switch handles. `None` means as many as its host can.
    pub capacity: Option<f64>,
    pub capacities: BTreeMap<SwitchId, f64>,
    /// Whether all switches together have `capacity`.
    pub shares_capacity: bool,
}

impl SwitchSettings {
    pub fn capacity_of(&self, switch: SwitchId) -> Option<f64> {
        self.capacities.get(&switch).copied().or(self.capacity)
    }
}

/// The properties of each link, in each direction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Network {
    pub latency_ns: Nanos,
    pub jitter_ns: Nanos,
    pub bits_per_second: Option<f64>,
    pub loss: f64,
    pub duplicate: f64,
    pub reorder: f64,
    /// When loss and duplication end, counted from the end of the warm-up.
    pub heal_at_ns: Option<Nanos>,
}

impl Settings {
    pub(crate) fn defaults(clock: Clock, scale: f64) -> Self {
        let simulated = clock == Clock::Virtual;
        Self {
            protocol: String::new(),
            definition: Definition::default(),
            replicas: 3,
            groups: 1,
            clients: 2,
            seed: 1,
            repeats: 1,
            workload: Workload::default(),
            load: Load {
                pace: Pace::Max,
                arrivals: Arrivals::Poisson,
                warmup_ns: SECOND,
                duration_ns: 5 * SECOND,
                timeout_ns: (100.0 * MILLISECOND as f64 / scale).ceil() as Nanos,
                retries: 0,
                write_rate: None,
                client_limit: None,
                ramp: None,
                burst: None,
                precision: None,
                max_duration_ns: 0,
            },
            replica: Replica {
                store: Store::Memory,
                capacity: simulated.then(|| Capacity::paper(scale)),
                queue: 1024,
            },
            gateway_capacity: None,
            switch: SwitchSettings {
                slots: 128 * 1024,
                sequence_numbers: u32::MAX - 1,
                program: None,
                programs: BTreeMap::new(),
                capacity: None,
                capacities: BTreeMap::new(),
                shares_capacity: false,
            },
            topology: Topology::default(),
            trunk_bandwidth: None,
            link_bandwidths: BTreeMap::new(),
            network: Network {
                latency_ns: if simulated { 5 * MICROSECOND } else { 0 },
                ..Network::default()
            },
            membership: Membership {
                heartbeat_ns: 10 * MILLISECOND,
                lease_ns: if simulated { 50 } else { 500 } * MILLISECOND,
            },
            faults: Vec::new(),
            options: Options::default(),
            check: Check::None,
            recover_within_ns: None,
        }
    }

    /// Looks up the protocol that the settings name. Returns false if there is none of that name.
    pub fn bind(&mut self, protocols: Protocols) -> bool {
        self.definition = Definition(protocols.find(&self.protocol));
        self.definition.0.is_some()
    }

    /// # Panics
    /// If the settings were neither planned nor [bound](Self::bind).
    pub fn protocol(&self) -> &'static Protocol {
        self.definition
            .0
            .expect("settings are bound before they run")
    }

    /// # Panics
    /// If the options do not go together, which planning has ruled out.
    pub fn mode(&self) -> Mode {
        self.protocol()
            .mode(&self.options)
            .expect("planning checks the options")
    }

    pub fn gateways(&self) -> u16 {
        if self.mode().has_gateway { 1 } else { 0 }
    }

    /// Returns the number of hosts that are replicas, which is 0 if the switches store the values.
    pub fn replica_hosts(&self) -> u16 {
        if self.protocol().new_replica().is_some() {
            self.replicas
        } else {
            0
        }
    }

    pub(crate) fn hosts(&self) -> impl Iterator<Item = Role> {
        let servers = (0..self.replica_hosts())
            .map(Role::Replica)
            .chain((0..self.gateways()).map(Role::Gateway));
        servers.chain((0..self.clients).map(Role::Client))
    }

    /// Returns the reason why `key` has no effect on this trial, if another key makes it so.
    pub(crate) fn why_ignored(&self, key: &str) -> Option<&'static str> {
        match key {
            "topology.bandwidth" if self.switches() == 1 => {
                Some("one switch has no link for `topology.bandwidth`")
            }
            _ if key.starts_with("replica.capacity") && self.replica_hosts() == 0 => {
                Some("replicas that are switches have `switch.capacity`, and no `replica.capacity`")
            }
            _ => None,
        }
    }

    pub fn switches(&self) -> SwitchId {
        self.topology.switches(self.replica_hosts()) as SwitchId
    }

    pub fn limits_bandwidth(&self) -> bool {
        self.network.bits_per_second.is_some()
            || self.trunk_bandwidth.is_some()
            || !self.link_bandwidths.is_empty()
    }

    pub(crate) fn limits_switches(&self) -> bool {
        self.switch.capacity.is_some() || !self.switch.capacities.is_empty()
    }

    /// Returns the highest rate that all clients together may offer.
    pub fn rate_limit(&self) -> f64 {
        self.load
            .client_limit
            .map_or(f64::INFINITY, |limit| limit * f64::from(self.clients))
    }

    /// Returns the expected number of operations, including the warm-up, if it is known in advance.
    pub fn operations(&self) -> Option<f64> {
        self.load.rate()?;
        let stretches = self.load.stretches();
        Some(stretches.iter().map(|stretch| stretch.operations()).sum())
    }

    /// Returns the same settings with one fixed rate.
    pub fn at_rate(&self, rate: f64) -> Self {
        Self {
            load: Load {
                pace: Pace::Rate(rate),
                ..self.load.clone()
            },
            ..self.clone()
        }
    }

    /// Removes the folders from all file paths, so that two runs compare equal wherever their files
    /// were.
    pub fn without_folders(mut self) -> Self {
        let files = [&mut self.switch.program, &mut self.workload.trace]
            .into_iter()
            .flatten();
        for path in files.chain(self.switch.programs.values_mut()) {
            *path = path.file_name().unwrap_or_default().into();
        }
        self
    }

    /// Whether faults, or links that heal, change the system during the trial.
    pub fn has_faults(&self) -> bool {
        !self.faults.is_empty() || self.network.heal_at_ns.is_some()
    }

    pub fn write_ratio(&self) -> f64 {
        match (self.load.write_rate, self.load.pace) {
            (Some(writes), Pace::Rate(all)) => (writes / all).min(1.0),
            _ => self.workload.write_ratio,
        }
    }

    /// Returns the time from which no operation may be lost.
    pub fn recovered_by_ns(&self) -> Option<Nanos> {
        let last = self
            .faults
            .iter()
            .map(Fault::end_ns)
            .chain(self.network.heal_at_ns)
            .max()?;
        Some(self.load.warmup_ns + last + self.recover_within_ns?)
    }

    /// Returns whether a fault takes a switch port down. On a Tofino, a host may then be cut off by
    /// design, or its link may be slow to come back.
    pub fn takes_ports_down(&self) -> bool {
        self.faults.iter().any(|fault| {
            matches!(
                fault.action,
                Action::PortDown(_) | Action::SwitchDown(_) | Action::KillSwitch(_)
            )
        })
    }

    /// Returns the number of packets that the largest value needs. This is approximate, because a
    /// protocol may add bytes of its own.
    pub fn packets_per_value(&self) -> usize {
        self.workload.value_size.max.div_ceil(wire::MAX_BODY)
    }

    /// Returns whether capacities or links are modelled, rather than being the testbed's own.
    pub fn is_emulated(&self) -> bool {
        self.replica.capacity.is_some()
            || self.gateway_capacity.is_some()
            || self.network != Network::default()
            || self.limits_bandwidth()
            || self.limits_switches()
    }
}
