//! `run`

mod output;
mod resume;
mod trials;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use netlr_node::inspect::free_space;
use netlr_plan::{Store, Trial};
use netlr_report::{FORMAT, Folder, HostRecord, Manifest, Resumption, SwitchKind};

use super::plan::{Planned, prepare};
use crate::cli::Run;
use crate::programs::Program;
use crate::progress::{print, say};
use crate::status::{Fatal, Status};
use crate::testbed::{Booking, Choice, Testbed};
use output::Output;
pub use output::vacant;
use trials::Loop;

/// What a trial's files take, roughly.
const TRIAL_BYTES: u64 = 200_000;

/// One experiment of a run.
struct Part<'a> {
    planned: &'a Planned,
    path: &'a Path,
    /// What an earlier run left there.
    stored: Option<(Folder, Manifest)>,
}

impl<'a> Part<'a> {
    fn new(planned: &'a Planned, path: &'a Path, choice: &Choice) -> Result<Self> {
        let mut stored = None;
        if let Some(folder) = Folder::at(path) {
            let manifest = folder.manifest()?;
            resume::check(&folder, &manifest, planned, choice)?;
            stored = Some((folder, manifest));
        }
        Ok(Self { planned, path, stored })
    }

    fn pending(&self) -> impl Iterator<Item = &Trial> {
        let is_done =
            |trial: &Trial| self.stored.as_ref().is_some_and(|(folder, _)| folder.has_trial(&trial.id));
        self.planned.experiment.trials.iter().filter(move |trial| !is_done(trial))
    }
}

/// A testbed that is ready for trials.
struct Bench<'a> {
    choice: &'a Choice,
    testbed: &'a Testbed,
    hosts: Vec<HostRecord>,
    switch: SwitchKind,
}

impl<'a> Bench<'a> {
    /// None if no trial is left to run.
    fn open(choice: &'a Choice, testbed: &'a Testbed, parts: &[Part<'_>]) -> Result<Option<Self>> {
        let first =
            parts.iter().find_map(|part| Some(part.planned.programs.of(&part.pending().next()?.settings)));
        let Some(first) = first else { return Ok(None) };
        let pending = || parts.iter().flat_map(Part::pending);
        let (free, needed) = (free_space(parts[0].path)?, pending().count() as u64 * TRIAL_BYTES);
        if free < needed {
            say(&format!(
                "warning: the results need about {} KiB, and their disk has {}",
                needed >> 10,
                free >> 10
            ));
        }
        let hosts = testbed.open(pending().any(|trial| trial.settings.replica.store == Store::Redis))?;
        Ok(Some(Self { choice, testbed, hosts, switch: testbed.switch_kind(first)? }))
    }

    fn manifest(&self, planned: &Planned) -> Manifest {
        let simulated = matches!(self.choice, Choice::Sim);
        Manifest {
            format_version: FORMAT,
            tool_version: crate::VERSION.into(),
            tool_commit: crate::COMMIT.into(),
            started: format!("{:.0}", Timestamp::now()),
            testbed: self.choice.name().into(),
            simulated,
            emulated: !simulated
                && planned.experiment.trials.iter().any(|trial| trial.settings.is_emulated()),
            switch: self.switch,
            hosts: self.hosts.clone(),
            programs: planned.programs.all().map(Program::record).collect(),
            traces: planned.traces.clone(),
            resumed: Vec::new(),
            experiment: planned.experiment.clone(),
        }
    }

    fn folder(&self, part: &Part<'_>) -> Result<Folder, Fatal> {
        let (now, trials) = (self.manifest(part.planned), part.planned.experiment.trials.len());
        let Some((folder, stored)) = &part.stored else {
            return Folder::create(part.path, &now, &part.planned.text).map_err(unwritable);
        };
        let (Manifest { started, tool_version, tool_commit, hosts, .. }, mut stored) = (now, stored.clone());
        let same_switch = || {
            ensure!(
                stored.switch == self.switch,
                "it ran on another kind of switch; name another folder with --out"
            );
            Ok(())
        };
        same_switch().with_context(|| format!("cannot resume {}", part.path.display()))?;
        let finished = trials - part.pending().count();
        say(&format!("resuming {}, where {finished} of {trials} trials are finished", part.path.display()));
        stored.resumed.push(Resumption { started, finished, tool_version, tool_commit, hosts });
        folder
            .write_manifest(&stored)
            .and_then(|()| folder.write_source(&part.planned.text))
            .map_err(unwritable)?;
        Ok(folder.clone())
    }
}

fn unwritable(error: anyhow::Error) -> Fatal {
    Fatal::testbed(anyhow::anyhow!(
        "{error:#}. The finished trials are kept; mend that, and go on with --resume"
    ))
}

pub fn run(arguments: &Run) -> Result<Status, Fatal> {
    let (choice, planned) = prepare(&arguments.selection)?;
    let booking = Booking {
        purpose: format!("run {}", arguments.selection.experiments.join(" ")),
        wait: arguments.wait,
    };
    let (testbed, output) = (Testbed::new(&choice, &booking)?, Output::claim(arguments, &planned)?);
    let parts = planned.iter().zip(&output.folders).map(|(one, path)| Part::new(one, path, &choice));
    let parts = parts.collect::<Result<Vec<_>>>()?;
    let bench = Bench::open(&choice, &testbed, &parts).map_err(Fatal::testbed)?;

    let (mut status, mut digests) = (Status::Success, Vec::new());
    for part in &parts {
        let (folder, outcome) =
            match (bench.as_ref().filter(|_| part.pending().next().is_some()), &part.stored) {
                (Some(bench), _) => {
                    let (folder, planned) = (bench.folder(part)?, part.planned);
                    planned.experiment.notes.iter().for_each(|note| say(&format!("note: {note}")));
                    let outcome =
                        Loop { arguments, planned, choice: &choice, testbed: bench.testbed, folder: &folder }
                            .run();
                    (folder, outcome)
                }
                (None, Some((folder, _))) => (folder.clone(), Ok(())),
                (None, None) => continue,
            };
        let published = super::publish(&folder);
        outcome.map_err(unwritable)?;
        let (own, digest) = published.map_err(|fatal| unwritable(fatal.error))?;
        status = status.and(if testbed.interrupted() { Status::Interrupted } else { own });
        digests.push(digest);
        if testbed.interrupted() || testbed.has_lost_a_host() {
            status =
                status.and(if digests.len() < parts.len() { Status::Inconclusive } else { Status::Success });
            break;
        }
    }
    if planned.len() > 1 {
        print(&netlr_report::write_index(&output.root, &digests).map_err(unwritable)?);
    }
    let is_unfinished = |part: &Part<'_>| {
        Folder::at(part.path).is_none_or(|folder| {
            part.planned.experiment.trials.iter().any(|trial| !folder.has_trial(&trial.id))
        })
    };
    if parts.iter().any(is_unfinished) {
        let cause = if testbed.interrupted() { "interrupted" } else { "the testbed failed" };
        let root = output.root.display();
        say(&format!(
            "{cause}; the finished trials are kept. To go on, run the same with --out {root} --resume"
        ));
    }
    Ok(status)
}
