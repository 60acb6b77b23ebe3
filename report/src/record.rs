//! What a result folder stores.

use std::collections::BTreeMap;

use netlr_api::driver::Counters;
use netlr_checker::Verdict;
use netlr_loadgen::{Bounds, Measurement};
use netlr_plan::{Experiment, Trial};
use serde::{Deserialize, Serialize};

/// The version of a result folder's layout.
pub const FORMAT: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Manifest {
    pub format_version: u32,
    pub tool_version: String,
    pub tool_commit: String,
    /// A random name, which each of its trials has too. The first release stored none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub run_id: Option<String>,
    /// RFC 3339.
    pub started: String,
    /// `local`, `sim`, or a testbed file's name.
    pub testbed: String,
    pub simulated: bool,
    /// On a real testbed, whether replica capacity or links were modelled.
    pub emulated: bool,
    pub switch: SwitchKind,
    pub hosts: Vec<HostRecord>,
    pub programs: Vec<ProgramRecord>,
    /// Each one's hash is of its first 16 MiB, followed by its length.
    pub traces: Vec<ProgramRecord>,
    pub resumed: Vec<Resumption>,
    /// Of a run with several experiments, the folders of them all.
    pub suite: Vec<String>,
    pub experiment: Experiment,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Resumption {
    pub started: String,
    /// How many trials there were by then.
    pub finished: usize,
    pub tool_version: String,
    pub tool_commit: String,
    pub hosts: Vec<HostRecord>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SwitchKind {
    Software,
    Tofino,
    /// The software switch, started by an SDE's scripts.
    StandIn,
}

impl SwitchKind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            SwitchKind::Software => "software switch",
            SwitchKind::Tofino => "Tofino",
            SwitchKind::StandIn => "software stand-in for a Tofino",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HostRecord {
    pub name: String,
    pub address: Option<String>,
    pub kernel: String,
    pub cpu: String,
    pub cores: usize,
    /// Of its binary, if that is not the orchestrator's.
    pub tool_commit: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProgramRecord {
    pub name: String,
    /// Of the file, followed by the files that it includes.
    pub sha256: String,
    /// Why a P4 program cannot work on a Tofino, as `p4 check` says it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TrialRecord {
    pub trial: Trial,
    /// That of its manifest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub run_id: Option<String>,
    /// Seconds since 1970, at the start of the measured window. In a simulation, of the run.
    pub started_s: f64,
    /// None for a closed loop.
    pub offered_rps: Option<f64>,
    /// Why the result shows the harness, and not the system under test.
    pub invalid: Option<String>,
    /// None if it was not checked.
    pub verdict: Option<Verdict>,
    /// How far the clients' clocks may have been off. The checker allows for it.
    pub clock_error_ns: u64,
    /// The host of each role.
    pub placement: BTreeMap<String, String>,
    pub counters: BTreeMap<String, Counters>,
    /// Of `rate: max`, in the order they ran.
    pub probes: Vec<Probe>,
    /// Why the testbed broke each attempt before this one.
    pub broken_attempts: Vec<String>,
    pub measurement: Measurement,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Probe {
    pub offered_rps: f64,
    pub goodput_rps: f64,
    pub p50_us: Option<f64>,
    pub p99_us: Option<f64>,
    /// The confidence intervals of those three, the last two in seconds.
    pub bounds: [Option<Bounds>; 3],
    pub holds: bool,
    /// False if chance could have decided `holds`. The first release believed every probe.
    #[serde(default = "believed")]
    pub is_sure: bool,
    /// The share of its operations that were lost. The first release did not store it.
    #[serde(default)]
    pub lost_share: Option<f64>,
    /// Whether most of those were lost because `load.client_limit` left no room to retry them.
    #[serde(default)]
    pub is_limited: bool,
    pub valid: bool,
    /// As the summary has it.
    pub linearizable: String,
}

fn believed() -> bool {
    true
}

impl TrialRecord {
    /// A search's violation may come from another rate than the one that it reports.
    pub(crate) fn violation_title(&self) -> String {
        let promise = self.trial.settings.check.name();
        match self.probes.iter().find(|probe| probe.linearizable == "no") {
            Some(probe) => {
                format!(
                    "{} is not {promise} in its probe at {} a second",
                    self.trial.id, probe.offered_rps
                )
            }
            None => format!("{} is not {promise}", self.trial.id),
        }
    }

    /// As the summary's `linearizable` column has it.
    pub(crate) fn linearizable(&self) -> &'static str {
        match self.verdict {
            None => "unchecked",
            Some(Verdict::Linearizable) => "yes",
            Some(Verdict::Regular) => "regular",
            Some(Verdict::Authentic) => "authentic",
            Some(Verdict::Violation(_)) => "no",
            Some(Verdict::Unknown(_)) => "unknown",
        }
    }

    /// Faults, ramps and bursts are meant to change a trial, and a full queue always wanders.
    pub(crate) fn unsteady(&self) -> bool {
        let settings = &self.trial.settings;
        let is_meant = settings.has_faults() || settings.load.is_shaped();
        !is_meant && self.probes.is_empty() && !self.saturated() && self.measurement.is_unsteady()
    }

    /// Whether its rate did not hold. A closed loop's queue cannot grow, so only its losses count.
    pub(crate) fn saturated(&self) -> bool {
        if !self.probes.is_empty() {
            self.probes.iter().all(|probe| !probe.holds)
        } else if self.offered_rps.is_some() {
            !self.measurement.holds()
        } else {
            !self.measurement.nearly_all_succeeded()
        }
    }
}

impl ProgramRecord {
    /// What a reader of its results must be told, if it cannot work on a Tofino.
    pub fn tofino_warning(&self) -> Option<String> {
        let reasons = self.warnings.join("\n");
        (!reasons.is_empty()).then(|| {
            format!(
                "{} cannot work on a Tofino, so its results say nothing about one:\n{reasons}",
                self.name
            )
        })
    }
}

impl Manifest {
    /// Stands beside every figure.
    pub(crate) fn provenance(&self) -> String {
        let mut text = match (self.simulated, self.emulated) {
            (true, _) => "simulated".into(),
            (false, true) => format!("{}, emulated capacity or links", self.switch.name()),
            (false, false) => self.switch.name().into(),
        };
        if self.experiment.scale != 1.0 {
            text += &format!(", scale {}", self.experiment.scale);
        }
        if self
            .programs
            .iter()
            .any(|program| !program.warnings.is_empty())
        {
            text += ", P4 that cannot work on a Tofino";
        }
        text
    }

    /// A claim's verdict depends on the overrides too.
    pub(crate) fn origin(&self) -> String {
        let set: String = self
            .experiment
            .set
            .iter()
            .map(|set| format!(" --set {set}"))
            .collect();
        format!(
            "{} ({}){}{set}",
            self.testbed,
            self.provenance(),
            if set.is_empty() { "" } else { ", with" }
        )
    }
}
