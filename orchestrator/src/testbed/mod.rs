//! Where trials run. A testbed only decides what carries the packets, and what the clock is.

mod agent;
mod conduct;
mod hosts;
mod ssh;
mod tofino;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use anyhow::{Result, bail};
use jiff::Timestamp;
use netlr_model::{Run, Setup};
use netlr_node::message::HostInfo;
use netlr_plan::{Clock, Document, TestbedFile};
use netlr_report::{HostRecord, SwitchKind};
use tokio::runtime::{self, Handle};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

use crate::programs::Program;
use crate::progress::say;
use hosts::Hosts;

/// What `--testbed` says.
pub enum Choice {
    Local,
    Sim,
    File(Box<TestbedFile>),
}

impl Choice {
    pub fn parse(text: &str) -> Result<Self> {
        Ok(match text {
            "local" => Choice::Local,
            "sim" => Choice::Sim,
            _ if !Path::new(text).exists() => {
                bail!("--testbed: `{text}` is not `local`, `sim` or an existing file")
            }
            _ => Choice::File(Box::new(TestbedFile::parse(&Document::read(Path::new(text))?)?)),
        })
    }

    pub fn name(&self) -> &str {
        match self {
            Choice::Local => "local",
            Choice::Sim => "sim",
            Choice::File(file) => &file.name,
        }
    }

    pub fn clock(&self) -> Clock {
        if matches!(self, Choice::Sim) { Clock::Virtual } else { Clock::Real }
    }

    /// How many trials may run at once. Real ones would disturb each other.
    pub fn workers(&self) -> usize {
        if matches!(self, Choice::Sim) { thread::available_parallelism().map_or(1, usize::from) } else { 1 }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted;

pub struct Outcome {
    pub run: Run,
    /// Seconds since 1970, at the start of the measured window.
    pub started_s: f64,
    pub clock_error_ns: u64,
    pub placement: BTreeMap<String, String>,
    /// On a Tofino, what the compiler says that the program takes.
    pub compiler_report: Option<String>,
}

pub struct Testbed {
    /// None for the simulator.
    hosts: Option<Hosts>,
    records: Vec<HostRecord>,
    runtime: Handle,
    stop: Arc<AtomicBool>,
    stopped: watch::Receiver<()>,
}

impl Testbed {
    /// From here on, a signal ends the trial that is running and spares the finished ones.
    pub fn open(choice: &Choice) -> Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let (handle, stop, (notify, stopped)) =
            (runtime.handle().clone(), Arc::new(AtomicBool::new(false)), watch::channel(()));
        let (mut interrupt, mut terminate) = {
            let _context = runtime.enter();
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
        };
        let flag = stop.clone();
        thread::spawn(move || {
            runtime.block_on(async {
                loop {
                    tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
                    if flag.swap(true, Ordering::Relaxed) {
                        std::process::exit(crate::Status::Interrupted as i32);
                    }
                    notify.send_replace(());
                }
            })
        });
        let mut testbed = Self { hosts: None, records: Vec::new(), runtime: handle, stop, stopped };
        (testbed.hosts, testbed.records) = match choice {
            Choice::Sim => (None, vec![record("localhost", None, HostInfo::here())]),
            Choice::Local => (Some(Hosts::local()?), vec![record("localhost", None, HostInfo::here())]),
            Choice::File(file) => {
                testbed.until_stopped(Hosts::connect(file)).map(|(hosts, records)| (Some(hosts), records))?
            }
        };
        Ok(testbed)
    }

    pub fn hosts(&self) -> &[HostRecord] {
        &self.records
    }

    pub fn interrupted(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Dropping `work` ends its agents.
    fn until_stopped<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut stopped = self.stopped.clone();
        self.runtime.block_on(async {
            tokio::select! {
                result = work => result,
                _ = stopped.changed() => Err(Interrupted.into()),
            }
        })
    }

    /// Only a switch that runs can say what it is, so this deploys `program`.
    pub fn switch_kind(&self, program: &Program) -> Result<SwitchKind> {
        let Some(hosts) = &self.hosts else { return Ok(SwitchKind::Software) };
        Ok(match self.until_stopped(hosts.deploy(program))? {
            None => SwitchKind::Software,
            Some((_, deployed)) if deployed.is_stand_in => SwitchKind::StandIn,
            Some(_) => SwitchKind::Tofino,
        })
    }

    pub fn run(&self, setup: &Setup, program: &Program, logs: &Path) -> Result<Outcome> {
        if let Some(hosts) = &self.hosts {
            return self.until_stopped(async {
                match (conduct::run(hosts, setup, program, logs).await, hosts.tofino()) {
                    (Err(error), Some(tofino)) => Err(tofino.explain(error).await),
                    (outcome, _) => outcome,
                }
            });
        }
        let started_s = now_s();
        let run = netlr_sim::simulate(setup, program.code.clone(), &self.stop)?.ok_or(Interrupted)?;
        Ok(Outcome { run, started_s, clock_error_ns: 0, placement: BTreeMap::new(), compiler_report: None })
    }
}

impl Drop for Testbed {
    fn drop(&mut self) {
        if let Some(Err(error)) =
            self.hosts.as_ref().and_then(Hosts::tofino).map(|tofino| self.runtime.block_on(tofino.stop()))
        {
            say(&format!("warning: {error:#}"));
        }
    }
}

fn record(name: &str, address: Option<String>, HostInfo { kernel, cpu, cores }: HostInfo) -> HostRecord {
    HostRecord { name: name.into(), address, kernel, cpu, cores }
}

fn now_s() -> f64 {
    Timestamp::now().as_duration().as_secs_f64()
}
