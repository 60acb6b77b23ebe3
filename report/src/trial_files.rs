//! The files in a trial's folder, including those kept from attempts that did not finish.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::files::{list_folder, read_json, store, store_json};
use crate::{Folder, TrialRecord, hlog};

const RECORD: &str = "trial.json";
const FAILURE: &str = "failure.txt";
const CRASH: &str = "crash.txt";
const ATTEMPT: &str = "attempt-";

/// Returns the endless sequence of paths `attempt-1`, `attempt-2`, and so on.
fn attempts(directory: &Path) -> impl Iterator<Item = PathBuf> {
    (1..).map(move |number| directory.join(format!("{ATTEMPT}{number}")))
}

/// Moves the `wanted` files into the folder of a new attempt, if there are any.
fn set_aside(directory: &Path, wanted: impl Fn(&str) -> bool) -> Result<()> {
    let attempt = attempts(directory)
        .find(|path| !path.exists())
        .unwrap_or_default();
    let names: Vec<_> = list_folder(directory)
        .map(|entry| entry.file_name())
        .collect();
    for name in names.iter().filter(|name| wanted(&name.to_string_lossy())) {
        fs::create_dir_all(&attempt)
            .and_then(|()| fs::rename(directory.join(name), attempt.join(name)))
            .with_context(|| format!("cannot write in {}", directory.display()))?;
    }
    Ok(())
}

impl Folder {
    pub fn trial_path(&self, id: &str) -> PathBuf {
        self.path().join("trials").join(id)
    }

    pub(crate) fn record_path(&self, id: &str) -> PathBuf {
        self.trial_path(id).join(RECORD)
    }

    /// Whether the trial has a result. A crash is one, so that `--resume` does not hide it.
    pub fn has_trial(&self, id: &str) -> bool {
        self.record_path(id).exists() || self.trial_path(id).join(CRASH).exists()
    }

    pub(crate) fn read_trial(&self, id: &str) -> Result<Option<TrialRecord>> {
        let path = self.record_path(id);
        path.exists().then(|| read_json(&path)).transpose()
    }

    /// Returns the testbed failure that ended the trial's last attempt.
    pub(crate) fn failure(&self, id: &str) -> Option<String> {
        fs::read_to_string(self.trial_path(id).join(FAILURE)).ok()
    }

    /// Returns which role crashed, with the end of its log.
    pub(crate) fn crash(&self, id: &str) -> Option<String> {
        fs::read_to_string(self.trial_path(id).join(CRASH)).ok()
    }

    /// Moves aside the files of an earlier run, so that they are not mistaken for this attempt's.
    pub fn begin_trial(&self, id: &str) -> Result<()> {
        set_aside(&self.trial_path(id), |name| !name.starts_with(ATTEMPT))
    }

    /// Stores a finished trial. The record is written last, so a trial that has one is complete.
    pub fn add_trial(&self, record: &TrialRecord) -> Result<()> {
        let directory = self.trial_path(&record.trial.id);
        store(&directory.join("latency.hlog"), hlog::interval_log(record)?)?;
        store(
            &directory.join("latency.hgrm"),
            hlog::distribution(&record.measurement.totals().all),
        )?;
        store_json(&directory.join("counters.json"), &record.counters)?;
        store(&directory.join(RECORD), serde_json::to_vec(record)?)
    }

    pub fn add_failure(&self, id: &str, cause: &str) -> Result<()> {
        store(&self.trial_path(id).join(FAILURE), cause)
    }

    pub fn add_crash(&self, id: &str, crash: &str) -> Result<()> {
        store(&self.trial_path(id).join(CRASH), crash)
    }

    /// Records a testbed failure before a retry. The histories of a search's earlier probes stay in
    /// place, since the search continues.
    pub fn add_broken_attempt(&self, id: &str, cause: &str) -> Result<()> {
        self.add_failure(id, cause)?;
        set_aside(&self.trial_path(id), |name| {
            [FAILURE, "logs"].contains(&name)
        })
    }

    /// Returns the cause of each broken attempt, in this run and in the runs that it resumes.
    pub fn broken_attempts(&self, id: &str) -> Vec<String> {
        let directory = self.trial_path(id);
        let made = attempts(&directory).take_while(|path| path.exists());
        made.filter_map(|path| fs::read_to_string(path.join(FAILURE)).ok())
            .collect()
    }
}
