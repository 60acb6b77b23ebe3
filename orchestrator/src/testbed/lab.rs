//! The machines of a testbed file: connecting to them, locking them, and getting back those that were lost.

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

use super::agent::{AGENT_PATIENCE, Hello};
use super::install::Upload;
use super::machine::Machine;
use super::ssh::{Remote, local_host, local_user};
use super::tofino::Tofino;
use crate::progress::{say, show_seconds};

const LOCK_RETRY: Duration = Duration::from_millis(500);
/// A wait may last for hours, so it outlives a lost connection.
const LONGEST_OUTAGE: Duration = Duration::from_secs(600);
const LOGIN_RETRY: Duration = Duration::from_secs(5);

/// What a command wants of a lab's lock.
#[derive(Clone)]
pub struct Booking {
    /// For others to see.
    pub purpose: String,
    pub wait: Duration,
}

pub struct Lab {
    pub file: TestbedFile,
    /// Each once, however often the file lists it.
    pub machines: Vec<Machine>,
    /// For each host of the file, its place among those.
    pub places: Vec<usize>,
    pub tofino: Option<Tofino>,
    claim: Claim,
    wait: Duration,
}

pub fn in_use(machine: &Remote, holder: &Holder) -> String {
    let time = show_seconds((Timestamp::now().as_second() - holder.since).max(0) as f64);
    format!("{machine} has been in use for {time}, by {}", holder.who)
}

impl Lab {
    /// Connects to none yet.
    pub fn new(file: &TestbedFile, booking: &Booking) -> Result<Self> {
        let remotes = Remote::all(file.hosts.iter().map(|host| &host.login), &file.ssh)?;
        let mut uploads = HashMap::new();
        let mut known = HashMap::new();
        let mut machines = Vec::new();
        let mut places = Vec::new();
        for (host, remote) in file.hosts.iter().zip(remotes) {
            if !uploads.contains_key(&host.binary) {
                uploads.insert(&host.binary, Arc::new(Upload::read(&host.binary)?));
            }
            places.push(
                *known.entry((&host.login, &host.binary)).or_insert_with(|| {
                    machines.push(Machine::new(
                        remote,
                        uploads[&host.binary].clone(),
                        &file.directory,
                    ));
                    machines.len() - 1
                }),
            );
        }
        let random = RandomState::new();
        let who = format!("{}@{}", local_user(), local_host());
        let claim = Claim {
            holder: Holder {
                run: random.hash_one("run") as u32,
                who: format!("{who}, process {}: {}", process::id(), booking.purpose),
                ..Holder::default()
            },
            secret: random.hash_one("secret"),
            silence_timeout: file.ssh.timeout * AGENT_PATIENCE,
        };
        Ok(Self {
            file: file.clone(),
            machines,
            places,
            tofino: Tofino::new(file),
            claim,
            wait: booking.wait,
        })
    }

    pub fn machine(&self, host: usize) -> &Machine {
        &self.machines[self.places[host]]
    }

    /// By machine. The first goes alone, so that hosts which share a home get one upload.
    pub async fn connect(&self) -> Result<Vec<Hello>> {
        let first = self.machines[0].connect().await?;
        let mut hellos = vec![first];
        let mut errors = Vec::new();
        for outcome in join_all(self.machines[1..].iter().map(Machine::connect)).await {
            outcome.map_or_else(
                |error| errors.push(format!("{error:#}")),
                |hello| hellos.push(hello),
            );
        }
        if errors.is_empty() {
            Ok(hellos)
        } else {
            bail!(errors.join("\n"))
        }
    }

    /// Returns the holder, if another run has the machine.
    pub async fn try_lock(&self, machine: usize) -> Result<Option<Holder>> {
        let holder = Holder {
            login: machine,
            since: Timestamp::now().as_second(),
            ..self.claim.holder.clone()
        };
        let read = |event| {
            if let AgentEvent::Locked(rival) = event {
                Some(rival)
            } else {
                None
            }
        };
        self.machines[machine]
            .ask(
                &Command::Lock(Claim {
                    holder,
                    ..self.claim.clone()
                }),
                read,
            )
            .await
    }

    /// Takes all or none, so that two who wait never hold each other up. Returns a machine that is taken.
    async fn try_lock_all(&self) -> Result<Option<(usize, Holder)>> {
        // Of two that start together, one gets this, and the other then touches no more.
        let hosts = self.file.hosts.iter().zip(&self.places);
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

    pub async fn lock(&self) -> Result<()> {
        let start = Instant::now();
        let mut told = None;
        let mut last_seen = Instant::now();
        loop {
            let rival = match self.try_lock_all().await {
                Err(_)
                    if told.is_some()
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
            let news = in_use(&self.machines[machine].remote, &holder);
            if start.elapsed() >= self.wait {
                bail!(
                    "{news}. Ask them, or {}",
                    if self.wait.is_zero() {
                        "add --wait"
                    } else {
                        "wait for longer"
                    }
                );
            }
            if told.replace(holder.run) != Some(holder.run) {
                say(&format!("waiting: {news}"));
            }
            sleep(LOCK_RETRY.mul_f64(1.0 + f64::from(self.claim.holder.run) / f64::from(u32::MAX)))
                .await;
        }
    }

    pub async fn unlock(&self) {
        // One that fails loses its connection, and so its lock.
        join_all(
            self.machines
                .iter()
                .map(|machine| machine.ask(&Command::Unlock, |_| Some(()))),
        )
        .await;
    }

    pub async fn is_whole(&self) -> bool {
        join_all(self.machines.iter().map(Machine::is_connected))
            .await
            .into_iter()
            .all(|is| is)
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

    /// Also takes back a lock that has lapsed.
    pub async fn revive(&self) -> Result<()> {
        self.reconnect().await?;
        self.lock().await
    }
}
