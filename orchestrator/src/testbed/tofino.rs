//! A Tofino's driver, which an agent of its own keeps running from trial to trial.

use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use netlr_api::Attachment;
use netlr_node::message::{AgentEvent, Command, Deployed, Deployment};
use netlr_plan::{Sde, TestbedFile};
use tokio::sync::{Mutex, oneshot};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::agent::{AGENT_PATIENCE, Agent, Process};
use crate::programs::Program;
use crate::progress::say;

/// How long the news of a driver's end may come after the failure that it causes.
const NEWS_DELAY: Duration = Duration::from_secs(1);

pub struct Tofino {
    file: TestbedFile,
    sde: Sde,
    running: Mutex<Option<Running>>,
}

struct Running {
    program: String,
    deployed: Deployed,
    stop: oneshot::Sender<()>,
    /// Ends early only if the driver or its agent does.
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
        event = agent.receive() => return Err(event.err().unwrap_or_else(|| agent.out_of_turn())),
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
            Some(other) => other
                .stop()
                .await
                .unwrap_or_else(|error| say(&format!("warning: {error:#}"))),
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
            silence_timeout: file.ssh.timeout * AGENT_PATIENCE,
        };
        agent.send(&Command::Deploy(Box::new(deployment))).await?;
        let AgentEvent::Deployed(deployed) = agent.receive().await? else {
            return Err(agent.out_of_turn());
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

    /// Where a host of the file is attached, and by which of its interfaces.
    pub fn attachment(&self, deployed: &Deployed, host: usize) -> Result<(Attachment, String)> {
        let attach = || match (&self.file.hosts[host].cable, self.file.hosts[host].address) {
            (Some(cable), IpAddr::V4(ip)) => Some((
                Attachment {
                    switch: 0,
                    port: *deployed.ports.get(host)?,
                    mac: cable.mac,
                    ip: ip.to_bits(),
                },
                cable.interface.clone(),
            )),
            _ => None,
        };
        attach().context("a host has no port on the switch")
    }

    /// If a trial failed because the driver ended, that is the better message.
    pub async fn explain(&self, error: anyhow::Error) -> anyhow::Error {
        let mut running = self.running.lock().await;
        let Some(Running { watch, .. }) = &mut *running else {
            return error;
        };
        let Ok(ended) = timeout(NEWS_DELAY, watch).await else {
            return error;
        };
        *running = None;
        ended.ok().and_then(Result::err).unwrap_or(error)
    }

    pub async fn stop(&self) -> Result<()> {
        match self.running.lock().await.take() {
            Some(running) => running.stop().await,
            None => Ok(()),
        }
    }
}
