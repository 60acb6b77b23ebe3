//! Finds the files that an old run can do without: its histories and logs. Reports, comparisons and
//! trends need neither.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::Folder;
use crate::files::last_part;

/// Returns the entries of a folder, except links.
fn inside(path: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = fs::read_dir(path).into_iter().flatten().flatten();
    entries
        .map(|entry| entry.path())
        .filter(|path| !path.is_symlink())
}

fn bytes(path: &Path) -> u64 {
    if path.is_dir() {
        inside(path).map(|path| bytes(&path)).sum()
    } else {
        path.metadata().map_or(0, |file| file.len())
    }
}

/// Collects the histories and logs of a trial and of its earlier attempts.
fn bulk(directory: &Path, found: &mut Vec<PathBuf>) {
    for path in inside(directory) {
        match last_part(&path) {
            name if name.starts_with("attempt-") => bulk(&path, found),
            name if name == "logs" || name.starts_with("history") && name.ends_with(".jsonl") => {
                found.push(path)
            }
            _ => {}
        }
    }
}

impl Folder {
    /// Returns the paths that can be deleted, each with its size in bytes. A trial with a violation
    /// or a crash keeps all its evidence.
    pub fn prunable(&self) -> Result<Vec<(PathBuf, u64)>> {
        let mut all = Vec::new();
        for trial in inside(&self.path().join("trials")) {
            let mut found = Vec::new();
            bulk(&trial, &mut found);
            if !found.is_empty()
                && self.crash(&last_part(&trial)).is_none()
                && self
                    .read_trial(&last_part(&trial))?
                    .is_none_or(|record| record.linearizable() != "no")
            {
                all.extend(found.into_iter().map(|path| (path.clone(), bytes(&path))));
            }
        }
        all.sort();
        Ok(all)
    }
}
