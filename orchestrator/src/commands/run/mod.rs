//! The `run` command: plans the experiments, runs their trials, and reports the results.

mod output;
mod parts;
mod resume;
mod trials;

use std::path::Path;

use anyhow::{Context, Result};
use netlr_report::{Archive, Comparison, Digest};

use super::plan::{PlannedExperiment, prepare};
use super::report::{build_report, print_verdict};
use crate::cli::Run;
use crate::progress::say;
use crate::status::{Fatal, Status};
use crate::testbed::{LockRequest, Testbed, TestbedChoice};
use output::Output;
pub use output::{RESULTS, create_numbered, lock};
use parts::{OpenTestbed, Part, write_failure};
use trials::TrialLoop;

pub fn run(arguments: &Run) -> Result<Status, Fatal> {
    let (choice, planned) = prepare(&arguments.selection)?;
    let lock_request = LockRequest {
        purpose: format!("run {}", arguments.selection.experiments.join(" ")),
        wait: arguments.wait,
    };
    let testbed = Testbed::new(&choice, &lock_request)?;
    let output = Output::claim(arguments, &planned)?;
    let status = Job {
        arguments,
        choice: &choice,
        testbed: &testbed,
        output: &output,
    }
    .run(&planned);
    if matches!(
        status,
        Err(Fatal {
            status: Status::BadInput,
            ..
        })
    ) {
        return status;
    }
    let has_expectations = planned
        .iter()
        .flat_map(|one| &one.experiment.claims)
        .any(|claim| claim.is_expected);
    let is_for_ci = output.archive.is_some() || has_expectations;
    // Record the failure. Without a file from this run, a CI server would show the previous run's
    // result, or nothing.
    if let Err(Fatal { error, .. }) = &status
        && is_for_ci
    {
        let _ = netlr_report::Run::abandon(&output.root, &format!("{error:#}"));
    }
    let marked = match &output.archive {
        Some(archive) => archive.mark_latest(&output.root),
        None => Ok(()),
    };
    let status = status?;
    marked.map_err(Fatal::testbed)?;
    Ok(status)
}

/// One invocation of `run`, once it has its testbed and its result folder.
struct Job<'a> {
    arguments: &'a Run,
    choice: &'a TestbedChoice,
    testbed: &'a Testbed,
    output: &'a Output,
}

impl Job<'_> {
    fn run(&self, planned: &[PlannedExperiment]) -> Result<Status, Fatal> {
        let Self {
            arguments,
            choice,
            testbed,
            output,
        } = *self;
        let baseline = output.baseline(arguments.judging.baseline.as_deref())?;
        let earlier = match baseline {
            Some(_) => None,
            None => Comparison::stored(&output.root)?,
        };
        let parts = planned
            .iter()
            .zip(&output.folders)
            .map(|(one, path)| Part::new(one, path, choice));
        let parts = parts.collect::<Result<Vec<_>>>()?;
        let opened =
            OpenTestbed::open(choice, testbed, &parts, output.suite()).map_err(Fatal::testbed)?;
        if opened.is_none() {
            say(&format!(
                "{} has all its trials, so nothing is left to run",
                output.root.display()
            ));
        }
        let mut digests = Vec::new();
        for part in &parts {
            // A resumed run reports its earlier results even when it can run no more trials.
            let has_ended =
                !digests.is_empty() && (testbed.interrupted() || testbed.has_lost_a_host());
            let usable = if has_ended { None } else { opened.as_ref() };
            digests.extend(self.run_part(part, usable)?);
        }
        let compare = |base: &Path, tolerance: f64| {
            Comparison::new(base, &output.root, tolerance)
                .context("the results are kept, but cannot be compared with the baseline")
                .map_err(Fatal::testbed)
        };
        // A resumed run keeps its comparison, which new trials bring up to date.
        let comparison = match (baseline, earlier) {
            (Some(base), _) => Some(compare(&base, arguments.judging.tolerance.share)?),
            (None, Some(old)) if opened.is_some() => Some(compare(old.base(), old.tolerance())?),
            (None, earlier) => earlier,
        };
        let run = netlr_report::Run::conclude(&output.root, digests, comparison)
            .map_err(write_failure)?;
        let status = print_verdict(&run, arguments.format);
        if parts.iter().any(Part::is_unfinished) {
            let cause = if testbed.interrupted() {
                "interrupted"
            } else {
                "the testbed failed"
            };
            let place = if output.archive.is_some() {
                String::new()
            } else {
                format!("--out {} ", output.root.display())
            };
            say(&format!(
                "{cause}; the finished trials are kept. To go on, run the same with {place}--resume"
            ));
        }
        if let Some(archive) = &output.archive {
            self.offer_as_baseline(archive, status)
                .map_err(Fatal::testbed)?;
        }
        Ok(if testbed.interrupted() {
            Status::Interrupted
        } else {
            status
        })
    }

    /// Runs one experiment's pending trials, and builds its report. Returns `None` if the
    /// experiment has no results, and there is no testbed to run it on.
    fn run_part(
        &self,
        part: &Part<'_>,
        opened: Option<&OpenTestbed<'_>>,
    ) -> Result<Option<Digest>, Fatal> {
        let Self {
            arguments,
            choice,
            testbed,
            ..
        } = *self;
        let has_pending = part.pending().next().is_some();
        let (folder, outcome) = match (opened, &part.stored) {
            (Some(opened), _) if has_pending => {
                let (folder, run_id) = opened.folder(part)?;
                let planned = part.planned;
                for note in &planned.experiment.notes {
                    say(&format!("note: {note}"));
                }
                let outcome = TrialLoop {
                    arguments,
                    planned,
                    choice,
                    testbed,
                    folder: &folder,
                    run_id,
                }
                .run();
                (folder, outcome)
            }
            (_, Some((folder, _))) => (folder.clone(), Ok(())),
            (_, None) => return Ok(None),
        };
        let digest = build_report(&folder, arguments.format);
        outcome.map_err(write_failure)?;
        digest.map(Some).map_err(|fatal| write_failure(fatal.error))
    }

    /// Makes this run the archive's baseline, if the archive has none and the run has no flaw.
    fn offer_as_baseline(&self, archive: &Archive, status: Status) -> Result<()> {
        if !matches!(archive.baseline(), Ok(None)) {
            return Ok(());
        }
        let root = &self.output.root;
        let place = archive.0.display();
        let mut flaw = Archive::flaw(root)?;
        if flaw.is_none() && status != Status::Success {
            flaw = Some("it did not pass".into());
        }
        if let Some(flaw) = flaw {
            say(&format!(
                "{place} has no baseline to compare with, and this run cannot be it: {flaw}"
            ));
        } else {
            archive.pin(root)?;
            say(&format!("this run is now the baseline of {place}"));
        }
        Ok(())
    }
}
