//! Writes files atomically, and reads JSON.

use std::fs::{self, DirEntry, File};
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Lets `fill` write a temporary file, which then replaces `path`. The file is not synced, which
/// suits files that `netlr-bench report` can regenerate.
pub(crate) fn write_with<T>(path: &Path, fill: impl FnOnce(&mut File) -> Result<T>) -> Result<T> {
    let partial = path.with_extension("partial");
    let write = || {
        fs::create_dir_all(path.parent().unwrap_or(Path::new(".")))?;
        let filled = fill(&mut File::create(&partial)?)?;
        fs::rename(&partial, path)?;
        anyhow::Ok(filled)
    };
    write()
        .inspect_err(|_| drop(fs::remove_file(&partial)))
        .with_context(|| format!("cannot write {}", path.display()))
}

/// Writes a file that `netlr-bench report` can regenerate, without syncing it.
pub(crate) fn write(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    write_with(path, |file| Ok(file.write_all(bytes.as_ref())?))
}

/// Writes and syncs a file that must survive a power failure.
pub(crate) fn store(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    write_with(path, |file| {
        file.write_all(bytes.as_ref())?;
        Ok(file.sync_data()?)
    })
}

pub(crate) fn store_json(path: &Path, value: &impl Serialize) -> Result<()> {
    store(path, serde_json::to_string_pretty(value)? + "\n")
}

pub(crate) fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    serde_json::from_slice(&bytes).with_context(|| format!("{} is damaged", path.display()))
}

/// Returns the last component of `path`.
pub(crate) fn last_part(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

/// Returns the readable entries of a folder. A folder that cannot be read has none.
pub(crate) fn list_folder(path: &Path) -> impl Iterator<Item = DirEntry> + use<> {
    fs::read_dir(path).into_iter().flatten().flatten()
}
