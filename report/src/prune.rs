//! Finds the files that an old run can do without: its histories and logs. Reports, comparisons and
//! trends need neither.

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::Folder;
use crate::files::{last_part, list_folder};

/// Returns the entries of a folder, except links.
fn children(path: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    list_folder(path)
        .map(|entry| entry.path())
        .filter(|path| !path.is_symlink())
}

fn size_in_bytes(path: &Path) -> u64 {
    if path.is_dir() {
        children(path).map(|path| size_in_bytes(&path)).sum()
    } else {
        path.metadata().map_or(0, |file| file.len())
    }
}

/// Collects the histories and logs of a trial and of its earlier attempts.
fn collect_prunable(directory: &Path, found: &mut Vec<PathBuf>) {
    for path in children(directory) {
        let name = last_part(&path);
        let is_history = name.starts_with("history") && name.ends_with(".jsonl");
        if name.starts_with("attempt-") {
            collect_prunable(&path, found);
        } else if name == "logs" || is_history {
            found.push(path);
        }
    }
}

impl Folder {
    /// Returns the paths that can be deleted, each with its size in bytes. A trial with a violation
    /// or a crash keeps all its evidence.
    pub fn prunable(&self) -> Result<Vec<(PathBuf, u64)>> {
        let mut all = Vec::new();
        for trial in children(&self.path().join("trials")) {
            let mut found = Vec::new();
            collect_prunable(&trial, &mut found);
            if !found.is_empty() && !self.has_crash_or_violation(&last_part(&trial))? {
                all.extend(
                    found
                        .into_iter()
                        .map(|path| (path.clone(), size_in_bytes(&path))),
                );
            }
        }
        all.sort();
        Ok(all)
    }

    fn has_crash_or_violation(&self, id: &str) -> Result<bool> {
        if self.crash(id).is_some() {
            return Ok(true);
        }
        let record = self.read_trial(id)?;
        Ok(record.is_some_and(|record| record.linearizable() == "no"))
    }
}
