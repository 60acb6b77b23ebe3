//! The machines of a real testbed: this one, or a lab's. Agents differ only in how they are started.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use anyhow::{Context, Result};
use netlr_api::driver::Role;
use netlr_model::Setup;
use netlr_node::message::Deployed;
use netlr_node::relay::agent_command;
use tokio::process::Command;

use super::agent::Process;
use super::lab::Lab;
use super::tofino::Tofino;
use crate::programs::Program;
use crate::progress::say;

/// How long a local agent may be silent.
const LOCAL_TIMEOUT: Duration = Duration::from_secs(15);
/// A lock that is not given back in this time goes with its connection.
const UNLOCK_PATIENCE: Duration = Duration::from_secs(1);

pub enum Hosts {
    Local,
    Lab(Box<Lab>),
}

/// Where one role runs.
pub struct Placement {
    pub role: Role,
    pub host: usize,
    pub name: String,
    pub address: IpAddr,
    pub cpu: Option<usize>,
}

impl Hosts {
    pub fn lab(&self) -> Option<&Lab> {
        if let Hosts::Lab(lab) = self {
            Some(lab)
        } else {
            None
        }
    }

    pub fn timeout(&self) -> Duration {
        self.lab().map_or(LOCAL_TIMEOUT, |lab| lab.file.ssh.timeout)
    }

    /// Processes of one kernel read one clock.
    pub fn share_a_clock(&self) -> bool {
        self.lab().is_none()
    }

    pub fn name(&self, host: usize) -> String {
        self.lab().map_or("localhost".into(), |lab| {
            lab.file.hosts[host].login.to_string()
        })
    }

    /// In the order of node ids.
    pub fn placements(&self, setup: &Setup) -> Result<Vec<Placement>> {
        let cluster = setup.cluster();
        Ok(match self.lab() {
            None => self.placements_at(cluster.nodes().map(|node| (cluster.role(node), 0))),
            Some(lab) => self.placements_at(lab.file.place(&setup.settings)?.into_iter()),
        })
    }

    pub fn placements_at(&self, places: impl Iterator<Item = (Role, usize)>) -> Vec<Placement> {
        let listed = self.lab().map_or(&[][..], |lab| &lab.file.hosts);
        let mut cpus: Vec<_> = listed
            .iter()
            .map(|host| host.cpus.iter().copied())
            .collect();
        let placement = |(role, host): (Role, usize)| Placement {
            role,
            host,
            name: self.name(host),
            address: listed
                .get(host)
                .map_or(Ipv4Addr::LOCALHOST.into(), |host| host.address),
            cpu: cpus.get_mut(host).and_then(Iterator::next),
        };
        places.map(placement).collect()
    }

    pub fn tofino(&self) -> Option<&Tofino> {
        self.lab()?.tofino.as_ref()
    }

    /// None if the switch is no Tofino.
    pub async fn deploy(&self, program: &Program) -> Result<Option<(&Tofino, Deployed)>> {
        let Some(tofino) = self.tofino() else {
            return Ok(None);
        };
        Ok(Some((
            tofino,
            tofino.deploy(program, self.start_agent(0)).await?,
        )))
    }

    pub async fn start_agent(&self, host: usize) -> Result<Process> {
        if let Some(lab) = self.lab() {
            return lab.machine(host).start_agent().await;
        }
        let mut child = Command::from(agent_command())
            .kill_on_drop(true)
            .spawn()
            .context("cannot start an agent")?;
        Ok(Process {
            stdin: Box::new(child.stdin.take().context("no standard input")?),
            stdout: Box::new(child.stdout.take().context("no standard output")?),
            stderr: Box::new(child.stderr.take().context("no standard error")?),
            ended: Box::pin(async move { child.wait().await.into() }),
        })
    }

    /// The driver goes before the lock, or the next user would find it running.
    pub async fn close(&self) {
        let Some(lab) = self.lab() else { return };
        if let Some(tofino) = &lab.tofino {
            tofino
                .stop()
                .await
                .unwrap_or_else(|error| say(&format!("warning: {error:#}")));
        }
        let _ = tokio::time::timeout(UNLOCK_PATIENCE, lab.unlock()).await;
    }
}
