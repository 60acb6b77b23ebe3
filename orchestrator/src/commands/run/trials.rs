//! The trial loop.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;

use anyhow::{Context, Result};
use netlr_loadgen::Seed;
use netlr_model::Crash;
use netlr_plan::{Experiment, Trial};
use netlr_report::Folder;

use crate::cli::Run;
use crate::commands::plan::{Planned, expected_seconds};
use crate::progress::Progress;
use crate::testbed::{Choice, Testbed};
use crate::trial::TrialRunner;

/// After this many failed trials in a row, the experiment is given up.
const FAILURES_IN_A_ROW: usize = 2;

/// With repeats, each pass over the sweep is in an order of its own, so that a testbed's drift favours no point.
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

pub struct Loop<'a> {
    pub arguments: &'a Run,
    pub planned: &'a Planned,
    pub choice: &'a Choice,
    pub testbed: &'a Testbed,
    pub folder: &'a Folder,
    pub run_id: Option<String>,
}

impl Loop<'_> {
    /// Runs those that have no result yet. Fails only if results cannot be written: a trial's own failure is a result.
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
                let news = match self.runner(trial, &progress).run() {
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
                        let too_many =
                            failures.fetch_add(1, Ordering::Relaxed) + 1 >= FAILURES_IN_A_ROW;
                        given_up.fetch_or(
                            too_many || self.testbed.has_lost_a_host(),
                            Ordering::Relaxed,
                        );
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
        let work = || work().inspect_err(|_| given_up.store(true, Ordering::Relaxed));
        thread::scope(|scope| {
            let workers: Vec<_> = (0..self.choice.workers())
                .map(|_| scope.spawn(work))
                .collect();
            workers
                .into_iter()
                .try_for_each(|worker| worker.join().ok().context("a trial panicked")?)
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
