//! Each experiment of a run, with its folder: a new one, or one that is resumed.

use std::hash::{BuildHasher, RandomState};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use netlr_node::inspect::free_space;
use netlr_plan::{Store, Trial};
use netlr_report::{FORMAT, Folder, HostRecord, Manifest, Resumption, SwitchKind};

use super::resume;
use crate::commands::plan::Planned;
use crate::programs::Program;
use crate::progress::say;
use crate::registry;
use crate::status::Fatal;
use crate::testbed::{Choice, Testbed};

/// What a trial's files take, roughly.
const TRIAL_BYTES: u64 = 200_000;

/// One experiment of a run.
pub struct Part<'a> {
    pub planned: &'a Planned,
    path: &'a Path,
    /// What an earlier run left there.
    pub stored: Option<(Folder, Manifest)>,
}

impl<'a> Part<'a> {
    pub fn new(planned: &'a Planned, path: &'a Path, choice: &Choice) -> Result<Self> {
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
pub struct Bench<'a> {
    choice: &'a Choice,
    suite: Vec<String>,
    hosts: Vec<HostRecord>,
    switch: SwitchKind,
}

impl<'a> Bench<'a> {
    /// None if no trial is left to run.
    pub fn open(
        choice: &'a Choice,
        testbed: &Testbed,
        parts: &[Part<'_>],
        suite: Vec<String>,
    ) -> Result<Option<Self>> {
        let first = parts
            .iter()
            .find_map(|part| Some(part.planned.programs.of(&part.pending().next()?.settings)[0]));
        let Some(first) = first else { return Ok(None) };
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
            switch: testbed.switch_kind(first)?,
        }))
    }

    fn manifest(&self, planned: &Planned) -> Manifest {
        let simulated = matches!(self.choice, Choice::Sim);
        Manifest {
            format_version: FORMAT,
            tool_version: crate::VERSION.into(),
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

    /// The folder that the part's trials go into, and the id that its manifest gives the run.
    pub fn folder(&self, part: &Part<'_>) -> Result<(Folder, Option<String>), Fatal> {
        let now = self.manifest(part.planned);
        let trials = part.planned.experiment.trials.len();
        let Some((folder, stored)) = &part.stored else {
            let folder = Folder::create(part.path, &now, &part.planned.text).map_err(unwritable)?;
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
        let same_switch = || {
            ensure!(
                stored.switch == self.switch,
                "it ran on another kind of switch; name another folder with --out"
            );
            Ok(())
        };
        same_switch().with_context(|| format!("cannot resume {}", part.path.display()))?;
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
            .map_err(unwritable)?;
        Ok((folder.clone(), stored.run_id))
    }
}

pub fn unwritable(error: anyhow::Error) -> Fatal {
    Fatal::testbed(anyhow::anyhow!(
        "{error:#}. The finished trials are kept; fix that, and go on with --resume"
    ))
}
