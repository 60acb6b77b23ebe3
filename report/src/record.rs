//! The records that a result folder stores: its manifest and its trials.

use std::collections::BTreeMap;

use netlr_api::driver::Counters;
use netlr_checker::Verdict;
use netlr_loadgen::{Bounds, Measurement};
use netlr_plan::{Experiment, Trial};
use serde::{Deserialize, Serialize};

/// The version of a result folder's layout.
pub const FORMAT: u32 = 1;

/// The contents of `manifest.json`: what was planned, and where and with which build it ran.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Manifest {
    pub format_version: u32,
    pub tool_version: String,
    pub tool_commit: String,
    /// A random id, which each of the run's trials stores too. Folders from the first release have
    /// none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub run_id: Option<String>,
    /// The time at which the run started, in RFC 3339 format.
    pub started: String,
    /// `local`, `sim`, or a testbed file's name.
    pub testbed: String,
    pub simulated: bool,
    /// On a real testbed, whether replica capacity or links were modelled.
    pub emulated: bool,
    pub switch: SwitchKind,
    pub hosts: Vec<HostRecord>,
    pub programs: Vec<ProgramRecord>,
    /// The workload's trace files. A trace's hash covers its first 16 MiB, followed by its length.
    pub traces: Vec<ProgramRecord>,
    pub resumed: Vec<Resumption>,
    /// In a run of several experiments, the folder names of all of them.
    pub suite: Vec<String>,
    pub experiment: Experiment,
}

/// One continuation of the run with `--resume`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Resumption {
    pub started: String,
    /// The number of trials that had finished by then.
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
    /// The commit of the host's binary, if that binary is not the orchestrator's.
    pub tool_commit: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProgramRecord {
    pub name: String,
    /// The hash of the file, followed by the files that it includes.
    pub sha256: String,
    /// Why a P4 program cannot work on a Tofino, as `p4 check` says it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// The contents of `trial.json`: everything that one trial measured.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TrialRecord {
    pub trial: Trial,
    /// The `run_id` of the trial's manifest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub run_id: Option<String>,
    /// The start of the measured window, in seconds since 1970. In a simulation, this is the start
    /// of the run.
    pub started_s: f64,
    /// The offered rate, or `None` for a closed loop.
    pub offered_rps: Option<f64>,
    /// Why the trial measured the harness and not the system under test, if it did.
    pub invalid: Option<String>,
    /// The checker's verdict, or `None` if the history was not checked.
    pub verdict: Option<Verdict>,
    /// How far the clients' clocks may have been off. The checker allows for it.
    pub clock_error_ns: u64,
    /// The host of each role.
    pub placement: BTreeMap<String, String>,
    pub counters: BTreeMap<String, Counters>,
    /// The probes of a `rate: max` search, in the order in which they ran.
    pub probes: Vec<Probe>,
    /// Why the testbed broke each attempt before this one.
    pub broken_attempts: Vec<String>,
    pub measurement: Measurement,
}

/// One step of a search for the highest rate that the system sustains.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Probe {
    pub offered_rps: f64,
    pub goodput_rps: f64,
    pub p50_us: Option<f64>,
    pub p99_us: Option<f64>,
    /// The confidence intervals of the goodput, the p50 and the p99. The last two are in seconds.
    pub bounds: [Option<Bounds>; 3],
    pub holds: bool,
    /// False if chance could have decided `holds`. Records from the first release lack this field,
    /// and count as sure.
    #[serde(default = "sure_by_default")]
    pub is_sure: bool,
    /// The share of the probe's operations that were lost. Records from the first release lack it.
    #[serde(default)]
    pub lost_share: Option<f64>,
    /// Whether most losses happened because `load.client_limit` left no room to retry.
    #[serde(default)]
    pub is_limited: bool,
    pub valid: bool,
    /// The checker's answer, as in the summary's `linearizable` column.
    pub linearizable: String,
}

fn sure_by_default() -> bool {
    true
}

impl TrialRecord {
    /// Returns a violation's title. For a search it names the probe, whose rate may differ from the
    /// reported one.
    pub(crate) fn violation_title(&self) -> String {
        let consistency = self.trial.settings.check.name();
        match self.probes.iter().find(|probe| probe.linearizable == "no") {
            Some(probe) => {
                format!(
                    "{} is not {consistency} in its probe at {} a second",
                    self.trial.id, probe.offered_rps
                )
            }
            None => format!("{} is not {consistency}", self.trial.id),
        }
    }

    /// Returns the checker's answer, as in the summary's `linearizable` column.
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

    /// Whether the trial's performance changed unexpectedly over time. Faults, ramps and bursts are
    /// meant to change it, and a full queue always fluctuates, so such trials do not count.
    pub(crate) fn unsteady(&self) -> bool {
        let settings = &self.trial.settings;
        let is_meant_to_vary = settings.has_faults() || settings.load.is_shaped();
        !is_meant_to_vary
            && self.probes.is_empty()
            && !self.saturated()
            && self.measurement.is_unsteady()
    }

    /// Returns the share of the scheduled operations that were lost.
    pub(crate) fn lost_share(&self) -> f64 {
        self.measurement.lost() as f64 / self.measurement.scheduled().max(1) as f64
    }

    /// Whether the trial's rate did not hold. A closed loop's queue cannot grow, so only its losses
    /// count.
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
    /// Returns the warning that goes with the program's results, if it cannot work on a Tofino.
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
    /// Describes how the results were obtained, such as `simulated`. This text appears with every
    /// figure.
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

    /// Describes the testbed, the provenance and the `--set` overrides, on which a claim's verdict
    /// depends too.
    pub(crate) fn origin(&self) -> String {
        let set: String = self
            .experiment
            .set
            .iter()
            .map(|set| format!(" --set {set}"))
            .collect();
        let with = if set.is_empty() { "" } else { ", with" };
        format!("{} ({}){with}{set}", self.testbed, self.provenance())
    }
}
