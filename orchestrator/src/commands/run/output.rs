//! Where a run's results go.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use jiff::Timestamp;
use netlr_report::{Archive, Folder, file_name};

use crate::cli::Run;
use crate::commands::plan::Planned;

pub const RESULTS: &str = "results";
/// A suite of this name goes into an archive, unless it is sent elsewhere.
const NIGHTLY: &str = "nightly";

/// While it exists, no other run writes there.
pub struct Output {
    pub root: PathBuf,
    /// One for each experiment.
    pub folders: Vec<PathBuf>,
    pub archive: Option<Archive>,
    is_new: bool,
    _lock: File,
}

fn numbered(stem: &str, extension: &str) -> impl Iterator<Item = String> {
    (1..).map(move |number| {
        if number == 1 {
            format!("{stem}{extension}")
        } else {
            format!("{stem}-{number}{extension}")
        }
    })
}

/// Makes a file or a folder in `directory`, with a number after `stem` if that name is taken. `create`
/// must fail on a path that exists, so that two processes never get the same one.
pub fn create_numbered(
    directory: &Path,
    stem: &str,
    extension: &str,
    create: impl Fn(&Path) -> io::Result<()>,
) -> Result<PathBuf> {
    let unwritable = || format!("cannot write in {}", directory.display());
    fs::create_dir_all(directory).with_context(unwritable)?;
    for path in numbered(stem, extension).map(|name| directory.join(name)) {
        match create(&path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            created => return created.map(|()| path).with_context(unwritable),
        }
    }
    unreachable!("the numbers never end")
}

/// The last folder that is named after `prefix` and a time.
fn last_dated(directory: &Path, prefix: &str) -> Option<PathBuf> {
    let start = glob::Pattern::escape(&directory.join(prefix).to_string_lossy());
    let pattern = format!("{start}{}-{}*", "[0-9]".repeat(8), "[0-9]".repeat(6));
    // A run that never began hides none that did.
    glob::glob(&pattern)
        .ok()?
        .flatten()
        .max_by_key(|path| (Folder::find(path).is_ok(), path.clone()))
}

/// Makes a folder that is named after `prefix` and the time.
fn create_dated(directory: &Path, prefix: &str) -> Result<PathBuf> {
    let stem = format!("{prefix}{}", Timestamp::now().strftime("%Y%m%d-%H%M%S"));
    create_numbered(directory, &stem, "", |path| fs::create_dir(path))
        .map_err(|error| anyhow!("{error:#}; name another folder with --out"))
}

/// None if another process has it. Some network file systems lock no folder, and then it is ours.
pub fn lock(folder: &Path) -> io::Result<Option<File>> {
    let file = File::open(folder)?;
    Ok((!matches!(file.try_lock(), Err(TryLockError::WouldBlock))).then_some(file))
}

impl Output {
    pub fn claim(arguments: &Run, planned: &[Planned]) -> Result<Self> {
        let stem = |path: &str| {
            file_name(
                &Path::new(path)
                    .file_stem()
                    .unwrap_or("run".as_ref())
                    .to_string_lossy(),
            )
        };
        let name = match (planned, &arguments.selection.experiments[..]) {
            ([only], _) => file_name(&only.experiment.name),
            (_, [suite]) => stem(suite),
            _ => "run".into(),
        };
        let usual =
            Path::new(RESULTS).join(format!("{name}-{}", stem(&arguments.selection.testbed)));
        let archive = arguments
            .archive
            .clone()
            .or((name == NIGHTLY && arguments.out.is_none()).then_some(usual));
        let (directory, prefix) = match &archive {
            Some(archive) => (archive.as_path(), String::new()),
            None => (Path::new(RESULTS), format!("{name}-")),
        };
        let named = arguments
            .out
            .clone()
            .or_else(|| last_dated(directory, &prefix).filter(|_| arguments.resume));
        let is_new = named.as_ref().is_none_or(|root| !root.exists());
        let root = named.map_or_else(|| create_dated(directory, &prefix), Ok)?;
        let lock = fs::create_dir_all(&root)
            .and_then(|()| lock(&root))
            .with_context(|| {
                format!(
                    "cannot use {} for results; name another folder with --out",
                    root.display()
                )
            })?;
        let lock = lock.with_context(|| {
            format!(
                "another run is writing to {}; wait for it, or name another folder with --out",
                root.display()
            )
        })?;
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
                if let Some(other) = found
                    .iter()
                    .find(|folder| !folders.iter().any(|path| path == folder.path()))
                {
                    bail!(
                        "{} is of a run with other experiments; name the same ones, or another folder with --out",
                        other.path().display()
                    );
                }
            }
        }
        Ok(Self {
            root,
            folders,
            archive: archive.map(Archive),
            is_new,
            _lock: lock,
        })
    }

    /// The names of the folders, if there are several.
    pub fn suite(&self) -> Vec<String> {
        let inner = self.folders.iter().filter(|folder| **folder != self.root);
        inner
            .filter_map(|folder| Some(folder.file_name()?.to_string_lossy().into_owned()))
            .collect()
    }

    /// The one that is `named`, or else the archive's. A run is not compared with itself.
    pub fn baseline(&self, named: Option<&Path>) -> Result<Option<PathBuf>> {
        let baseline = match (named, &self.archive) {
            (Some(named), _) => Folder::find(named)
                .context("--baseline")
                .map(|_| Some(named.to_owned()))?,
            (None, Some(archive)) => archive.baseline()?,
            (None, None) => None,
        };
        Ok(baseline
            .filter(|baseline| baseline.canonicalize().ok() != self.root.canonicalize().ok()))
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
