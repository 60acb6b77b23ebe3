//! Chooses, creates and locks the folder that a run writes its results to.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use jiff::Timestamp;
use netlr_report::{Archive, Folder, file_name};

use crate::cli::Run;
use crate::commands::plan::PlannedExperiment;

pub const RESULTS: &str = "results";
/// A suite with this name goes into an archive, unless the user names another folder.
const NIGHTLY: &str = "nightly";

/// A run's result folder. It stays locked against other runs until this is dropped.
pub struct Output {
    pub root: PathBuf,
    /// The folder of each experiment. A single experiment uses `root` itself.
    pub folders: Vec<PathBuf>,
    pub archive: Option<Archive>,
    is_new: bool,
    _lock: File,
}

/// Returns the names `stem`, `stem-2`, `stem-3` and so on, each with `extension`.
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

/// Returns the newest folder whose name is `prefix` and a time.
fn last_dated(directory: &Path, prefix: &str) -> Option<PathBuf> {
    let start = glob::Pattern::escape(&directory.join(prefix).to_string_lossy());
    let pattern = format!("{start}{}-{}*", "[0-9]".repeat(8), "[0-9]".repeat(6));
    // Prefer folders that have results, so that a run that never began does not hide an earlier
    // one.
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

/// Locks a folder, or returns `None` if another process has the lock. Some network file systems
/// cannot lock a folder, and that counts as success.
pub fn lock(folder: &Path) -> io::Result<Option<File>> {
    let file = File::open(folder)?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Ok(None),
        _ => Ok(Some(file)),
    }
}

/// Returns the file name of `path` without its extension, in a form that is safe as a folder's name.
fn safe_stem(path: &str) -> String {
    let stem = Path::new(path).file_stem().unwrap_or("run".as_ref());
    file_name(&stem.to_string_lossy())
}

/// Returns a separate folder under `root` for each experiment, or `root` if there is only one.
fn experiment_folders(root: &Path, planned: &[PlannedExperiment]) -> Vec<PathBuf> {
    if planned.len() == 1 {
        return vec![root.into()];
    }
    let mut folders = Vec::new();
    for one in planned {
        let name = file_name(&one.experiment.name);
        let unused = numbered(&name, "")
            .map(|name| root.join(name))
            .find(|path| !folders.contains(path));
        folders.extend(unused);
    }
    folders
}

/// Refuses a folder that has results, unless this run resumes them.
fn check_usable(root: &Path, folders: &[PathBuf], resume: bool) -> Result<()> {
    if !resume {
        Folder::check_vacant(root)?;
        return Ok(());
    }
    match Folder::find(root) {
        Ok(found) => {
            let is_ours = |folder: &Folder| folders.iter().any(|path| path == folder.path());
            if let Some(other) = found.iter().find(|folder| !is_ours(folder)) {
                bail!(
                    "{} is of a run with other experiments; name the same ones, or another folder with --out",
                    other.path().display()
                );
            }
        }
        Err(_) if folders.len() > 1 && folders[0].is_dir() => Folder::check_vacant(&folders[0])?,
        Err(_) => Folder::check_vacant(root)?,
    }
    Ok(())
}

impl Output {
    /// Chooses the result folder, creates it if necessary, and locks it.
    pub fn claim(arguments: &Run, planned: &[PlannedExperiment]) -> Result<Self> {
        let name = match (planned, &arguments.selection.experiments[..]) {
            ([only], _) => file_name(&only.experiment.name),
            (_, [suite]) => safe_stem(suite),
            _ => "run".into(),
        };
        let mut archive = arguments.archive.clone();
        if archive.is_none() && name == NIGHTLY && arguments.out.is_none() {
            let testbed = safe_stem(&arguments.selection.testbed);
            archive = Some(Path::new(RESULTS).join(format!("{name}-{testbed}")));
        }
        let (directory, prefix) = match &archive {
            Some(archive) => (archive.as_path(), String::new()),
            None => (Path::new(RESULTS), format!("{name}-")),
        };
        let named = match &arguments.out {
            None if arguments.resume => last_dated(directory, &prefix),
            out => out.clone(),
        };
        let is_new = named.as_ref().is_none_or(|root| !root.exists());
        let root = match named {
            Some(root) => root,
            None => create_dated(directory, &prefix)?,
        };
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
        let folders = experiment_folders(&root, planned);
        check_usable(&root, &folders, arguments.resume)?;
        Ok(Self {
            root,
            folders,
            archive: archive.map(Archive),
            is_new,
            _lock: lock,
        })
    }

    /// Returns the names of the experiments' folders, if there are several.
    pub fn suite(&self) -> Vec<String> {
        let inner = self.folders.iter().filter(|folder| **folder != self.root);
        inner
            .filter_map(|folder| Some(folder.file_name()?.to_string_lossy().into_owned()))
            .collect()
    }

    /// Returns the run to compare with: `named`, or else the archive's baseline. A run is never
    /// compared with itself.
    pub fn baseline(&self, named: Option<&Path>) -> Result<Option<PathBuf>> {
        let baseline = match (named, &self.archive) {
            (Some(named), _) => {
                Folder::find(named).context("--baseline")?;
                Some(named.to_owned())
            }
            (None, Some(archive)) => archive.baseline()?,
            (None, None) => None,
        };
        Ok(baseline
            .filter(|baseline| baseline.canonicalize().ok() != self.root.canonicalize().ok()))
    }
}

impl Drop for Output {
    /// Removes the folder of a run that never began. `remove_dir` fails on a folder that is not
    /// empty.
    fn drop(&mut self) {
        if self.is_new {
            let _ = fs::remove_dir(&self.root);
        }
    }
}
