//! Deploys programs on a Tofino. A dedicated agent keeps its driver running from trial to trial.

use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Result, bail};
use netlr_api::Attachment;
use netlr_node::message::{AgentEvent, Command, Deployed, Deployment};
use netlr_plan::{Sde, TestbedFile};
use tokio::sync::{Mutex, oneshot};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::agent::{AGENT_TIMEOUT_FACTOR, Agent, Process};
use crate::programs::Program;
use crate::progress::say;

/// How long after a trial's failure we wait to hear that the driver's exit caused it.
const DRIVER_EXIT_WAIT: Duration = Duration::from_secs(1);

pub struct Tofino {
    file: TestbedFile,
    sde: Sde,
    running: Mutex<Option<Running>>,
}

struct Running {
    program: String,
    deployed: Deployed,
    stop: oneshot::Sender<()>,
    /// The task that watches the agent. It ends early only if the driver or the agent does.
    watch: JoinHandle<Result<()>>,
}

impl Running {
    async fn stop(self) -> Result<()> {
        drop(self.stop);
        self.watch.await?
    }
}

async fn watch(mut agent: Agent, stop: oneshot::Receiver<()>) -> Result<()> {
    tokio::select! {
        event = agent.receive() => return Err(event.err().unwrap_or_else(|| agent.unexpected_event())),
        _ = stop => {}
    }
    agent.send(&Command::Stop).await?;
    agent.answer().await?;
    agent.close().await;
    Ok(())
}

impl Tofino {
    pub fn new(file: &TestbedFile) -> Option<Self> {
        Some(Self {
            sde: file.sde.clone()?,
            file: file.clone(),
            running: Mutex::default(),
        })
    }

    /// Makes sure that the switch runs `program`. `start` starts an agent on its CPU.
    pub async fn deploy(
        &self,
        program: &Program,
        start: impl Future<Output = Result<Process>>,
    ) -> Result<Deployed> {
        let name = program.installed_name();
        let file = &self.file;
        let mut running = self.running.lock().await;
        match running.take() {
            Some(same) if same.program == name && !same.watch.is_finished() => {
                return Ok(running.insert(same).deployed.clone());
            }
            Some(other) => {
                if let Err(error) = other.stop().await {
                    say(&format!("warning: {error:#}"));
                }
            }
            None => {}
        }
        let login = &file.hosts[0].login;
        say(&format!(
            "deploying {} on {login}",
            program.bundle.root.name
        ));
        let mut agent = Agent::new(
            format!("the deployment on {login}"),
            start.await?,
            None,
            file.ssh.timeout,
        )?;
        agent.greet().await?;
        let deployment = Deployment {
            sde: self.sde.clone(),
            directory: file.directory.clone(),
            name: name.clone(),
            files: program.flat_files(),
            cables: file
                .hosts
                .iter()
                .filter_map(|host| host.cable.clone())
                .collect(),
            silence_timeout: file.ssh.timeout * AGENT_TIMEOUT_FACTOR,
        };
        agent.send(&Command::Deploy(Box::new(deployment))).await?;
        let AgentEvent::Deployed(deployed) = agent.receive().await? else {
            return Err(agent.unexpected_event());
        };
        let (stop, stopped) = oneshot::channel();
        *running = Some(Running {
            program: name,
            deployed: deployed.clone(),
            stop,
            watch: tokio::spawn(watch(agent, stopped)),
        });
        Ok(deployed)
    }

    /// Returns where a host of the file is attached to the switch, and the name of its interface.
    pub fn attachment(&self, deployed: &Deployed, index: usize) -> Result<(Attachment, String)> {
        let host = &self.file.hosts[index];
        let (Some(cable), IpAddr::V4(ip), Some(&port)) =
            (&host.cable, host.address, deployed.ports.get(index))
        else {
            bail!("a host has no port on the switch");
        };
        let attachment = Attachment {
            switch: 0,
            port,
            mac: cable.mac,
            ip: ip.to_bits(),
        };
        Ok((attachment, cable.interface.clone()))
    }

    /// Returns the cause to report for a trial that failed with `error`: the driver's own error if
    /// the driver has ended, and otherwise `error`.
    pub async fn explain(&self, error: anyhow::Error) -> anyhow::Error {
        let mut running = self.running.lock().await;
        let Some(Running { watch, .. }) = &mut *running else {
            return error;
        };
        let Ok(ended) = timeout(DRIVER_EXIT_WAIT, watch).await else {
            return error;
        };
        *running = None;
        match ended {
            Ok(Err(driver_error)) => driver_error,
            _ => error,
        }
    }

    pub async fn stop(&self) -> Result<()> {
        match self.running.lock().await.take() {
            Some(running) => running.stop().await,
            None => Ok(()),
        }
    }
}
