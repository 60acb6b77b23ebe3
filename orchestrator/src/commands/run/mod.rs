//! `run`

mod output;
mod parts;
mod resume;
mod trials;

use std::path::Path;

use anyhow::{Context, Result};
use netlr_report::{Archive, Comparison, Digest};

use super::plan::{Planned, prepare};
use super::report::{announce, publish};
use crate::cli::Run;
use crate::progress::say;
use crate::status::{Fatal, Status};
use crate::testbed::{Booking, Choice, Testbed};
use output::Output;
pub use output::{RESULTS, create_numbered, lock};
use parts::{Bench, Part, unwritable};
use trials::Loop;

pub fn run(arguments: &Run) -> Result<Status, Fatal> {
    let (choice, planned) = prepare(&arguments.selection)?;
    let booking = Booking {
        purpose: format!("run {}", arguments.selection.experiments.join(" ")),
        wait: arguments.wait,
    };
    let testbed = Testbed::new(&choice, &booking)?;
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
    let is_watched = output.archive.is_some()
        || planned
            .iter()
            .flat_map(|one| &one.experiment.claims)
            .any(|claim| claim.is_expected);
    // With no file of tonight's, a CI server would show last night's, or nothing.
    if let Err(Fatal { error, .. }) = &status
        && is_watched
    {
        let _ = netlr_report::Run::abandon(&output.root, &format!("{error:#}"));
    }
    let marked = output
        .archive
        .as_ref()
        .map_or(Ok(()), |archive| archive.mark_latest(&output.root));
    status.and_then(|status| marked.map(|()| status).map_err(Fatal::testbed))
}

struct Job<'a> {
    arguments: &'a Run,
    choice: &'a Choice,
    testbed: &'a Testbed,
    output: &'a Output,
}

impl Job<'_> {
    fn run(&self, planned: &[Planned]) -> Result<Status, Fatal> {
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
        let bench = Bench::open(choice, testbed, &parts, output.suite()).map_err(Fatal::testbed)?;
        if bench.is_none() {
            say(&format!(
                "{} has all its trials, so nothing is left to run",
                output.root.display()
            ));
        }
        let mut digests = Vec::new();
        for part in &parts {
            // What a resumed run has from before is reported, even if it can run no more.
            let has_ended =
                !digests.is_empty() && (testbed.interrupted() || testbed.has_lost_a_host());
            digests.extend(self.run_part(part, bench.as_ref().filter(|_| !has_ended))?);
        }
        let compare = |base: &Path, tolerance: f64| {
            Comparison::new(base, &output.root, tolerance)
                .context("the results are kept, but cannot be compared with the baseline")
                .map_err(Fatal::testbed)
        };
        // A resumed run keeps its comparison, which new trials bring up to date.
        let comparison = match (baseline, earlier) {
            (Some(base), _) => Some(compare(&base, arguments.judging.tolerance.share)?),
            (None, Some(old)) if bench.is_some() => Some(compare(old.base(), old.tolerance())?),
            (None, earlier) => earlier,
        };
        let run =
            netlr_report::Run::conclude(&output.root, digests, comparison).map_err(unwritable)?;
        let status = announce(&run, arguments.format);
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

    /// None if it has no results, and cannot begin.
    fn run_part(
        &self,
        part: &Part<'_>,
        bench: Option<&Bench<'_>>,
    ) -> Result<Option<Digest>, Fatal> {
        let Self {
            arguments,
            choice,
            testbed,
            ..
        } = *self;
        let (folder, outcome) = match (
            bench.filter(|_| part.pending().next().is_some()),
            &part.stored,
        ) {
            (Some(bench), _) => {
                let (folder, run_id) = bench.folder(part)?;
                let planned = part.planned;
                planned
                    .experiment
                    .notes
                    .iter()
                    .for_each(|note| say(&format!("note: {note}")));
                let outcome = Loop {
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
            (None, Some((folder, _))) => (folder.clone(), Ok(())),
            (None, None) => return Ok(None),
        };
        let published = publish(&folder, arguments.format);
        outcome.map_err(unwritable)?;
        published.map(Some).map_err(|fatal| unwritable(fatal.error))
    }

    /// An archive's first run with no flaw becomes its baseline.
    fn offer_as_baseline(&self, archive: &Archive, status: Status) -> Result<()> {
        if archive.baseline().is_ok_and(|baseline| baseline.is_none()) {
            let root = &self.output.root;
            let place = archive.0.display();
            match Archive::flaw(root)?
                .or((status != Status::Success).then(|| "it did not pass".into()))
            {
                Some(flaw) => say(&format!(
                    "{place} has no baseline to compare with, and this run cannot be it: {flaw}"
                )),
                None => archive
                    .pin(root)
                    .map(|()| say(&format!("this run is now the baseline of {place}")))?,
            }
        }
        Ok(())
    }
}
