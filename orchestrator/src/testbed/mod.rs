//! The testbeds that trials run on: the simulator, this machine, or a lab's machines over SSH. A
//! testbed decides only what carries the packets, and which clock is used.

mod agent;
mod checks;
mod choice;
mod errors;
pub mod findings;
mod group;
mod hosts;
mod install;
mod lab;
mod machine;
mod output;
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
use netlr_model::{Crash, Setup};
use netlr_node::inspect::Level;
use netlr_node::message::HostInfo;
use netlr_report::{HostRecord, SwitchKind};
use netlr_sim::SimError;

use crate::programs::{Program, code};
use crate::progress::say;
use crate::status::Interrupted;
pub use choice::TestbedChoice;
pub use errors::collect_all;
use findings::Findings;
use hosts::Hosts;
use lab::Lab;
pub use lab::{LockRequest, in_use};
pub use output::TrialOutput;
use output::now_s;
pub use runtime::Runtime;

pub struct Testbed {
    /// The real machines, or `None` for the simulator.
    hosts: Option<Hosts>,
    runtime: Runtime,
}

impl Testbed {
    /// Creates the testbed without connecting to it, so any error is an error in the input.
    pub fn new(choice: &TestbedChoice, lock_request: &LockRequest) -> Result<Self> {
        let runtime = Runtime::start()?;
        let hosts = match choice {
            TestbedChoice::Sim => None,
            TestbedChoice::Local => Some(Hosts::Local),
            TestbedChoice::File(file) => Some(Hosts::Lab(Box::new(
                runtime
                    .handle
                    .block_on(async { Lab::new(file, lock_request) })?,
            ))),
        };
        Ok(Self { hosts, runtime })
    }

    fn lab(&self) -> Option<&Lab> {
        self.hosts.as_ref()?.lab()
    }

    /// Connects, takes the lock, and makes the quick checks. Returns a record of each host.
    pub fn open(&self, stores: &[netlr_plan::Store]) -> Result<Vec<HostRecord>> {
        let mut records = vec![host_record("localhost".into(), None, HostInfo::here())];
        let Some(hosts) = &self.hosts else {
            return Ok(records);
        };
        self.runtime.until_stopped(async {
            if let Some(lab) = hosts.lab() {
                let hellos = lab.connect().await?;
                records.clear();
                for (host, machine) in lab.file.hosts.iter().zip(&lab.machine_of_host) {
                    let hello = &hellos[*machine];
                    let binary = checks::binary(hello);
                    if binary.level != Level::Ok {
                        say(&format!(
                            "warning: binary on {}: {}",
                            host.login, binary.text
                        ));
                    }
                    let own = host_record(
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
            checks::quick(hosts, stores).await?;
            Ok(records)
        })
    }

    /// Makes all checks of `doctor`. Returns `None` for the simulator, which needs no checks.
    pub fn examine(&self) -> Result<Option<Findings>> {
        let Some(hosts) = &self.hosts else {
            return Ok(None);
        };
        self.runtime
            .until_stopped(async { Ok(Some(checks::thorough(hosts).await)) })
    }

    pub fn interrupted(&self) -> bool {
        self.runtime.stop.load(Ordering::Relaxed)
    }

    /// Returns whether to retry a run that failed with `error`. A simulation would only fail again,
    /// and a retry would hide a crash.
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
            .is_some_and(|lab| !self.runtime.handle.block_on(lab.is_fully_connected()))
    }

    /// Returns the kind of the switch. This deploys `program`, because only a running switch can
    /// report its kind.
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

    /// Runs `setup` once. On real hosts, the agents' logs go into the folder `logs`.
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
        if let Some(hosts) = &self.hosts {
            self.runtime.handle.block_on(hosts.close());
        }
    }
}

fn host_record(name: String, address: Option<String>, info: HostInfo) -> HostRecord {
    let HostInfo { kernel, cpu, cores } = info;
    HostRecord {
        name,
        address,
        kernel,
        cpu,
        cores,
        tool_commit: None,
    }
}
