//! What an orchestrator and an agent say to each other, as a line of JSON for each message.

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

#[derive(Debug, Serialize, Deserialize)]
pub enum Command {
    /// Asks for the time, and shows that the orchestrator is alive.
    Ping(u64),
    Prepare(Box<Assignment>),
    /// Runs a program on this host's Tofino, until `Stop`.
    Deploy(Box<Deployment>),
    /// On the agent's clock.
    StartAt(u64),
    /// Asks a replica whether it still reaches the switch.
    Probe,
    Stop,
    Inspect(Box<Inspection>),
    /// Takes the machine's lock, and holds it until `Unlock` or the agent's end.
    Lock(Claim),
    Unlock,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Claim {
    pub holder: Holder,
    /// With this, the same run can end a holder that it has lost touch with.
    pub secret: u64,
    /// After this much silence the lock lapses.
    pub silence_timeout: Duration,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Holder {
    pub run: u32,
    /// Which of the run's logins this is. Several may lead to one machine.
    pub login: usize,
    /// Seconds since 1970.
    pub since: i64,
    pub who: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Inspection {
    pub address: IpAddr,
    /// Another machine on the data network.
    pub peer: Option<IpAddr>,
    pub cable: Option<Cable>,
    pub directory: Option<String>,
    pub sde: Option<Sde>,
    /// The servers to look for, each with how bad its lack would be.
    pub stores: Vec<(netlr_plan::Store, Level)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Level {
    Ok,
    /// A run will work, but perhaps not as well as it could.
    Warning,
    Failure,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    pub check: String,
    pub level: Level,
    /// What was found, and the mend if it needs one.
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

    /// An error counts as `level`.
    pub fn of(check: &str, level: Level, outcome: anyhow::Result<String>) -> Self {
        outcome.map_or_else(
            |error| Self::new(check, level, format!("{error:#}")),
            |text| Self::new(check, Level::Ok, text),
        )
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Assignment {
    pub role: Role,
    pub setup: Setup,
    pub address: IpAddr,
    /// How many replicas share this host, and so its memory.
    pub replicas_here: usize,
    /// For its packet thread.
    pub cpu: Option<usize>,
    /// How many agents of the trial share this host.
    pub agents_here: usize,
    /// Marks this run's packets, so that no other packet counts.
    pub token: u32,
    pub switch: SwitchPart,
    /// A replica or a client then only tries the paths to the others.
    pub is_survey: bool,
    /// How long the orchestrator may be silent before the agent takes it for gone.
    pub silence_timeout: Duration,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum SwitchPart {
    /// For the software switches, each one's. The last is for all the rest too.
    Programs(Vec<Bundle>),
    /// For every other role.
    Address(SocketAddr),
    /// For every role: the deployed program's name, and the host's interface to the switch.
    Tofino { program: String, interface: String },
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Deployment {
    pub sde: Sde,
    /// Where builds are kept.
    pub directory: String,
    pub name: String,
    /// The root is the first.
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
        /// The wall clock's nanoseconds since 1970, less the clock of `Pong`.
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
    pub fn here() -> Self {
        let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model = cpuinfo
            .lines()
            .find(|line| line.starts_with("model name"))
            .and_then(|line| line.split_once(':'));
        Self {
            kernel: format!(
                "Linux {}",
                fs::read_to_string("/proc/sys/kernel/osrelease")
                    .unwrap_or_default()
                    .trim()
            ),
            cpu: model
                .map_or(std::env::consts::ARCH, |(_, name)| name.trim())
                .into(),
            cores: std::thread::available_parallelism().map_or(1, usize::from),
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct PackedHistory(String);

impl PackedHistory {
    pub(crate) fn new(operations: &[Operation]) -> Self {
        Self(
            STANDARD.encode(
                operations
                    .iter()
                    .flat_map(|op| op.to_bytes())
                    .collect::<Vec<u8>>(),
            ),
        )
    }

    pub fn open(&self) -> Option<Vec<Operation>> {
        match STANDARD.decode(&self.0).ok()?.as_chunks() {
            (records, []) => records.iter().map(Operation::from_bytes).collect(),
            _ => None,
        }
    }
}
