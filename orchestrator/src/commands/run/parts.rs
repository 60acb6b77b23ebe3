//! Sets up each experiment of a run in its result folder, which is either new or resumed.

use std::hash::{BuildHasher, RandomState};
use std::path::Path;

use anyhow::{Result, anyhow};
use jiff::Timestamp;
use netlr_node::inspect::free_space;
use netlr_plan::{Store, Trial};
use netlr_report::{FORMAT, Folder, HostRecord, Manifest, Resumption, SwitchKind};

use super::resume;
use crate::commands::plan::PlannedExperiment;
use crate::programs::Program;
use crate::progress::say;
use crate::registry;
use crate::status::Fatal;
use crate::testbed::{Testbed, TestbedChoice};

/// The approximate size of one trial's files.
const TRIAL_BYTES: u64 = 200_000;

/// One experiment of a run.
pub struct Part<'a> {
    pub planned: &'a PlannedExperiment,
    path: &'a Path,
    /// The results that an earlier run left at `path`.
    pub stored: Option<(Folder, Manifest)>,
}

impl<'a> Part<'a> {
    pub fn new(
        planned: &'a PlannedExperiment,
        path: &'a Path,
        choice: &TestbedChoice,
    ) -> Result<Self> {
        let mut stored = None;
        if let Some(folder) = Folder::at(path) {
            let manifest = folder.manifest()?;
            resume::check(&folder, &manifest, planned, choice)?;
            resume::set_aside_foreign_trials(&folder, &manifest)?;
            stored = Some((folder, manifest));
        }
        Ok(Self {
            planned,
            path,
            stored,
        })
    }

    /// Returns the trials that have no result yet.
    pub fn pending(&self) -> impl Iterator<Item = &Trial> {
        let is_done = |trial: &Trial| {
            self.stored
                .as_ref()
                .is_some_and(|(folder, _)| folder.has_trial(&trial.id))
        };
        self.planned
            .experiment
            .trials
            .iter()
            .filter(move |trial| !is_done(trial))
    }

    pub fn is_unfinished(&self) -> bool {
        let trials = &self.planned.experiment.trials;
        Folder::at(self.path)
            .is_none_or(|folder| trials.iter().any(|trial| !folder.has_trial(&trial.id)))
    }
}

/// A testbed that is ready for trials.
pub struct OpenTestbed<'a> {
    choice: &'a TestbedChoice,
    suite: Vec<String>,
    hosts: Vec<HostRecord>,
    switch: SwitchKind,
}

impl<'a> OpenTestbed<'a> {
    /// Connects to the testbed and locks it. Returns `None` if no trial is left to run.
    pub fn open(
        choice: &'a TestbedChoice,
        testbed: &Testbed,
        parts: &[Part<'_>],
        suite: Vec<String>,
    ) -> Result<Option<Self>> {
        let first_program = parts.iter().find_map(|part| {
            let trial = part.pending().next()?;
            Some(part.planned.programs.of(&trial.settings)[0])
        });
        let Some(first_program) = first_program else {
            return Ok(None);
        };
        let pending = || parts.iter().flat_map(Part::pending);
        let free = free_space(parts[0].path)?;
        let needed = pending().count() as u64 * TRIAL_BYTES;
        if free < needed {
            say(&format!(
                "warning: the results need about {} KiB, and their disk has {}",
                needed >> 10,
                free >> 10
            ));
        }
        let is_used = |store: &Store| pending().any(|trial| trial.settings.replica.store == *store);
        let hosts = testbed.open(&Vec::from_iter(Store::ALL.into_iter().filter(is_used)))?;
        Ok(Some(Self {
            choice,
            suite,
            hosts,
            switch: testbed.switch_kind(first_program)?,
        }))
    }

    fn manifest(&self, planned: &PlannedExperiment) -> Manifest {
        let simulated = matches!(self.choice, TestbedChoice::Sim);
        Manifest {
            format_version: FORMAT,
            tool_version: crate::version::VERSION.into(),
            tool_commit: registry::build_id(),
            run_id: Some(format!("{:016x}", RandomState::new().hash_one(()))),
            started: format!("{:.3}", Timestamp::now()),
            testbed: self.choice.name().into(),
            simulated,
            emulated: !simulated
                && planned
                    .experiment
                    .trials
                    .iter()
                    .any(|trial| trial.settings.is_emulated()),
            switch: self.switch,
            hosts: self.hosts.clone(),
            programs: planned.programs.all().map(Program::record).collect(),
            traces: planned.traces.clone(),
            resumed: Vec::new(),
            suite: self.suite.clone(),
            experiment: planned.experiment.clone(),
        }
    }

    /// Creates or resumes the part's folder. Returns it, with the run id that is in its manifest.
    pub fn folder(&self, part: &Part<'_>) -> Result<(Folder, Option<String>), Fatal> {
        let now = self.manifest(part.planned);
        let trials = part.planned.experiment.trials.len();
        let Some((folder, stored)) = &part.stored else {
            let folder =
                Folder::create(part.path, &now, &part.planned.text).map_err(write_failure)?;
            return Ok((folder, now.run_id));
        };
        let Manifest {
            started,
            tool_version,
            tool_commit,
            hosts,
            ..
        } = now;
        let mut stored = stored.clone();
        if stored.switch != self.switch {
            let cause = anyhow!("it ran on another kind of switch; name another folder with --out");
            return Err(cause
                .context(format!("cannot resume {}", part.path.display()))
                .into());
        }
        let finished = trials - part.pending().count();
        say(&format!(
            "resuming {}, where {finished} of {trials} trials are finished",
            part.path.display()
        ));
        stored.resumed.push(Resumption {
            started,
            finished,
            tool_version,
            tool_commit,
            hosts,
        });
        folder
            .write_manifest(&stored)
            .and_then(|()| folder.write_source(&part.planned.text))
            .map_err(write_failure)?;
        Ok((folder.clone(), stored.run_id))
    }
}

/// Wraps an error in writing the results, and adds how to resume the run.
pub fn write_failure(error: anyhow::Error) -> Fatal {
    Fatal::testbed(anyhow!(
        "{error:#}. The finished trials are kept; fix that, and go on with --resume"
    ))
}
