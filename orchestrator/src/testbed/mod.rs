//! Where trials run. A testbed only decides what carries the packets, and what the clock is.

mod agent;
pub mod checks;
mod choice;
mod group;
mod hosts;
mod install;
mod lab;
mod machine;
mod relay;
mod run_trial;
mod runtime;
pub mod ssh;
mod survey;
mod tofino;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use netlr_model::{Crash, Run, Setup};
use netlr_node::inspect::Level;
use netlr_node::message::HostInfo;
use netlr_report::{HostRecord, SwitchKind};
use netlr_sim::SimError;

use crate::programs::{Program, code};
use crate::progress::say;
use crate::status::Interrupted;
pub use choice::Choice;
use hosts::Hosts;
use lab::Lab;
pub use lab::{Booking, in_use};
pub use runtime::Runtime;

pub struct TrialOutput {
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
    runtime: Runtime,
}

impl Testbed {
    /// Connects to nothing yet, so an error is the input's.
    pub fn new(choice: &Choice, booking: &Booking) -> Result<Self> {
        let runtime = Runtime::start()?;
        let hosts = match choice {
            Choice::Sim => None,
            Choice::Local => Some(Hosts::Local),
            Choice::File(file) => Some(Hosts::Lab(Box::new(
                runtime.handle.block_on(async { Lab::new(file, booking) })?,
            ))),
        };
        Ok(Self { hosts, runtime })
    }

    fn lab(&self) -> Option<&Lab> {
        self.hosts.as_ref()?.lab()
    }

    /// Connects, takes the lock, and makes the quick checks.
    pub fn open(&self, stores: &[netlr_plan::Store]) -> Result<Vec<HostRecord>> {
        let mut records = vec![record("localhost".into(), None, HostInfo::here())];
        let Some(hosts) = &self.hosts else {
            return Ok(records);
        };
        self.runtime.until_stopped(async {
            if let Some(lab) = hosts.lab() {
                let hellos = lab.connect().await?;
                records.clear();
                for (host, hello) in lab
                    .file
                    .hosts
                    .iter()
                    .zip(lab.places.iter().map(|place| &hellos[*place]))
                {
                    let binary = checks::binary(hello);
                    if binary.level != Level::Ok {
                        say(&format!(
                            "warning: binary on {}: {}",
                            host.login, binary.text
                        ));
                    }
                    let own = record(
                        host.login.to_string(),
                        Some(host.address.to_string()),
                        hello.host.clone(),
                    );
                    records.push(HostRecord {
                        tool_commit: hello.other_commit().map(String::from),
                        ..own
                    });
                }
                lab.lock().await?;
            }
            checks::quick(hosts, stores).await.map(|()| records)
        })
    }

    /// None for the simulator, which has nothing to go wrong.
    pub fn examine(&self) -> Result<Option<checks::Findings>> {
        let examine = |hosts| {
            self.runtime
                .until_stopped(async { Ok(checks::thorough(hosts).await) })
        };
        self.hosts.as_ref().map(examine).transpose()
    }

    pub fn interrupted(&self) -> bool {
        self.runtime.stop.load(Ordering::Relaxed)
    }

    /// A simulation would only fail again, and a retry would hide a crash.
    pub fn is_worth_retrying(&self, error: &anyhow::Error) -> bool {
        self.hosts.is_some() && !self.interrupted() && !error.is::<Crash>()
    }

    pub fn pause(&self, time: Duration) -> Result<()> {
        self.runtime.until_stopped(async {
            tokio::time::sleep(time).await;
            Ok(())
        })
    }

    pub fn has_lost_a_host(&self) -> bool {
        self.lab()
            .is_some_and(|lab| !self.runtime.handle.block_on(lab.is_whole()))
    }

    /// Only a switch that runs can say what it is, so this deploys `program`.
    pub fn switch_kind(&self, program: &Program) -> Result<SwitchKind> {
        let Some(hosts) = &self.hosts else {
            return Ok(SwitchKind::Software);
        };
        Ok(match self.runtime.until_stopped(hosts.deploy(program))? {
            None => SwitchKind::Software,
            Some((_, deployed)) if deployed.is_stand_in => SwitchKind::StandIn,
            Some(_) => SwitchKind::Tofino,
        })
    }

    pub fn run(&self, setup: &Setup, programs: &[&Program], logs: &Path) -> Result<TrialOutput> {
        if let Some(hosts) = &self.hosts {
            return self.runtime.until_stopped(async {
                if let Some(lab) = hosts.lab() {
                    lab.revive().await?;
                }
                match (
                    run_trial::run(hosts, setup, programs, logs).await,
                    hosts.tofino(),
                ) {
                    (Err(error), Some(tofino)) if !error.is::<Crash>() => {
                        Err(tofino.explain(error).await)
                    }
                    (outcome, _) => outcome,
                }
            });
        }
        let started_s = now_s();
        let run = match netlr_sim::simulate(setup, &code(programs), &self.runtime.stop) {
            Ok(run) => run.ok_or(Interrupted)?,
            Err(SimError::Crash(crash)) => return Err(crash.into()),
            Err(SimError::Control(error)) => return Err(error.into()),
        };
        Ok(TrialOutput {
            run,
            started_s,
            clock_error_ns: 0,
            placement: BTreeMap::new(),
            compiler_report: None,
        })
    }
}

impl Drop for Testbed {
    fn drop(&mut self) {
        self.hosts
            .iter()
            .for_each(|hosts| self.runtime.handle.block_on(hosts.close()));
    }
}

fn record(
    name: String,
    address: Option<String>,
    HostInfo { kernel, cpu, cores }: HostInfo,
) -> HostRecord {
    HostRecord {
        name,
        address,
        kernel,
        cpu,
        cores,
        tool_commit: None,
    }
}

fn now_s() -> f64 {
    Timestamp::now().as_duration().as_secs_f64()
}
