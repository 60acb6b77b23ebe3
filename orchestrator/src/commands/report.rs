//! The `report`, `compare` and `trend` commands.

use std::path::Path;

use anyhow::anyhow;
use netlr_report::{Comparison, Digest, Folder, Run, Trend};

use crate::cli::{Judging, Tolerance};
use crate::progress::Progress;
use crate::results::Format;
use crate::status::{Fatal, Status};

/// Roughly the share of a report's time that goes into checking the stored trials.
const READING_SHARE: f64 = 0.1;

pub fn report(directory: &Path, judging: &Judging, format: Format) -> Result<Status, Fatal> {
    let Judging {
        baseline,
        tolerance,
    } = judging;
    let folders = Folder::find(directory)?;
    let comparison = match baseline {
        Some(baseline) if baseline.canonicalize().ok() == directory.canonicalize().ok() => {
            return Err(
                anyhow!("--baseline: a run cannot be compared with itself; name another").into(),
            );
        }
        Some(baseline) => Some(Comparison::new(baseline, directory, tolerance.share)?),
        None => Comparison::stored(directory)?,
    };
    let digests = folders
        .iter()
        .map(|folder| build_report(folder, format))
        .collect::<Result<_, _>>()?;
    let run = Run::conclude(directory, digests, comparison).map_err(Fatal::testbed)?;
    Ok(print_verdict(&run, format))
}

/// Builds a folder's report, and prints its table.
pub(super) fn build_report(folder: &Folder, format: Format) -> Result<Digest, Fatal> {
    let progress = Progress::start("building the report", 1.0, None);
    let results = folder.read_with(&|done| progress.advance(done * READING_SHARE, None))?;
    let digest = folder.report(&results, &|done| {
        progress.advance(done * (1.0 - READING_SHARE), None)
    });
    drop(progress);
    let digest = digest.map_err(Fatal::testbed)?;
    format.text(&format!(
        "{}\nReport: {}\n\n",
        digest.text(),
        folder.report_path().display()
    ));
    Ok(digest)
}

/// Prints a run's verdict, and returns its exit status.
pub(super) fn print_verdict(run: &Run, format: Format) -> Status {
    format.text(&run.text());
    format.headline(&run.headline());
    format.json(|| run.json());
    run.outcome().into()
}

pub fn compare(
    base: &Path,
    new: &Path,
    tolerance: Tolerance,
    format: Format,
) -> Result<Status, Fatal> {
    let comparison = Comparison::new(base, new, tolerance.share)?;
    format.text(&comparison.text());
    format.headline(&comparison.headline());
    format.json(|| comparison.json());
    Ok(comparison.outcome().into())
}

/// Writes the trend's page. The status is 0 whatever it finds, because a change in an old run is no
/// reason to fail the current CI job.
pub fn trend(
    directory: &Path,
    out: Option<&Path>,
    tolerance: Tolerance,
    format: Format,
) -> Result<Status, Fatal> {
    let trend = Trend::write(directory, out.unwrap_or(directory), tolerance.share)?;
    format.text(&trend.text());
    format.json(|| trend.json());
    Ok(Status::Success)
}
