//! Where a run's results go.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use jiff::Timestamp;
use netlr_report::Folder;

use crate::cli::Run;
use crate::commands::plan::Planned;

const RESULTS: &str = "results";

/// While it exists, no other run writes there.
pub struct Output {
    pub root: PathBuf,
    /// One for each experiment.
    pub folders: Vec<PathBuf>,
    is_new: bool,
    _lock: File,
}

/// An experiment's name, made safe as one part of a path.
fn file_name(name: &str) -> String {
    name.chars()
        .take(60)
        .map(|letter| if letter.is_alphanumeric() || letter == '_' { letter } else { '-' })
        .collect()
}

fn numbered(stem: &str, extension: &str) -> impl Iterator<Item = String> {
    (1..).map(
        move |number| {
            if number == 1 { format!("{stem}{extension}") } else { format!("{stem}-{number}{extension}") }
        },
    )
}

/// A path under `results` at which nothing is yet.
pub fn vacant(stem: &str, extension: &str) -> PathBuf {
    numbered(stem, extension)
        .map(|name| Path::new(RESULTS).join(name))
        .find(|path| !path.exists())
        .unwrap_or_default()
}

/// The last folder that was named after `name` and its time.
fn latest(name: &str) -> Option<PathBuf> {
    let pattern = format!("{RESULTS}/{name}-{}-{}*", "[0-9]".repeat(8), "[0-9]".repeat(6));
    glob::glob(&pattern).ok()?.flatten().max()
}

impl Output {
    pub fn claim(arguments: &Run, planned: &[Planned]) -> Result<Self> {
        let name = match (planned, &arguments.selection.experiments[..]) {
            ([only], _) => file_name(&only.experiment.name),
            (_, [suite]) => {
                file_name(&Path::new(suite).file_name().unwrap_or("run".as_ref()).to_string_lossy())
            }
            _ => "run".into(),
        };
        let root = arguments.out.clone().or_else(|| latest(&name).filter(|_| arguments.resume));
        let root = root
            .unwrap_or_else(|| vacant(&format!("{name}-{}", Timestamp::now().strftime("%Y%m%d-%H%M%S")), ""));
        let is_new = !root.exists();
        let lock = fs::create_dir_all(&root).and_then(|()| File::open(&root)).with_context(|| {
            format!("cannot use {} for results; name another folder with --out", root.display())
        })?;
        // Some network file systems lock no folder.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            bail!(
                "another run is writing to {}; wait for it, or name another folder with --out",
                root.display()
            );
        }
        let mut folders = Vec::new();
        for one in planned {
            let own = numbered(&file_name(&one.experiment.name), "")
                .map(|name| root.join(name))
                .find(|path| !folders.contains(path));
            folders.push(own.filter(|_| planned.len() > 1).unwrap_or(root.clone()));
        }
        match Folder::find(&root).ok().filter(|_| arguments.resume) {
            None if planned.len() > 1 && arguments.resume && folders[0].is_dir() => {
                Folder::check_vacant(&folders[0])?
            }
            None => Folder::check_vacant(&root)?,
            Some(found) => {
                if let Some(other) =
                    found.iter().find(|folder| !folders.iter().any(|path| path == folder.path()))
                {
                    bail!(
                        "{} is of a run with other experiments; name the same ones, or another folder with --out",
                        other.path().display()
                    );
                }
            }
        }
        Ok(Self { root, folders, is_new, _lock: lock })
    }
}

impl Drop for Output {
    /// A run that never began leaves nothing. Only an empty folder can be removed so.
    fn drop(&mut self) {
        if self.is_new {
            let _ = fs::remove_dir(&self.root);
        }
    }
}
