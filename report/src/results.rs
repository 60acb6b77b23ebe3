//! Reads a result folder's trials, and checks each against the manifest.

use std::path::Path;

use anyhow::{Context, Result, anyhow};
use netlr_plan::{Settings, Trial};
use rayon::prelude::*;

use crate::checks::{self, Check};
use crate::{Folder, Manifest, TrialRecord, differences};

/// A callback that receives the share of the work that has just been done. The shares add up to 1.
pub type OnProgress<'a> = &'a (dyn Fn(f64) + Sync);

/// The state of each trial of a folder. The records stay on disk until they are needed, since those
/// of a large sweep take gigabytes.
pub struct Results {
    folder: Folder,
    pub manifest: Manifest,
    /// A state for each planned trial, in the order of the plan.
    pub(crate) trials: Vec<TrialState>,
}

pub(crate) struct TrialState {
    pub has_record: bool,
    /// The crash or testbed failure that ended the trial.
    pub error: Option<String>,
    pub check: Check,
}

/// Returns how a stored trial differs from the planned one, if it does.
fn mismatch(manifest: &Manifest, planned: &Trial, record: &TrialRecord) -> Option<String> {
    let stored = &record.trial;
    if stored.id != planned.id {
        return Some(format!("it is the trial {}", stored.id));
    }
    let comparable = |settings: &Settings| {
        let mut settings = settings.clone();
        // Reading a trace rewrites the workload to describe it.
        if planned.settings.workload.trace.is_some() && settings.workload.trace.is_some() {
            settings.workload = planned.settings.workload.clone();
        }
        settings.without_folders()
    };
    let wanted = comparable(&planned.settings);
    let found = comparable(&stored.settings);
    if wanted != found {
        let difference = differences::in_settings(&wanted, &found).into_iter().next();
        return Some(format!(
            "it has other settings ({})",
            difference.unwrap_or_default()
        ));
    }
    if stored.repeat != planned.repeat || stored.swept != planned.swept {
        return Some("it is from another sweep".into());
    }
    (record.run_id != manifest.run_id).then(|| "it is from another run".into())
}

impl Folder {
    /// Reads a planned trial's record, if it has one. A record that is damaged, or belongs to
    /// another run, is an error.
    pub fn checked_trial(
        &self,
        manifest: &Manifest,
        planned: &Trial,
    ) -> Result<Option<TrialRecord>> {
        let Some(record) = self.read_trial(&planned.id)? else {
            return Ok(None);
        };
        match mismatch(manifest, planned, &record) {
            None => Ok(Some(record)),
            Some(why) => Err(anyhow!(
                "{} does not belong to its manifest: {why}",
                self.record_path(&planned.id).display()
            )),
        }
    }

    pub fn read(&self) -> Result<Results> {
        self.read_with(&|_| {})
    }

    pub fn read_with(&self, on_progress: OnProgress<'_>) -> Result<Results> {
        let manifest = self.manifest()?;
        let planned = &manifest.experiment.trials;
        let state = |trial: &Trial| {
            let record = self.checked_trial(&manifest, trial).map_err(|error| {
                anyhow!(
                    "{error:#}. To run that trial again, repeat the run's command with --resume"
                )
            })?;
            let crash = self.crash(&trial.id);
            let failure = self.failure(&trial.id);
            let mut check = checks::of_planned(
                &manifest.experiment,
                trial,
                record.as_ref(),
                crash.as_deref(),
                failure.as_deref(),
            );
            if record.is_none() {
                check.retries = self.broken_attempts(&trial.id);
            }
            on_progress(1.0 / planned.len() as f64);
            Ok(TrialState {
                has_record: record.is_some(),
                error: crash.or(failure),
                check,
            })
        };
        let trials = planned.par_iter().map(state).collect::<Result<_>>()?;
        Ok(Results {
            folder: self.clone(),
            manifest,
            trials,
        })
    }
}

/// Reads the results at `path`, or in the folders directly inside it.
pub(crate) fn read_all(path: &Path) -> Result<Vec<Results>> {
    Folder::find(path)?.iter().map(Folder::read).collect()
}

impl Results {
    /// Returns the planned trials that have a record.
    pub(crate) fn recorded(&self) -> impl Iterator<Item = &Trial> {
        let planned = self.manifest.experiment.trials.iter().zip(&self.trials);
        planned
            .filter(|(_, state)| state.has_record)
            .map(|(trial, _)| trial)
    }

    /// Reads the record of one of [`Results::recorded`].
    pub(crate) fn record(&self, trial: &Trial) -> Result<TrialRecord> {
        let record = self.folder.checked_trial(&self.manifest, trial)?;
        record.with_context(|| {
            format!(
                "{} has vanished",
                self.folder.record_path(&trial.id).display()
            )
        })
    }

    /// Reads the records of several of [`Results::recorded`].
    pub(crate) fn records(&self, trials: &[&Trial]) -> Result<Vec<TrialRecord>> {
        trials.iter().map(|trial| self.record(trial)).collect()
    }

    pub(crate) fn checks(&self) -> Vec<Check> {
        self.trials
            .iter()
            .map(|state| state.check.clone())
            .collect()
    }
}
