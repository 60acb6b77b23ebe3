//! A folder of dated runs, with the links `baseline` and `latest`.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use rayon::prelude::*;
use serde::Deserialize;

use crate::checks::Finding;
use crate::file_names::{BASELINE, LATEST};
use crate::files::{last_part, list_folder};
use crate::folder::{Folder, unstarted_experiments};
use crate::format::distinct;
use crate::results::{Results, read_all};

/// How many levels of folders are searched. An archive holds runs, a run holds experiments, and the
/// archive may itself be inside `results`.
const SEARCH_DEPTH: usize = 4;

/// One experiment of one run.
pub(crate) struct Entry {
    pub folder: Folder,
    /// The run's folder, relative to the folder that was searched.
    pub run: String,
    pub experiment: String,
    pub testbed: String,
    pub started: String,
    pub commit: String,
}

/// Collects the result folders under `path`. Links are not followed, because a run would then count
/// twice.
fn find_folders(path: &Path, depth: usize, found: &mut Vec<Folder>) {
    if let Some(folder) = Folder::at(path) {
        found.push(folder);
    } else if depth > 0 {
        for entry in list_folder(path) {
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                find_folders(&entry.path(), depth - 1, found);
            }
        }
    }
}

fn read_entry(directory: &Path, folder: Folder) -> Result<Entry> {
    #[derive(Deserialize)]
    struct Head {
        tool_commit: String,
        started: String,
        testbed: String,
        suite: Vec<String>,
        experiment: Named,
    }
    #[derive(Deserialize)]
    struct Named {
        name: String,
    }
    let Head {
        tool_commit: commit,
        started,
        testbed,
        suite,
        experiment,
    } = folder.read_manifest()?;
    let relative = folder.path().strip_prefix(directory)?;
    // An experiment of a suite is a folder inside its run's. Any other experiment is a run itself.
    let is_in_suite = suite.contains(&last_part(relative));
    let run_folder = match relative.parent() {
        Some(parent) if is_in_suite && parent != Path::new("") => parent,
        _ => relative,
    };
    let run = run_folder.display().to_string();
    Ok(Entry {
        folder,
        run,
        experiment: experiment.name,
        testbed,
        started,
        commit,
    })
}

/// Returns the experiments under `directory`, oldest first, and a warning for each one that could
/// not be read.
pub(crate) fn entries(directory: &Path) -> Result<(Vec<Entry>, Vec<String>)> {
    let mut folders = Vec::new();
    let mut warnings = Vec::new();
    find_folders(directory, SEARCH_DEPTH, &mut folders);
    ensure!(
        !folders.is_empty(),
        "{} holds no results; name a folder that has runs in it",
        directory.display()
    );
    let read: Vec<Result<Entry>> = folders
        .into_par_iter()
        .map(|folder| read_entry(directory, folder))
        .collect();
    let mut entries = Vec::new();
    for result in read {
        match result {
            Ok(entry) => entries.push(entry),
            Err(error) => warnings.push(format!("{error:#}")),
        }
    }
    entries.sort_by(|a, b| (&a.started, a.folder.path()).cmp(&(&b.started, b.folder.path())));
    Ok((entries, warnings))
}

/// The path of a folder of dated runs.
pub struct Archive(pub PathBuf);

impl Archive {
    /// Returns the archive's runs, oldest first. The runs of a nested archive are left out.
    pub fn runs(&self) -> Result<Vec<PathBuf>> {
        let is_own = |entry: &Entry| Path::new(&entry.run).components().count() == 1;
        let (entries, _) = entries(&self.0)?;
        let runs = distinct(entries.into_iter().filter(is_own).map(|entry| entry.run));
        ensure!(
            !runs.is_empty(),
            "{} is no archive; name the folder that has the runs directly in it",
            self.0.display()
        );
        Ok(runs.into_iter().map(|run| self.0.join(run)).collect())
    }

    /// Returns the baseline run, if one was chosen. A baseline that has vanished is an error,
    /// because a nightly run must not pass merely for having nothing to be compared with.
    pub fn baseline(&self) -> Result<Option<PathBuf>> {
        let link = self.0.join(BASELINE);
        if !link.is_symlink() && !link.exists() {
            return Ok(None);
        }
        // A copy of the archive may have a folder in the link's place.
        let run = fs::read_link(&link).map_or(link, |target| self.0.join(target));
        Folder::find(&run).with_context(|| {
            format!(
                "the baseline is gone; choose another with `netlr-bench baseline {} --advance`",
                self.0.display()
            )
        })?;
        Ok(Some(run))
    }

    /// Makes `run` the baseline.
    pub fn pin(&self, run: &Path) -> Result<()> {
        let results = read_all(run)?;
        let mut findings = results
            .iter()
            .flat_map(|experiment| &experiment.trials)
            .map(|state| state.check.finding)
            .peekable();
        let is_empty = |finding| matches!(finding, Finding::EmptyTrial | Finding::NoRateFound);
        ensure!(
            findings.peek().is_none() || !findings.all(is_empty),
            "{} cannot be a baseline: none of its trials served anything or found a rate, so no run could do worse; \
             name another run",
            run.display()
        );
        self.link(BASELINE, run)
    }

    pub fn mark_latest(&self, run: &Path) -> Result<()> {
        self.link(LATEST, run)
    }

    /// Points the link `name` at `run`. The link is relative where possible, so that the archive
    /// can be moved.
    fn link(&self, name: &str, run: &Path) -> Result<()> {
        let link = self.0.join(name);
        // Two runs may end at once, so each process uses its own temporary name.
        let partial = self
            .0
            .join(format!("{name}.{}.partial", std::process::id()));
        let make = || {
            fs::create_dir_all(&self.0)?;
            let run = run.canonicalize()?;
            let archive = self.0.canonicalize()?;
            let _ = fs::remove_file(&partial);
            symlink(run.strip_prefix(&archive).unwrap_or(&run), &partial)?;
            fs::rename(&partial, &link)
        };
        make().with_context(|| format!("cannot make the link {}", link.display()))
    }

    /// Returns the name of an experiment that the baseline has and `run` lacks.
    pub fn lacked_by(&self, run: &Path) -> Result<Option<String>> {
        let Ok(Some(baseline)) = self.baseline() else {
            return Ok(None);
        };
        let in_run = experiment_names(run)?;
        let in_baseline = experiment_names(&baseline)?;
        Ok(in_baseline.into_iter().find(|name| !in_run.contains(name)))
    }

    /// Returns why `run` would make a poor baseline, if it would: either no comparison with it
    /// could pass, or it would make a later failure look already known.
    pub fn flaw(run: &Path) -> Result<Option<String>> {
        let results = read_all(run)?;
        let suites = results.iter().map(|experiment| &experiment.manifest.suite);
        if let Some(name) = unstarted_experiments(run, suites).first() {
            return Ok(Some(format!("{name} did not run")));
        }
        let mut checks = results.iter().flat_map(Results::checks);
        let unusable = checks.find(|check| !check.finding.is_usable_trial());
        Ok(unusable.map(|check| {
            format!(
                "{}, {}: {}",
                check.experiment,
                check.name,
                check.finding.name()
            )
        }))
    }
}

fn experiment_names(run: &Path) -> Result<Vec<String>> {
    let (entries, _) = entries(run)?;
    Ok(entries.into_iter().map(|entry| entry.experiment).collect())
}
