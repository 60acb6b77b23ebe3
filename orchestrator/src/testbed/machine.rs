//! One machine of a lab: its relay, and the agent that holds its lock.

use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use netlr_node::message::{AgentEvent, Command};
use tokio::sync::Mutex;
use tokio::time::sleep;

use super::agent::{Agent, ClockOffset, Hello, Process};
use super::install::Upload;
use super::relay::{DoesNotRun, Relay};
use super::ssh::{Remote, quote};

pub struct Machine {
    pub remote: Remote,
    upload: Arc<Upload>,
    directory: String,
    /// `None` while the machine is not connected.
    link: Arc<Mutex<Option<Link>>>,
}

struct Link {
    relay: Relay,
    lock_agent: Agent,
}

/// Pings the lock agent, which keeps the lock from lapsing and detects a host that has gone.
async fn heartbeat(link: Weak<Mutex<Option<Link>>>, interval: Duration) {
    loop {
        sleep(interval).await;
        let Some(link) = link.upgrade() else { return };
        if let Some(link) = &mut *link.lock().await {
            // Errors are ignored here, because the next user of the machine will report them.
            let _ = link.lock_agent.send(&Command::Ping(0)).await;
            let _ = tokio::time::timeout(Duration::ZERO, link.lock_agent.skip_pongs()).await;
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
        let mut relay = match Relay::open(process, remote.timeout()).await {
            Ok(relay) => relay,
            Err(error) if error.is::<DoesNotRun>() => {
                return Err(error.context(format!(
                    "the binary does not run on {remote}. If that host has another CPU or an older glibc, give it a \
                     `binary` of its own in the testbed file, or the source to `build` there"
                )));
            }
            Err(error) => return Err(error.context(remote.to_string())),
        };
        let mut lock_agent = Agent::new(
            remote.to_string(),
            relay.start_agent(),
            None,
            remote.timeout(),
        )?;
        let hello = lock_agent.greet().await?;
        *self.link.lock().await = Some(Link { relay, lock_agent });
        Ok(hello)
    }

    pub async fn is_connected(&self) -> bool {
        self.link.lock().await.is_some()
    }

    /// Runs `work` on the lock agent. If that fails, the agent and its connection are dropped.
    async fn with_lock_agent<T>(
        &self,
        work: impl AsyncFnOnce(&mut Agent) -> Result<T>,
    ) -> Result<T> {
        let mut link = self.link.lock().await;
        let connected = link.as_mut().ok_or_else(|| self.disconnected_error())?;
        let outcome = work(&mut connected.lock_agent).await;
        if outcome.is_err() {
            *link = None;
            self.remote.disconnect();
        }
        outcome
    }

    fn disconnected_error(&self) -> anyhow::Error {
        anyhow!("the connection to {} is lost", self.remote)
    }

    /// Sends `command` to the lock agent. `read` extracts the reply, or returns `None` for a wrong
    /// event.
    pub async fn ask<T>(
        &self,
        command: &Command,
        read: impl FnOnce(AgentEvent) -> Option<T>,
    ) -> Result<T> {
        self.with_lock_agent(async |lock_agent| {
            lock_agent.send(command).await?;
            read(lock_agent.answer().await?).with_context(|| lock_agent.unexpected_event())
        })
        .await
    }

    pub async fn offset(&self, samples: usize) -> Result<ClockOffset> {
        self.with_lock_agent(async |lock_agent| lock_agent.offset(samples).await)
            .await
    }

    pub async fn start_agent(&self) -> Result<Process> {
        let mut link = self.link.lock().await;
        let connected = link.as_mut().ok_or_else(|| self.disconnected_error())?;
        Ok(connected.relay.start_agent())
    }
}
