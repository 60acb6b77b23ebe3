//! One machine of a lab: its relay, and the agent that keeps its lock.

use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use netlr_node::message::{AgentEvent, Command};
use tokio::sync::Mutex;
use tokio::time::sleep;

use super::agent::{Agent, Hello, Offset, Process};
use super::install::Upload;
use super::relay::{DoesNotRun, Relay};
use super::ssh::{Remote, quote};

pub struct Machine {
    pub remote: Remote,
    upload: Arc<Upload>,
    directory: String,
    /// None while it is not connected.
    link: Arc<Mutex<Option<Link>>>,
}

struct Link {
    relay: Relay,
    keeper: Agent,
}

/// Keeps the lock from lapsing, and finds a host that has gone.
async fn heartbeat(link: Weak<Mutex<Option<Link>>>, gap: Duration) {
    loop {
        sleep(gap).await;
        let Some(link) = link.upgrade() else { return };
        if let Some(link) = &mut *link.lock().await {
            // Whoever uses the machine next will find what is wrong.
            let _ = link.keeper.send(&Command::Ping(0)).await;
            let _ = tokio::time::timeout(Duration::ZERO, link.keeper.skip_pongs()).await;
        }
    }
}

impl Machine {
    pub fn new(remote: Remote, upload: Arc<Upload>, directory: &str) -> Self {
        let link = Arc::default();
        tokio::spawn(heartbeat(Arc::downgrade(&link), remote.timeout() / 2));
        Self {
            remote,
            upload,
            directory: directory.into(),
            link,
        }
    }

    /// Installs the binary, and starts it.
    pub async fn connect(&self) -> Result<Hello> {
        let remote = &self.remote;
        let binary = self.upload.install(&self.remote, &self.directory).await?;
        let process = remote
            .start(&format!("exec {} relay", quote(&binary)?))
            .await?;
        let mut relay = Relay::open(process, remote.timeout()).await.map_err(|error| match error.is::<DoesNotRun>() {
            true => error.context(format!(
                "the binary does not run on {remote}. If that host has another CPU or an older glibc, give it a \
                 `binary` of its own in the testbed file, or the source to `build` there"
            )),
            false => error.context(remote.to_string()),
        })?;
        let mut keeper = Agent::new(
            remote.to_string(),
            relay.start_agent(),
            None,
            remote.timeout(),
        )?;
        let hello = keeper.greet().await?;
        *self.link.lock().await = Some(Link { relay, keeper });
        Ok(hello)
    }

    pub async fn is_connected(&self) -> bool {
        self.link.lock().await.is_some()
    }

    /// A keeper that fails is given up, with its connection.
    async fn with_keeper<T>(&self, work: impl AsyncFnOnce(&mut Agent) -> Result<T>) -> Result<T> {
        let mut link = self.link.lock().await;
        let outcome = work(&mut link.as_mut().ok_or_else(|| self.lost())?.keeper).await;
        if outcome.is_err() {
            *link = None;
            self.remote.disconnect();
        }
        outcome
    }

    fn lost(&self) -> anyhow::Error {
        anyhow!("the connection to {} is lost", self.remote)
    }

    pub async fn ask<T>(
        &self,
        command: &Command,
        read: impl FnOnce(AgentEvent) -> Option<T>,
    ) -> Result<T> {
        self.with_keeper(async |keeper| {
            keeper.send(command).await?;
            read(keeper.answer().await?).with_context(|| keeper.out_of_turn())
        })
        .await
    }

    pub async fn offset(&self, samples: usize) -> Result<Offset> {
        self.with_keeper(async |keeper| keeper.offset(samples).await)
            .await
    }

    pub async fn start_agent(&self) -> Result<Process> {
        Ok(self
            .link
            .lock()
            .await
            .as_mut()
            .ok_or_else(|| self.lost())?
            .relay
            .start_agent())
    }
}
