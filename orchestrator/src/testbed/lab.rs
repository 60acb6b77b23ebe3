//! A lab: the machines of a testbed file. Connects to them, locks them, and reconnects to lost
//! ones.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::process;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use futures_util::future::{join_all, try_join_all};
use jiff::Timestamp;
use netlr_node::Holder;
use netlr_node::message::{AgentEvent, Claim, Command};
use netlr_plan::TestbedFile;
use tokio::time::sleep;

use super::agent::{AGENT_TIMEOUT_FACTOR, Hello};
use super::errors::collect_all;
use super::install::Upload;
use super::machine::Machine;
use super::ssh::{Remote, local_host, local_user};
use super::tofino::Tofino;
use crate::progress::{say, show_seconds};

const LOCK_RETRY: Duration = Duration::from_millis(500);
/// A wait for the lock may last for hours, so it survives a lost connection for up to this long.
const LONGEST_OUTAGE: Duration = Duration::from_secs(600);
const LOGIN_RETRY: Duration = Duration::from_secs(5);

/// A command's request for a lab's lock.
#[derive(Clone)]
pub struct LockRequest {
    /// The description that other users see while this command has the lock.
    pub purpose: String,
    /// How long to wait if another run has the lock.
    pub wait: Duration,
}

pub struct Lab {
    pub file: TestbedFile,
    /// Each machine once, however often the file lists it.
    pub machines: Vec<Machine>,
    /// For each host of the file, its index in `machines`.
    pub machine_of_host: Vec<usize>,
    pub tofino: Option<Tofino>,
    claim: Claim,
    wait: Duration,
}

/// Returns the message that says who has a machine's lock, and for how long.
pub fn in_use(machine: &Remote, holder: &Holder) -> String {
    let time = show_seconds((Timestamp::now().as_second() - holder.since).max(0) as f64);
    format!("{machine} has been in use for {time}, by {}", holder.who)
}

impl Lab {
    /// Creates the lab without connecting to any machine.
    pub fn new(file: &TestbedFile, lock_request: &LockRequest) -> Result<Self> {
        let remotes = Remote::all(file.hosts.iter().map(|host| &host.login), &file.ssh)?;
        let mut uploads = HashMap::new();
        let mut known = HashMap::new();
        let mut machines = Vec::new();
        let mut machine_of_host = Vec::new();
        for (host, remote) in file.hosts.iter().zip(remotes) {
            if !uploads.contains_key(&host.binary) {
                uploads.insert(&host.binary, Arc::new(Upload::read(&host.binary)?));
            }
            let index = known.entry((&host.login, &host.binary)).or_insert_with(|| {
                let upload = uploads[&host.binary].clone();
                machines.push(Machine::new(remote, upload, &file.directory));
                machines.len() - 1
            });
            machine_of_host.push(*index);
        }
        let random = RandomState::new();
        let who = format!("{}@{}", local_user(), local_host());
        let claim = Claim {
            holder: Holder {
                run: random.hash_one("run") as u32,
                who: format!("{who}, process {}: {}", process::id(), lock_request.purpose),
                ..Holder::default()
            },
            secret: random.hash_one("secret"),
            silence_timeout: file.ssh.timeout * AGENT_TIMEOUT_FACTOR,
        };
        Ok(Self {
            file: file.clone(),
            machines,
            machine_of_host,
            tofino: Tofino::new(file),
            claim,
            wait: lock_request.wait,
        })
    }

    pub fn machine(&self, host: usize) -> &Machine {
        &self.machines[self.machine_of_host[host]]
    }

    /// Connects to all machines, and returns each one's greeting. The first machine goes alone, so
    /// that hosts which share a home folder need only one upload.
    pub async fn connect(&self) -> Result<Vec<Hello>> {
        let mut hellos = vec![self.machines[0].connect().await?];
        let others = join_all(self.machines[1..].iter().map(Machine::connect)).await;
        hellos.extend(collect_all(others)?);
        Ok(hellos)
    }

    /// Tries to lock one machine. Returns the holder if another run has the lock.
    pub async fn try_lock(&self, machine: usize) -> Result<Option<Holder>> {
        let holder = Holder {
            login: machine,
            since: Timestamp::now().as_second(),
            ..self.claim.holder.clone()
        };
        let command = Command::Lock(Claim {
            holder,
            ..self.claim.clone()
        });
        let read = |event| match event {
            AgentEvent::Locked(rival) => Some(rival),
            _ => None,
        };
        self.machines[machine].ask(&command, read).await
    }

    /// Locks all machines or none, so that two waiting runs never block each other. On failure,
    /// returns a machine that another run has locked, and its holder.
    async fn try_lock_all(&self) -> Result<Option<(usize, Holder)>> {
        // Every run first locks the machine with the lowest address. If two runs start together,
        // one gets that lock, and the other then tries no other machine.
        let hosts = self.file.hosts.iter().zip(&self.machine_of_host);
        let first = hosts
            .min_by_key(|(host, _)| host.address)
            .map_or(0, |(_, place)| *place);
        let mut rival = self.try_lock(first).await?.map(|holder| (first, holder));
        if rival.is_none() {
            let rivals =
                try_join_all((0..self.machines.len()).map(|machine| self.try_lock(machine)))
                    .await?;
            rival = rivals
                .into_iter()
                .enumerate()
                .find_map(|(machine, holder)| Some((machine, holder?)));
        }
        if rival.is_some() {
            self.unlock().await;
        }
        Ok(rival)
    }

    /// Locks all machines, waiting for another run if the user asked for that.
    pub async fn lock(&self) -> Result<()> {
        let start = Instant::now();
        let mut announced_holder = None;
        let mut last_seen = Instant::now();
        loop {
            let rival = match self.try_lock_all().await {
                Err(_)
                    if announced_holder.is_some()
                        && start.elapsed() < self.wait
                        && last_seen.elapsed() < LONGEST_OUTAGE =>
                {
                    self.unlock().await;
                    sleep(LOGIN_RETRY).await;
                    if let Err(error) = self.reconnect().await {
                        say(&format!("waiting: {error:#}"));
                    }
                    continue;
                }
                outcome => outcome?,
            };
            let Some((machine, holder)) = rival else {
                return Ok(());
            };
            last_seen = Instant::now();
            let message = in_use(&self.machines[machine].remote, &holder);
            if start.elapsed() >= self.wait {
                bail!(
                    "{message}. Ask them, or {}",
                    if self.wait.is_zero() {
                        "add --wait"
                    } else {
                        "wait for longer"
                    }
                );
            }
            if announced_holder != Some(holder.run) {
                announced_holder = Some(holder.run);
                say(&format!("waiting: {message}"));
            }
            // The run's random id varies the pause, so that two waiting runs do not retry in step.
            let jitter = f64::from(self.claim.holder.run) / f64::from(u32::MAX);
            sleep(LOCK_RETRY.mul_f64(1.0 + jitter)).await;
        }
    }

    pub async fn unlock(&self) {
        // Errors are ignored: a machine that fails loses its connection, and with it its lock.
        join_all(
            self.machines
                .iter()
                .map(|machine| machine.ask(&Command::Unlock, |_| Some(()))),
        )
        .await;
    }

    pub async fn is_fully_connected(&self) -> bool {
        let connected = join_all(self.machines.iter().map(Machine::is_connected)).await;
        !connected.contains(&false)
    }

    /// Logs in again where a connection has broken.
    async fn reconnect(&self) -> Result<()> {
        let revive = async |machine: &Machine| match machine.offset(1).await {
            Ok(_) => Ok(()),
            Err(_) => machine.connect().await.map(drop),
        };
        join_all(self.machines.iter().map(revive))
            .await
            .into_iter()
            .collect()
    }

    /// Reconnects to lost machines, and takes back any lock that has lapsed.
    pub async fn revive(&self) -> Result<()> {
        self.reconnect().await?;
        self.lock().await
    }
}
