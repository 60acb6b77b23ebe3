//! Runs the pending trials of one experiment, and stores each result.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;

use anyhow::{Context, Result};
use netlr_loadgen::Seed;
use netlr_model::Crash;
use netlr_plan::{Experiment, Trial};
use netlr_report::Folder;

use crate::cli::Run;
use crate::commands::plan::{PlannedExperiment, expected_seconds};
use crate::progress::Progress;
use crate::testbed::{Testbed, TestbedChoice};
use crate::trial::TrialRunner;

/// After this many failed trials in a row, the experiment is given up.
const FAILURES_IN_A_ROW: usize = 2;

/// Returns the trials in the order in which they run. With repeats, each pass over the sweep is
/// shuffled separately, so that a testbed's drift favours no point.
fn order(experiment: &Experiment) -> Vec<&Trial> {
    let mut trials: Vec<&Trial> = experiment.trials.iter().collect();
    if trials.iter().any(|trial| trial.repeat > 0) {
        for pass in trials.chunk_by_mut(|a, b| a.repeat == b.repeat) {
            Seed(pass[0].settings.seed)
                .derive("order", pass[0].repeat)
                .shuffle(pass);
        }
    }
    trials
}

pub struct TrialLoop<'a> {
    pub arguments: &'a Run,
    pub planned: &'a PlannedExperiment,
    pub choice: &'a TestbedChoice,
    pub testbed: &'a Testbed,
    pub folder: &'a Folder,
    pub run_id: Option<String>,
}

impl TrialLoop<'_> {
    /// Runs the trials that have no result yet. Fails only if results cannot be written, because a
    /// trial's own failure is stored as its result.
    pub fn run(&self) -> Result<()> {
        let experiment = &self.planned.experiment;
        let mut pending = order(&self.planned.experiment);
        pending.retain(|trial| !self.folder.has_trial(&trial.id));
        let total = pending
            .iter()
            .map(|trial| expected_seconds(trial, self.choice))
            .sum();
        let progress = Progress::start(&experiment.name, total, Some(total));
        let next = AtomicUsize::new(0);
        let failures = AtomicUsize::new(0);
        let given_up = AtomicBool::new(false);
        let done = AtomicUsize::new(experiment.trials.len() - pending.len());
        let work = || {
            while !given_up.load(Ordering::Relaxed) && !self.testbed.interrupted() {
                let Some(trial) = pending.get(next.fetch_add(1, Ordering::Relaxed)) else {
                    break;
                };
                self.folder.begin_trial(&trial.id)?;
                let summary = match self.runner(trial, &progress).run() {
                    Ok(record) => {
                        failures.store(0, Ordering::Relaxed);
                        self.folder.add_trial(&record)?;
                        record.goodput_text()
                    }
                    Err(error) if error.is::<Crash>() => {
                        failures.store(0, Ordering::Relaxed);
                        self.folder.add_crash(&trial.id, &format!("{error:#}"))?;
                        format!("{error:#}")
                    }
                    Err(_) if self.testbed.interrupted() => break,
                    Err(error) => {
                        let in_a_row = failures.fetch_add(1, Ordering::Relaxed) + 1;
                        if in_a_row >= FAILURES_IN_A_ROW || self.testbed.has_lost_a_host() {
                            given_up.store(true, Ordering::Relaxed);
                        }
                        self.folder.add_failure(&trial.id, &format!("{error:#}"))?;
                        format!("failed: {error:#}")
                    }
                };
                let count = done.fetch_add(1, Ordering::Relaxed) + 1;
                let line = format!(
                    "[{count}/{}] {}: {summary}",
                    experiment.trials.len(),
                    trial.id
                );
                progress.advance(expected_seconds(trial, self.choice), Some(line));
            }
            anyhow::Ok(())
        };
        // A worker that cannot write its results stops the others too.
        let work = || work().inspect_err(|_| given_up.store(true, Ordering::Relaxed));
        thread::scope(|scope| {
            let workers: Vec<_> = (0..self.choice.workers())
                .map(|_| scope.spawn(work))
                .collect();
            for worker in workers {
                let outcome = worker.join().ok().context("a trial panicked")?;
                outcome?;
            }
            Ok(())
        })
    }

    fn runner<'a>(&'a self, trial: &'a Trial, progress: &'a Progress) -> TrialRunner<'a> {
        TrialRunner {
            testbed: self.testbed,
            trial,
            programs: self.planned.programs.of(&trial.settings),
            folder: self.folder,
            run_id: self.run_id.clone(),
            progress,
            retries: self.arguments.retries,
            keep_history: self.arguments.keep_history,
        }
    }
}
