//! Creates and finds result folders, and reads their manifests.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use serde::de::DeserializeOwned;

use crate::file_names::{BASELINE, JUNIT, LATEST, MANIFEST, REPORT, SUMMARY};
use crate::files::{list_folder, read_json, store, store_json};
use crate::record::{FORMAT, Manifest};

/// The folder of one experiment's results.
#[derive(Clone)]
pub struct Folder(PathBuf);

impl Folder {
    /// Fails if `path` holds any results, so that none is ever overwritten. The leftovers of a run
    /// that never began do not count.
    pub fn check_vacant(path: &Path) -> Result<()> {
        let entries = match fs::read_dir(path) {
            Ok(entries) => entries,
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            Err(error) => bail!(
                "cannot use {} for results: {error}; name another folder with --out",
                path.display()
            ),
        };
        let leftovers = ["manifest.partial", JUNIT, SUMMARY];
        let is_leftover = |name: &OsStr| leftovers.iter().any(|leftover| name == *leftover);
        if entries
            .flatten()
            .all(|entry| is_leftover(&entry.file_name()))
        {
            return Ok(());
        }
        let or_resume = if Self::find(path).is_ok() {
            ", or go on with --resume"
        } else {
            ""
        };
        bail!(
            "{} is not empty, and results are never overwritten; name another folder with --out{or_resume}",
            path.display()
        )
    }

    /// Creates the folder. `text` is the experiment's file, as the user wrote it.
    pub fn create(path: &Path, manifest: &Manifest, text: &str) -> Result<Self> {
        Self::check_vacant(path)?;
        let folder = Self(path.to_owned());
        folder.write_manifest(manifest)?;
        folder.write_source(text)?;
        Ok(folder)
    }

    pub fn write_manifest(&self, manifest: &Manifest) -> Result<()> {
        store_json(&self.0.join(MANIFEST), manifest)
    }

    /// Stores the experiment's file, unless the folder already has it.
    pub fn write_source(&self, text: &str) -> Result<()> {
        let path = self.0.join("experiment.yaml");
        if path.exists() {
            Ok(())
        } else {
            store(&path, text)
        }
    }

    /// Returns the result folder at `path`, if there is one.
    pub fn at(path: &Path) -> Option<Self> {
        path.join(MANIFEST).is_file().then(|| Self(path.to_owned()))
    }

    /// Returns the result folder at `path`, or else those directly inside it, in the order in which
    /// they ran.
    pub fn find(path: &Path) -> Result<Vec<Self>> {
        if let Some(folder) = Self::at(path) {
            return Ok(vec![folder]);
        }
        if is_archive(path) {
            bail!(
                "{0} is an archive; name one of its runs, such as {0}/latest",
                path.display()
            );
        }
        let mut found = Vec::new();
        for entry in list_folder(path) {
            if let Some(folder) = Self::at(&entry.path()) {
                found.push((folder.manifest()?.started, folder.0));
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
        self.0.join(REPORT)
    }

    pub fn manifest(&self) -> Result<Manifest> {
        self.read_manifest()
    }

    /// Reads the manifest as `T`, which may have only some of its fields.
    pub(crate) fn read_manifest<T: DeserializeOwned>(&self) -> Result<T> {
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
}

fn is_archive(path: &Path) -> bool {
    [BASELINE, LATEST]
        .iter()
        .any(|link| path.join(link).is_symlink())
}

/// Returns the experiments that the `suites` planned, but that have no results in `root`.
pub(crate) fn unstarted_experiments<'a>(
    root: &Path,
    suites: impl Iterator<Item = &'a Vec<String>>,
) -> BTreeSet<String> {
    let is_missing =
        |name: &&String| Folder::at(root).is_none() && Folder::at(&root.join(name)).is_none();
    suites.flatten().filter(is_missing).cloned().collect()
}
