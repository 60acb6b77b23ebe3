//! `run`: the trial loop.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{fs, thread};

use anyhow::{Context, Result};
use jiff::Timestamp;
use netlr_loadgen::Seed;
use netlr_plan::{Experiment, Trial};
use netlr_report::{FORMAT, Folder, Manifest, SwitchKind, TrialRecord};

use super::plan::{Planned, expected_seconds, prepare};
use crate::cli::Run;
use crate::programs::Program;
use crate::progress::{Progress, print, say};
use crate::status::{Fatal, Status};
use crate::testbed::{Choice, Testbed};
use crate::trial::TrialRunner;

/// After this many failed trials in a row, the testbed is taken to be broken.
const FAILURES_IN_A_ROW: usize = 2;

pub fn run(arguments: &Run) -> Result<Status, Fatal> {
    let (choice, planned) = prepare(&arguments.selection)?;
    let name = match &planned[..] {
        [only] => file_name(&only.experiment.name),
        _ => "run".into(),
    };
    let root = arguments
        .out
        .clone()
        .unwrap_or_else(|| vacant(&format!("{name}-{}", Timestamp::now().strftime("%Y%m%d-%H%M%S")), ""));
    Folder::check_vacant(&root)?;

    let first =
        planned.iter().find_map(|one| Some(one.programs.of(&one.experiment.trials.first()?.settings)));
    let opened = Testbed::open(&choice)
        .and_then(|testbed| Ok((testbed.switch_kind(first.context("there is no trial")?)?, testbed)));
    let (switch, testbed) = match opened {
        Ok(opened) => opened,
        Err(error) if error.is::<crate::testbed::Interrupted>() => return Ok(Status::Interrupted),
        Err(error) => return Err(Fatal::testbed(error)),
    };
    let (mut status, mut folders, mut digests) = (Status::Success, Vec::new(), Vec::new());
    for one in &planned {
        let folder_name = numbered(&file_name(&one.experiment.name), "")
            .find(|name| !folders.contains(name))
            .unwrap_or_default();
        let folder = create(
            &if planned.len() > 1 { root.join(&folder_name) } else { root.clone() },
            one,
            &choice,
            &testbed,
            switch,
        )?;
        folders.push(folder_name);
        one.experiment.notes.iter().for_each(|note| say(&format!("note: {note}")));
        let outcome = Loop {
            planned: one,
            choice: &choice,
            testbed: &testbed,
            folder: &folder,
            keep_history: arguments.keep_history,
        }
        .run();
        let published = super::publish(&folder);
        outcome.map_err(Fatal::testbed)?;
        let (own, digest) = published?;
        status = status.and(own);
        digests.push(digest);
        if testbed.interrupted() {
            say("interrupted; the finished trials are kept");
            status = Status::Interrupted;
            break;
        }
    }
    if planned.len() > 1 {
        print(&netlr_report::write_index(&root, &digests).map_err(Fatal::testbed)?);
    }
    Ok(status)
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
        .map(|name| Path::new("results").join(name))
        .find(|path| !path.exists())
        .unwrap_or_default()
}

fn create(
    path: &Path,
    planned: &Planned,
    choice: &Choice,
    testbed: &Testbed,
    switch: SwitchKind,
) -> Result<Folder> {
    let simulated = matches!(choice, Choice::Sim);
    let manifest = Manifest {
        format_version: FORMAT,
        tool_version: crate::VERSION.into(),
        tool_commit: crate::COMMIT.into(),
        started: format!("{:.0}", Timestamp::now()),
        testbed: choice.name().into(),
        simulated,
        emulated: !simulated && planned.experiment.trials.iter().any(|trial| trial.settings.is_emulated()),
        switch,
        hosts: testbed.hosts().to_vec(),
        programs: planned.programs.all().map(Program::record).collect(),
        experiment: planned.experiment.clone(),
    };
    let folder = Folder::create(path, &manifest)?;
    fs::write(path.join("experiment.yaml"), &planned.text)
        .with_context(|| format!("cannot write in {}", path.display()))?;
    Ok(folder)
}

/// With repeats, each pass over the sweep is in an order of its own, so that a testbed's drift favours no point.
fn order(experiment: &Experiment) -> Vec<&Trial> {
    let mut trials: Vec<&Trial> = experiment.trials.iter().collect();
    if trials.iter().any(|trial| trial.repeat > 0) {
        for pass in trials.chunk_by_mut(|a, b| a.repeat == b.repeat) {
            Seed(pass[0].settings.seed).derive("order", pass[0].repeat).shuffle(pass);
        }
    }
    trials
}

struct Loop<'a> {
    planned: &'a Planned,
    choice: &'a Choice,
    testbed: &'a Testbed,
    folder: &'a Folder,
    keep_history: bool,
}

impl Loop<'_> {
    /// Fails only if results cannot be written. A trial's own failure is a result.
    fn run(&self) -> Result<()> {
        let experiment = &self.planned.experiment;
        let total = experiment.trials.iter().map(|trial| expected_seconds(trial, self.choice)).sum();
        let progress = Progress::start(&experiment.name, total, Some(total));
        let (next, done, failures) = (AtomicUsize::new(0), AtomicUsize::new(0), AtomicUsize::new(0));
        let order = order(experiment);
        let work = || {
            while failures.load(Ordering::Relaxed) < FAILURES_IN_A_ROW && !self.testbed.interrupted() {
                let Some(trial) = order.get(next.fetch_add(1, Ordering::Relaxed)) else { break };
                let news = match self.trial(trial) {
                    Ok(record) => {
                        failures.store(0, Ordering::Relaxed);
                        self.folder.add_trial(&record)?;
                        format!("{:.0} operations a second", record.measurement.goodput_rps())
                    }
                    Err(_) if self.testbed.interrupted() => break,
                    Err(error) => {
                        failures.fetch_add(1, Ordering::Relaxed);
                        self.folder.add_failure(&trial.id, &format!("{error:#}"))?;
                        format!("failed: {error:#}")
                    }
                };
                let count = done.fetch_add(1, Ordering::Relaxed) + 1;
                let line = format!("[{count}/{}] {}: {news}", experiment.trials.len(), trial.id);
                progress.advance(expected_seconds(trial, self.choice), Some(line));
            }
            anyhow::Ok(())
        };
        thread::scope(|scope| {
            let workers: Vec<_> = (0..self.choice.workers()).map(|_| scope.spawn(work)).collect();
            workers.into_iter().try_for_each(|worker| worker.join().ok().context("a trial panicked")?)
        })
    }

    fn trial(&self, trial: &Trial) -> Result<TrialRecord> {
        let (program, directory) =
            (self.planned.programs.of(&trial.settings), self.folder.trial_path(&trial.id));
        TrialRunner {
            testbed: self.testbed,
            trial,
            program,
            results: self.folder.path(),
            directory: &directory,
            keep_history: self.keep_history,
        }
        .run()
    }
}
