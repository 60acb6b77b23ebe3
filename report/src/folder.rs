//! Writing and reading a result folder.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::point::{self, Point};
use crate::trial_files::{FAILURE, RECORD};
use crate::{Digest, FORMAT, Manifest, TrialRecord, claims, figures, html, tables, text};

const MANIFEST: &str = "manifest.json";

#[derive(Clone)]
pub struct Folder(PathBuf);

/// All that a folder holds.
pub struct Results {
    pub manifest: Manifest,
    /// In the order of the plan.
    pub trials: Vec<TrialRecord>,
    /// The trials that the testbed broke, each with the cause.
    pub failures: Vec<(String, String)>,
}

impl Folder {
    /// Fails if anything is there, so that no result is ever overwritten. A creation that was cut short is nothing.
    pub fn check_vacant(path: &Path) -> Result<()> {
        let is_scrap = |name: &OsStr| name == "manifest.partial";
        match fs::read_dir(path).map(|entries| entries.flatten().all(|entry| is_scrap(&entry.file_name()))) {
            Ok(true) => Ok(()),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            Ok(false) => bail!(
                "{} is not empty, and results are never overwritten; name another folder with --out{}",
                path.display(),
                if Self::find(path).is_ok() { ", or go on with --resume" } else { "" }
            ),
            Err(error) => {
                bail!("cannot use {} for results: {error}; name another folder with --out", path.display())
            }
        }
    }

    /// `text` is the experiment as it was written.
    pub fn create(path: &Path, manifest: &Manifest, text: &str) -> Result<Self> {
        Self::check_vacant(path)?;
        let folder = Self(path.to_owned());
        folder.write_manifest(manifest)?;
        folder.write_source(text)?;
        Ok(folder)
    }

    pub fn write_manifest(&self, manifest: &Manifest) -> Result<()> {
        write_json(&self.0.join(MANIFEST), manifest)
    }

    /// The first text stays.
    pub fn write_source(&self, text: &str) -> Result<()> {
        let path = self.0.join("experiment.yaml");
        if path.exists() { Ok(()) } else { write(&path, text) }
    }

    pub fn at(path: &Path) -> Option<Self> {
        path.join(MANIFEST).is_file().then(|| Self(path.to_owned()))
    }

    /// The result folder at `path`, or those directly in it, in the order in which they ran.
    pub fn find(path: &Path) -> Result<Vec<Self>> {
        if let Some(folder) = Self::at(path) {
            return Ok(vec![folder]);
        }
        let mut found = Vec::new();
        for inner in fs::read_dir(path).into_iter().flatten().flatten().map(|entry| entry.path()) {
            if inner.join(MANIFEST).is_file() {
                found.push((Self(inner.clone()).manifest()?.started, inner));
            }
        }
        if found.is_empty() {
            bail!(
                "{} is not a result folder: neither it nor a folder in it has a {MANIFEST}",
                path.display()
            );
        }
        found.sort();
        Ok(found.into_iter().map(|(_, path)| Self(path)).collect())
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn report_path(&self) -> PathBuf {
        self.0.join("report.html")
    }

    pub fn manifest(&self) -> Result<Manifest> {
        #[derive(serde::Deserialize)]
        struct Versioned {
            format_version: u32,
        }
        let path = self.0.join(MANIFEST);
        let Versioned { format_version } = read_json(&path)?;
        if format_version > FORMAT {
            bail!(
                "{} has format {format_version}, and this version reads up to {FORMAT}; upgrade netlr-bench",
                path.display()
            );
        }
        read_json(&path)
    }

    pub fn read(&self) -> Result<Results> {
        let mut results = Results { manifest: self.manifest()?, trials: Vec::new(), failures: Vec::new() };
        for trial in &results.manifest.experiment.trials {
            let directory = self.trial_path(&trial.id);
            if directory.join(RECORD).exists() {
                results.trials.push(read_json(&directory.join(RECORD))?);
            } else if let Ok(cause) = fs::read_to_string(directory.join(FAILURE)) {
                results.failures.push((trial.id.clone(), cause));
            }
        }
        Ok(results)
    }

    /// Writes the tables, the plots and the report.
    pub fn report(&self, results: &Results) -> Result<Digest> {
        tables::write(&self.0, results)?;
        let points: Vec<Point<'_>> = point::merge_repeats(&results.trials);
        let (manifest, experiment) = (&results.manifest, &results.manifest.experiment);
        let (sections, judgements) =
            (figures::standard(manifest, &points)?, claims::judge(experiment, &points));
        let digest = Digest {
            text: text::summary(results, &points, &judgements),
            folder: self.0.clone(),
            name: experiment.name.clone(),
            description: experiment.description.clone(),
            origin: manifest.origin(),
            warnings: [text::warnings(results, &points), experiment.notes.clone()].concat(),
            violations: results
                .trials
                .iter()
                .filter(|record| record.linearizable() == "no")
                .map(TrialRecord::violation_title)
                .collect(),
            judgements,
            figures: figures::declared(manifest, &points)?,
        };
        for figure in sections.iter().flat_map(|section| &section.figures).chain(&digest.figures) {
            write(&self.0.join("plots").join(format!("{}.svg", figure.name)), &figure.svg)?;
        }
        write(&self.report_path(), html::report(results, &points, &digest, &sections).into_string())?;
        tables::write_claims(&self.0, std::slice::from_ref(&digest))?;
        Ok(digest)
    }
}

/// Whole or not at all, even if the power fails.
pub(crate) fn write(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    let partial = path.with_extension("partial");
    fs::create_dir_all(path.parent().unwrap_or(Path::new(".")))
        .and_then(|()| File::create(&partial))
        .and_then(|mut file| file.write_all(bytes.as_ref()).and_then(|()| file.sync_data()))
        .and_then(|()| fs::rename(&partial, path))
        .inspect_err(|_| drop(fs::remove_file(&partial)))
        .with_context(|| format!("cannot write {}", path.display()))
}

pub(crate) fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    write(path, serde_json::to_string_pretty(value)? + "\n")
}

fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    serde_json::from_slice(&bytes).with_context(|| format!("{} is damaged", path.display()))
}
