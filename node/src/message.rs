//! The messages between the orchestrator and an agent. Each is one line of JSON.
//!
//! This module imports nothing else from the crate, so that every other module can use it.

use std::fs;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use netlr_api::driver::{Counters, Role};
use netlr_checker::Operation;
use netlr_loadgen::Measurement;
use netlr_model::Setup;
use netlr_p4::{Bundle, SourceFile};
use netlr_plan::{Cable, Sde};
use serde::{Deserialize, Serialize};

/// A message from the orchestrator to an agent.
#[derive(Debug, Serialize, Deserialize)]
pub enum Command {
    /// Asks for the time, and shows that the orchestrator is alive.
    Ping(u64),
    /// Gives the agent its role in a trial. The agent answers `Ready`.
    Prepare(Box<Assignment>),
    /// Runs a program on this host's Tofino, until `Stop`.
    Deploy(Box<Deployment>),
    /// Sets the start of the trial, in nanoseconds on the agent's monotonic clock.
    StartAt(u64),
    /// Asks a replica whether it still reaches the switch.
    Probe,
    Stop,
    /// Asks the agent to check its host. The agent answers `Inspected`.
    Inspect(Box<Inspection>),
    /// Takes the machine's lock, and holds it until `Unlock` or the agent's end.
    Lock(Claim),
    Unlock,
}

/// A request for a machine's lock.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Claim {
    pub holder: Holder,
    /// A run that has lost its connection to its own lock holder sends this secret to end that
    /// holder.
    pub secret: u64,
    /// The lock is released if the orchestrator is silent for this long.
    pub silence_timeout: Duration,
}

/// The run that holds, or asks for, a machine's lock.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Holder {
    pub run: u32,
    /// The index of the run's SSH login. Several logins may lead to the same machine.
    pub login: usize,
    /// The time from which the lock is held, in seconds since 1970.
    pub since: i64,
    pub who: String,
}

/// The parts of a testbed file that one host should check.
#[derive(Debug, Serialize, Deserialize)]
pub struct Inspection {
    pub address: IpAddr,
    /// Another machine on the data network.
    pub peer: Option<IpAddr>,
    pub cable: Option<Cable>,
    pub directory: Option<String>,
    pub sde: Option<Sde>,
    /// The database servers to look for, each with the level to report if it is missing.
    pub stores: Vec<(netlr_plan::Store, Level)>,
}

/// The severity of a [`Finding`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Level {
    Ok,
    /// A run will work, but perhaps not as well as it could.
    Warning,
    Failure,
}

/// The result of one check of a host.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    pub check: String,
    pub level: Level,
    /// A description of the result, with the fix if one is needed.
    pub text: String,
}

impl Finding {
    pub fn new(check: &str, level: Level, text: impl Into<String>) -> Self {
        Self {
            check: check.into(),
            level,
            text: text.into(),
        }
    }

    /// Converts the result of a check. A success has the level `Ok`, and an error has `level`.
    pub fn of(check: &str, level: Level, outcome: anyhow::Result<String>) -> Self {
        match outcome {
            Ok(text) => Self::new(check, Level::Ok, text),
            Err(error) => Self::new(check, level, format!("{error:#}")),
        }
    }
}

/// Everything that an agent needs to play one role of one trial.
#[derive(Debug, Serialize, Deserialize)]
pub struct Assignment {
    pub role: Role,
    pub setup: Setup,
    pub address: IpAddr,
    /// How many replicas share this host, and so its memory.
    pub replicas_here: usize,
    /// The CPU to which the agent's packet thread is pinned.
    pub cpu: Option<usize>,
    /// How many agents of the trial share this host.
    pub agents_here: usize,
    /// A number that marks this run's packets. Packets without it are ignored.
    pub token: u32,
    pub switch: SwitchPart,
    /// If true, a replica or a client only tests its paths to the other hosts, and runs no
    /// protocol.
    pub is_survey: bool,
    /// How long the orchestrator may be silent before the agent exits.
    pub silence_timeout: Duration,
}

/// The information that a role needs about the switch.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum SwitchPart {
    /// For the switch role: the program of each software switch. The last program also runs on any
    /// further switches.
    Programs(Vec<Bundle>),
    /// For every other role: the address of the software switch.
    Address(SocketAddr),
    /// For every role on a Tofino testbed: the deployed program's name, and the host's interface to
    /// the switch.
    Tofino { program: String, interface: String },
}

/// A program to build and run on a Tofino.
#[derive(Debug, Serialize, Deserialize)]
pub struct Deployment {
    pub sde: Sde,
    /// The folder in which builds are kept.
    pub directory: String,
    pub name: String,
    /// The source files. The first is the one to compile.
    pub files: Vec<SourceFile>,
    pub cables: Vec<Cable>,
    pub silence_timeout: Duration,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Deployed {
    /// The device port of each cable.
    pub ports: Vec<u16>,
    pub is_stand_in: bool,
    pub compiler_report: Option<String>,
}

/// A message from an agent to the orchestrator.
#[derive(Debug, Serialize, Deserialize)]
pub enum AgentEvent {
    Hello {
        version: String,
        commit: String,
        host: HostInfo,
    },
    Pong {
        ping: u64,
        now_ns: u64,
    },
    Inspected {
        findings: Vec<Finding>,
        /// The offset to add to the time in a `Pong` to get nanoseconds since 1970.
        epoch_ns: i64,
    },
    /// Answers `Lock` and `Unlock`, with the holder if another run has the machine.
    Locked(Option<Holder>),
    /// The store is still being loaded.
    Loading,
    /// The socket is bound, and a packet has been to the switch and back.
    Ready(SocketAddr),
    /// Answers `Probe`. A replica that is cut off fails instead.
    Reached,
    Deployed(Deployed),
    History(PackedHistory),
    /// From a client when its last operation has ended, and from the others when they are stopped.
    Finished {
        counters: Counters,
        measurement: Option<Measurement>,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HostInfo {
    pub kernel: String,
    pub cpu: String,
    pub cores: usize,
}

impl HostInfo {
    /// Describes the host on which this process runs.
    pub fn here() -> Self {
        let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model = cpuinfo
            .lines()
            .find(|line| line.starts_with("model name"))
            .and_then(|line| line.split_once(':'));
        let cpu = model.map_or(std::env::consts::ARCH, |(_, name)| name.trim());
        let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        Self {
            kernel: format!("Linux {}", release.trim()),
            cpu: cpu.into(),
            cores: std::thread::available_parallelism().map_or(1, usize::from),
        }
    }
}

/// A part of a client's history, as binary records in Base64.
#[derive(Debug, Serialize, Deserialize)]
pub struct PackedHistory(String);

impl PackedHistory {
    pub(crate) fn new(operations: &[Operation]) -> Self {
        let bytes: Vec<u8> = operations.iter().flat_map(|op| op.to_bytes()).collect();
        Self(STANDARD.encode(bytes))
    }

    /// Decodes the operations. Returns `None` if the data is damaged.
    pub fn open(&self) -> Option<Vec<Operation>> {
        match STANDARD.decode(&self.0).ok()?.as_chunks() {
            (records, []) => records.iter().map(Operation::from_bytes).collect(),
            _ => None,
        }
    }
}
