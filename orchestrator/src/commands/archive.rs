//! `baseline` and `prune`

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use netlr_report::{Archive, Folder};
use serde_json::json;

use crate::cli::{Baseline, Prune};
use crate::progress::say;
use crate::status::{Fatal, Status};

fn newest_sound(archive: &Archive) -> Result<PathBuf> {
    for run in archive.runs()?.into_iter().rev() {
        match Archive::flaw(&run)?.or(archive
            .lacked_by(&run)?
            .map(|name| format!("it lacks {name}")))
        {
            Some(flaw) => say(&format!("passing over {}: {flaw}", run.display())),
            None => return Ok(run),
        }
    }
    bail!(
        "no run in {} is whole, valid and free of violations; run again, or use --pin",
        archive.0.display()
    )
}

pub fn baseline(
    Baseline {
        archive,
        pin,
        advance,
        format,
    }: &Baseline,
) -> Result<Status, Fatal> {
    let archive = Archive(archive.clone());
    if let Some(run) = pin {
        let run = Some(archive.0.join(run))
            .filter(|inside| inside.exists())
            .unwrap_or(run.clone());
        if let Some(flaw) = Archive::flaw(&run)? {
            say(&format!(
                "warning: {} makes a poor baseline: {flaw}",
                run.display()
            ));
        }
        archive.pin(&run)?;
    } else if *advance {
        archive.pin(&newest_sound(&archive)?)?;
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

pub fn prune(
    Prune {
        archive,
        keep,
        dry_run,
        format,
    }: &Prune,
) -> Result<Status, Fatal> {
    let archive = Archive(archive.clone());
    let runs = archive.runs()?;
    let baseline = archive.baseline()?.and_then(|run| run.canonicalize().ok());
    let mut removed = Vec::new();
    let mut total = 0;
    let has_baseline = |run: &&PathBuf| {
        baseline
            .as_ref()
            .zip(run.canonicalize().ok())
            .is_some_and(|(baseline, run)| baseline.starts_with(run))
    };
    for run in runs[..runs.len().saturating_sub(*keep)]
        .iter()
        .filter(|run| !has_baseline(run))
    {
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
                    if path.is_dir() {
                        fs::remove_dir_all(&path)
                    } else {
                        fs::remove_file(&path)
                    }
                    .with_context(|| format!("cannot remove {}", path.display()))?;
                }
                removed.push(path.to_string_lossy().into_owned());
                total += bytes;
            }
        }
    }
    let verb = if *dry_run { "Would remove" } else { "Removed" };
    format.text(&format!(
        "{verb} {} histories and folders of logs, {:.1} MB\n",
        removed.len(),
        total as f64 / 1e6
    ));
    format.json(|| json!({"paths": removed, "bytes": total, "removed": !dry_run}));
    Ok(Status::Success)
}
