//! The machines of a real testbed: this one, or those of a testbed file. Agents differ only in how
//! they are started.

use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result};
use futures_util::future::try_join_all;
use netlr_model::Setup;
use netlr_node::message::Deployed;
use netlr_plan::TestbedFile;
use netlr_protocols::Role;
use netlr_report::HostRecord;
use tokio::process::Command;

use super::agent::{Agent, Process};
use super::ssh::Remote;
use super::tofino::Tofino;
use crate::programs::{Program, sha256};

/// By this name it is still there after a build has replaced its file.
const OWN_BINARY: &str = "/proc/self/exe";
/// How long a local agent may be silent.
const LOCAL_TIMEOUT: Duration = Duration::from_secs(15);

pub enum Hosts {
    Local(PathBuf),
    Remote { file: Box<TestbedFile>, machines: Vec<Machine>, tofino: Option<Box<Tofino>> },
}

pub struct Machine {
    remote: Remote,
    binary: String,
}

/// Where one role runs.
pub struct Seat {
    pub role: Role,
    pub host: usize,
    pub name: String,
    pub address: IpAddr,
    pub cpu: Option<usize>,
}

impl Hosts {
    pub fn local() -> Result<Self> {
        Ok(Hosts::Local(env::current_exe().context("cannot find this program's own file")?))
    }

    /// Logs in everywhere, installs the binary, and starts it once to see that it runs.
    pub async fn connect(file: &TestbedFile) -> Result<(Self, Vec<HostRecord>)> {
        let remotes = Remote::all(file)?;
        let mut binaries = std::collections::HashMap::new();
        for source in file.hosts.iter().map(|host| &host.binary) {
            if !binaries.contains_key(source) {
                let path = source.clone().unwrap_or(OWN_BINARY.into());
                let bytes = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
                binaries.insert(source, (sha256(&bytes), bytes));
            }
        }
        let prepare = async |(host, remote): (&netlr_plan::Host, Remote)| {
            let (hash, bytes) = &binaries[&host.binary];
            let machine = Machine { binary: remote.install("netlr-bench", hash, bytes).await?, remote };
            let process = machine.remote.start_agent(&machine.binary).await?;
            let mut agent = Agent::new(host.login.to_string(), process, None, file.ssh.timeout)?;
            let info = agent.greet().await.with_context(|| {
                format!(
                    "the binary does not run on {}. If that host has another CPU or an older glibc, build \
                     netlr-bench for it, and name the file as that host's `binary` in {}",
                    host.login, file.name
                )
            })?;
            agent.close().await;
            anyhow::Ok((
                machine,
                super::record(&host.login.to_string(), Some(host.address.to_string()), info),
            ))
        };
        let (machines, records) =
            try_join_all(file.hosts.iter().zip(remotes).map(prepare)).await?.into_iter().unzip();
        Ok((
            Hosts::Remote { file: Box::new(file.clone()), machines, tofino: Tofino::new(file).map(Box::new) },
            records,
        ))
    }

    pub fn timeout(&self) -> Duration {
        match self {
            Hosts::Local(_) => LOCAL_TIMEOUT,
            Hosts::Remote { file, .. } => file.ssh.timeout,
        }
    }

    /// Processes of one kernel read one clock.
    pub fn share_a_clock(&self) -> bool {
        matches!(self, Hosts::Local(_))
    }

    /// In the order of node ids.
    pub fn seats(&self, setup: &Setup) -> Result<Vec<Seat>> {
        Ok(match self {
            Hosts::Local(_) => {
                let cluster = setup.cluster();
                let seat = |node| Seat {
                    role: cluster.role(node),
                    host: 0,
                    name: "localhost".into(),
                    address: Ipv4Addr::LOCALHOST.into(),
                    cpu: None,
                };
                cluster.nodes().map(seat).collect()
            }
            Hosts::Remote { file, .. } => {
                let mut cpus: Vec<_> = file.hosts.iter().map(|host| host.cpus.iter().copied()).collect();
                let seat = |(role, host): (Role, usize)| Seat {
                    role,
                    host,
                    name: file.hosts[host].login.to_string(),
                    address: file.hosts[host].address,
                    cpu: cpus[host].next(),
                };
                file.place(&setup.settings)?.into_iter().map(seat).collect()
            }
        })
    }

    pub fn tofino(&self) -> Option<&Tofino> {
        if let Hosts::Remote { tofino, .. } = self { tofino.as_deref() } else { None }
    }

    /// None if the switch is no Tofino.
    pub async fn deploy(&self, program: &Program) -> Result<Option<(&Tofino, Deployed)>> {
        let Some(tofino) = self.tofino() else { return Ok(None) };
        Ok(Some((tofino, tofino.deploy(program, self.start_agent(0)).await?)))
    }

    /// Puts the program where a software switch's agent can read it. `local` is this machine's copy.
    pub async fn install_program(&self, program: &Program, local: PathBuf) -> Result<PathBuf> {
        let bytes = serde_json::to_vec(&program.bundle)?;
        fs::write(&local, &bytes).with_context(|| format!("cannot write {}", local.display()))?;
        match self {
            Hosts::Local(_) => Ok(local),
            Hosts::Remote { machines, .. } => {
                Ok(machines[0].remote.install("program", &sha256(&bytes), &bytes).await?.into())
            }
        }
    }

    pub async fn start_agent(&self, host: usize) -> Result<Process> {
        match self {
            Hosts::Remote { machines, .. } => machines[host].remote.start_agent(&machines[host].binary).await,
            Hosts::Local(path) => {
                // Its own process group keeps Ctrl-C from it, so that it never looks like a crash.
                let mut command = Command::new(OWN_BINARY);
                command
                    .arg0(path)
                    .arg("node")
                    .stdin(Stdio::piped())
                    .stdout(Stdio::piped())
                    .stderr(Stdio::piped())
                    .process_group(0)
                    .kill_on_drop(true);
                let mut child = command.spawn().context("cannot start an agent")?;
                Ok(Process {
                    stdin: Box::new(child.stdin.take().context("no standard input")?),
                    stdout: Box::new(child.stdout.take().context("no standard output")?),
                    stderr: Box::new(child.stderr.take().context("no standard error")?),
                    ended: Box::pin(async move {
                        child.wait().await.map_or_else(|error| error.to_string(), |status| status.to_string())
                    }),
                })
            }
        }
    }
}
