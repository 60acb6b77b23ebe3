//! Runs one trial: a single run or a search for the highest rate, then the consistency check.

mod search;

use std::fs::{self, File};
use std::io::BufWriter;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use netlr_checker::{Operation, Verdict};
use netlr_loadgen::{Batches, percentile};
use netlr_model::Setup;
use netlr_plan::{Pace, Settings, Trial};
use netlr_report::{Folder, TrialRecord};

use crate::programs::Program;
use crate::progress::Progress;
use crate::testbed::{Testbed, TrialOutput};
use crate::traces;

/// The pause before a retry grows fourfold up to this limit, so that a few more retries outlast a
/// reboot.
const LONGEST_PAUSE_S: u64 = 60;

pub struct TrialRunner<'a> {
    pub testbed: &'a Testbed,
    pub trial: &'a Trial,
    /// The program of each switch.
    pub programs: Vec<&'a Program>,
    pub folder: &'a Folder,
    /// The run id in the folder's manifest.
    pub run_id: Option<String>,
    pub progress: &'a Progress,
    /// The number of retries after testbed failures. All runs of the trial share them.
    pub retries: u8,
    pub keep_history: bool,
}

impl TrialRunner<'_> {
    pub fn run(&self) -> Result<TrialRecord> {
        let mut retried = 0;
        let record = match self.trial.settings.load.pace {
            Pace::Max => self.search(&mut retried),
            _ => self.until_precise(&mut retried),
        }?;
        Ok(TrialRecord {
            broken_attempts: self.folder.broken_attempts(&self.trial.id),
            ..record
        })
    }

    fn run_with_retries(&self, setup: &Setup, retried: &mut u8) -> Result<TrialOutput> {
        let id = &self.trial.id;
        loop {
            let logs = self.folder.trial_path(id).join("logs");
            let error = match self.testbed.run(setup, &self.programs, &logs) {
                Err(error) if *retried < self.retries && self.testbed.is_worth_retrying(&error) => {
                    format!("{error:#}")
                }
                outcome => return outcome,
            };
            self.folder.add_broken_attempt(id, &error)?;
            let pause = 4u64.saturating_pow((*retried).into()).min(LONGEST_PAUSE_S);
            *retried += 1;
            self.progress.advance(
                0.0,
                Some(format!(
                    "{id} broke: {error}\nretry {retried} of {} in {pause} s",
                    self.retries
                )),
            );
            self.testbed.pause(Duration::from_secs(pause))?;
        }
    }

    /// Runs the trial again with a longer window, for as long as `load.precision` asks and allows.
    fn until_precise(&self, retried: &mut u8) -> Result<TrialRecord> {
        let mut settings = self.trial.settings.clone();
        let longest = self.trial.settings.load.longest_ns();
        loop {
            let record = self.run_and_check(settings.clone(), "history.jsonl", retried)?;
            let load = &mut settings.load;
            let Some(goal) = load.precision else {
                return Ok(record);
            };
            let p99 = percentile(&record.measurement.totals().all, 99.0).0 as f64;
            let reach = Batches::new([&record.measurement], None)
                .bounds(99.0)
                .map_or(f64::INFINITY, |bounds| bounds.reach(p99));
            // A longer run cannot make a lower bound exact, and must not replace a run with a
            // violation.
            let is_final = !record.measurement.nearly_all_succeeded()
                || matches!(record.verdict, Some(Verdict::Violation(_)));
            if reach <= goal || load.duration_ns >= longest || is_final {
                return Ok(record);
            }
            // A confidence interval narrows with the square root of the time.
            let factor = (1.5 * (reach / goal).powi(2)).ceil().clamp(2.0, 16.0) as u64;
            load.duration_ns = (load.duration_ns * factor).min(longest);
        }
    }

    fn run_and_check(
        &self,
        mut settings: Settings,
        history_name: &str,
        retried: &mut u8,
    ) -> Result<TrialRecord> {
        let trace = Arc::new(traces::load(&mut settings, usize::MAX)?);
        let mut trial = self.trial.clone();
        trial.settings.workload = settings.workload.clone();
        let setup = Setup {
            trace,
            ..Setup::new(settings, self.trial.repeat)
        };
        let TrialOutput {
            mut run,
            started_s,
            clock_error_ns,
            placement,
            compiler_report,
        } = self.run_with_retries(&setup, retried)?;
        if let Some(report) = compiler_report {
            let path = self.folder.path().join(format!(
                "{}.resources.json",
                self.programs[0].installed_name()
            ));
            fs::write(&path, report).with_context(|| format!("cannot write {}", path.display()))?;
        }
        let verdict = run.check(&setup.settings);
        let keeps_history = match verdict {
            Some(Verdict::Violation(_)) => true,
            Some(Verdict::Linearizable | Verdict::Regular | Verdict::Authentic) => {
                self.keep_history
            }
            _ => false,
        };
        if keeps_history {
            write_history(
                &mut run.history.operations,
                &self.folder.trial_path(&self.trial.id).join(history_name),
            )?;
        }
        Ok(TrialRecord {
            trial,
            run_id: self.run_id.clone(),
            started_s,
            offered_rps: setup.settings.load.mean_rate(),
            invalid: run.harness_fault(&setup.settings),
            verdict,
            clock_error_ns,
            placement,
            counters: run.counters,
            probes: Vec::new(),
            broken_attempts: Vec::new(),
            measurement: run.measurement,
        })
    }
}

fn write_history(operations: &mut [Operation], path: &Path) -> Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(Path::new(".")))
        .and_then(|()| File::create(path))
        .and_then(|file| netlr_checker::file::write(operations, BufWriter::new(file)))
        .with_context(|| format!("cannot write {}", path.display()))
}
