//! The `baseline` and `prune` commands, which maintain an archive of runs.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use netlr_report::{Archive, Folder};
use serde_json::json;

use crate::cli::{Baseline, Prune};
use crate::progress::say;
use crate::status::{Fatal, Status};

/// Returns the archive's newest run that is fit to be the baseline.
fn newest_flawless_run(archive: &Archive) -> Result<PathBuf> {
    for run in archive.runs()?.into_iter().rev() {
        let flaw = Archive::flaw(&run)?;
        let missing = archive.lacked_by(&run)?;
        match flaw.or(missing.map(|name| format!("it lacks {name}"))) {
            Some(flaw) => say(&format!("passing over {}: {flaw}", run.display())),
            None => return Ok(run),
        }
    }
    bail!(
        "no run in {} is whole, valid and free of violations; run again, or use --pin",
        archive.0.display()
    )
}

pub fn baseline(arguments: &Baseline) -> Result<Status, Fatal> {
    let Baseline {
        archive,
        pin,
        advance,
        format,
    } = arguments;
    let archive = Archive(archive.clone());
    if let Some(run) = pin {
        let inside = archive.0.join(run);
        let run = if inside.exists() { inside } else { run.clone() };
        if let Some(flaw) = Archive::flaw(&run)? {
            say(&format!(
                "warning: {} makes a poor baseline: {flaw}",
                run.display()
            ));
        }
        archive.pin(&run)?;
    } else if *advance {
        archive.pin(&newest_flawless_run(&archive)?)?;
    }
    let baseline = archive.baseline()?;
    format.text(&match &baseline {
        Some(run) => format!("Baseline: {}\n", run.display()),
        None => format!(
            "None of the {} runs is the baseline yet; choose one with --pin or --advance\n",
            archive.runs()?.len()
        ),
    });
    format.json(|| json!({"baseline": baseline.as_ref().map(|run| run.to_string_lossy())}));
    Ok(Status::Success)
}

fn remove(path: &Path) -> Result<()> {
    let removed = if path.is_dir() {
        fs::remove_dir_all(path)
    } else {
        fs::remove_file(path)
    };
    removed.with_context(|| format!("cannot remove {}", path.display()))
}

pub fn prune(arguments: &Prune) -> Result<Status, Fatal> {
    let Prune {
        archive,
        keep,
        dry_run,
        format,
    } = arguments;
    let archive = Archive(archive.clone());
    let runs = archive.runs()?;
    let baseline = archive.baseline()?.and_then(|run| run.canonicalize().ok());
    let mut removed = Vec::new();
    let mut total_bytes = 0;
    let has_baseline = |run: &Path| match (&baseline, run.canonicalize()) {
        (Some(baseline), Ok(run)) => baseline.starts_with(run),
        _ => false,
    };
    let old_runs = &runs[..runs.len().saturating_sub(*keep)];
    for run in old_runs.iter().filter(|run| !has_baseline(run)) {
        let Some(_lock) = super::run::lock(run)? else {
            say(&format!(
                "passing over {}, which is being written",
                run.display()
            ));
            continue;
        };
        for folder in Folder::find(run)? {
            for (path, bytes) in folder.prunable()? {
                if *dry_run {
                    format.text(&format!("{}\n", path.display()));
                } else {
                    remove(&path)?;
                }
                removed.push(path.to_string_lossy().into_owned());
                total_bytes += bytes;
            }
        }
    }
    let verb = if *dry_run { "Would remove" } else { "Removed" };
    format.text(&format!(
        "{verb} {} histories and folders of logs, {:.1} MB\n",
        removed.len(),
        total_bytes as f64 / 1e6
    ));
    format.json(|| json!({"paths": removed, "bytes": total_bytes, "removed": !dry_run}));
    Ok(Status::Success)
}
