//! The machines of a real testbed: this one, or a lab's. The two differ only in how agents are
//! started.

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
/// How long to wait for the locks to be released. After that, a lock ends with its connection.
const UNLOCK_TIMEOUT: Duration = Duration::from_secs(1);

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

    /// Returns whether all agents read the same clock, as the processes of one kernel do.
    pub fn share_a_clock(&self) -> bool {
        self.lab().is_none()
    }

    pub fn name(&self, host: usize) -> String {
        self.lab().map_or("localhost".into(), |lab| {
            lab.file.hosts[host].login.to_string()
        })
    }

    /// Returns the placement of each role, in the order of node ids.
    pub fn placements(&self, setup: &Setup) -> Result<Vec<Placement>> {
        let cluster = setup.cluster();
        Ok(match self.lab() {
            None => self.placements_at(cluster.nodes().map(|node| (cluster.role(node), 0))),
            Some(lab) => self.placements_at(lab.file.place(&setup.settings)?.into_iter()),
        })
    }

    /// Returns the placements for roles whose hosts are given by index.
    pub fn placements_at(&self, roles: impl Iterator<Item = (Role, usize)>) -> Vec<Placement> {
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
        roles.map(placement).collect()
    }

    pub fn tofino(&self) -> Option<&Tofino> {
        self.lab()?.tofino.as_ref()
    }

    /// Deploys `program` on the Tofino. Returns `None` if the switch is not a Tofino.
    pub async fn deploy(&self, program: &Program) -> Result<Option<(&Tofino, Deployed)>> {
        let Some(tofino) = self.tofino() else {
            return Ok(None);
        };
        let deployed = tofino.deploy(program, self.start_agent(0)).await?;
        Ok(Some((tofino, deployed)))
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

    /// Stops the Tofino's driver, and then releases the lock. In the other order, the next user
    /// could find the driver running.
    pub async fn close(&self) {
        let Some(lab) = self.lab() else { return };
        if let Some(tofino) = &lab.tofino
            && let Err(error) = tofino.stop().await
        {
            say(&format!("warning: {error:#}"));
        }
        let _ = tokio::time::timeout(UNLOCK_TIMEOUT, lab.unlock()).await;
    }
}
