//! A search for a schedule that breaks a protocol's promise, or stops it for good.

mod case;
mod fault_interval;
#[cfg(test)]
mod frozen;
#[cfg(test)]
mod fuzz;

use std::mem::discriminant;
use std::ops::Range;
use std::sync::Arc;

use netlr_api::driver::Protocols;
use netlr_api::{Protocol, UNAVAILABLE_GROUPS};
use netlr_checker::{Verdict, Violation};
use netlr_loadgen::Recovery;
use netlr_model::{Crash, Setup};
use netlr_p4::ir::Program;
use netlr_plan::{Clock, Document, Experiment, Overrides, PlanError, Settings};
use netlr_switch::ControlError;
use rayon::prelude::*;

use crate::world::{SimError, World};
use case::Case;

/// Seeds between two looks at the results.
const CHUNK: u64 = 64;
/// A simpler case draws other schedules, so it gets this many seeds to fail again.
const SHRINK_SEEDS: u64 = 48;

#[derive(Debug, thiserror::Error)]
pub enum ExploreError {
    #[error(transparent)]
    Plan(#[from] PlanError),
    #[error("the program does not suit the protocol's controller: {0}")]
    Control(#[from] ControlError),
}

#[derive(Debug)]
pub enum Failure {
    /// With the name of the promise.
    Violation(&'static str, Violation),
    Stall(String),
    Crash(Crash),
}

impl Failure {
    fn is_stall(&self) -> bool {
        matches!(self, Failure::Stall(_))
    }
}

#[derive(Debug)]
pub struct Finding {
    /// The seed that showed it first.
    pub seed: u64,
    /// What the shrunk case shows.
    pub failure: Failure,
    /// The shrunk case, which fails in the same way on `sim`.
    pub experiment: String,
}

#[derive(Debug, Default)]
pub struct Exploration {
    pub seeds: u64,
    pub operations: u64,
    /// Seeds whose faults took more of a group's replicas than its protocol can spare. They must stay safe, but
    /// cannot make progress.
    pub beyond_recovery: u64,
    /// Of the others, those that were watched for a stall. The rest had few sequence numbers.
    pub watched: u64,
    pub finding: Option<Finding>,
}

struct CaseResult {
    operations: u64,
    beyond_recovery: bool,
    failure: Option<Failure>,
    /// Whether the failure is that of [`Case::with_more_time`].
    took_more_time: bool,
}

pub struct Explorer {
    pub protocol: &'static Protocol,
    /// By switch. The last is for all the rest too.
    pub programs: Vec<Arc<Program>>,
    /// Dotted keys with values in YAML, which every case gets.
    pub fixed: Vec<(String, String)>,
}

impl Explorer {
    /// Ends at the first violation or crash. A stall is reported only if no seed shows one of those.
    pub fn explore(
        &self,
        seeds: Range<u64>,
        mut progress: impl FnMut(u64),
    ) -> Result<Exploration, ExploreError> {
        let mut exploration = Exploration::default();
        let mut worst = None;
        'search: for first in seeds.clone().step_by(CHUNK as usize) {
            let chunk = (first..seeds.end.min(first + CHUNK))
                .into_par_iter()
                .map(|seed| Case::draw(self.protocol, seed));
            for (case, result) in chunk
                .map(|case| (case.clone(), self.run(&case)))
                .collect::<Vec<_>>()
            {
                let CaseResult {
                    operations,
                    beyond_recovery,
                    failure,
                    took_more_time,
                } = result?;
                exploration.beyond_recovery += u64::from(beyond_recovery);
                exploration.watched += u64::from(case.heals && !beyond_recovery);
                exploration.seeds += 1;
                exploration.operations += operations;
                let Some(failure) = failure else { continue };
                if !failure.is_stall() {
                    worst = Some((case, failure, took_more_time));
                    break 'search;
                }
                worst.get_or_insert((case, failure, took_more_time));
            }
            progress(exploration.seeds);
        }
        exploration.finding =
            worst.map(|(case, failure, is_long)| self.shrink(case, failure, is_long));
        Ok(exploration)
    }

    fn shrink(&self, mut case: Case, mut failure: Failure, mut took_more_time: bool) -> Finding {
        let seed = case.seed;
        'simpler: loop {
            for mut simpler in case.simpler() {
                for _ in 0..SHRINK_SEEDS {
                    // What `--set` fixes may rule a simpler case out.
                    let Ok(outcome) = self.run(&simpler) else {
                        break;
                    };
                    let is_alike = |found: &Failure| discriminant(found) == discriminant(&failure);
                    if let Some(same) = outcome.failure.filter(is_alike) {
                        case = simpler;
                        failure = same;
                        took_more_time = outcome.took_more_time;
                        continue 'simpler;
                    }
                    simpler.seed += 1;
                }
            }
            let replay = if took_more_time {
                case.with_more_time()
            } else {
                case
            };
            return Finding {
                seed,
                failure,
                experiment: self.experiment(&replay),
            };
        }
    }

    fn experiment(&self, case: &Case) -> String {
        let mut keys = case.keys(self.protocol);
        keys.retain(|(key, _)| {
            !self
                .fixed
                .iter()
                .any(|(fixed, _)| netlr_plan::clash(key, fixed))
        });
        keys.extend(self.fixed.iter().cloned());
        keys.sort_by_key(|(key, _)| key.split_once('.').map(|(section, _)| section.to_owned()));
        let mut text = String::new();
        let mut open = "";
        for (key, value) in &keys {
            match key.split_once('.') {
                None => text += &format!("{key}: {value}\n").replace(" \n", "\n"),
                Some((section, rest)) => {
                    if std::mem::replace(&mut open, section) != section {
                        text += &format!("{section}:\n");
                    }
                    text += &format!("  {rest}: {value}\n");
                }
            }
        }
        text
    }

    /// A case runs from its text, so that the file which is written replays it exactly.
    fn settings(&self, case: &Case) -> Result<Settings, PlanError> {
        let document = Document::parse("--set", &self.experiment(case))?;
        let protocols = Protocols(std::slice::from_ref(self.protocol));
        Ok(
            Experiment::plan(&document, &Overrides::default(), Clock::Virtual, protocols)?
                .trials
                .swap_remove(0)
                .settings,
        )
    }

    /// Runs a case. A stall counts only if it is still there with much more time to recover.
    fn run(&self, case: &Case) -> Result<CaseResult, ExploreError> {
        let outcome = self.run_allowing_for_leases(case)?;
        if !outcome.failure.as_ref().is_some_and(Failure::is_stall) {
            return Ok(outcome);
        }
        match self.run_allowing_for_leases(&case.with_more_time()) {
            Ok(longer) => Ok(CaseResult {
                failure: longer.failure,
                took_more_time: true,
                ..outcome
            }),
            // `--set` has fixed a duration that leaves no room for more time.
            Err(ExploreError::Plan(_)) => Ok(outcome),
            Err(error) => Err(error),
        }
    }

    /// Runs a case. A stall does not count if a lease that cannot lapse by chance removes it.
    fn run_allowing_for_leases(&self, case: &Case) -> Result<CaseResult, ExploreError> {
        let mut outcome = self.run_once(case)?;
        if outcome.failure.as_ref().is_some_and(Failure::is_stall)
            && let Some(surer) = case.with_a_sure_lease()
            && self.run_once(&surer)?.failure.is_none()
        {
            outcome.failure = None;
        }
        Ok(outcome)
    }

    fn run_once(&self, case: &Case) -> Result<CaseResult, ExploreError> {
        match self.simulate(case, self.settings(case)?) {
            Ok(outcome) => Ok(outcome),
            Err(SimError::Control(error)) => Err(error.into()),
            Err(SimError::Crash(crash)) => Ok(CaseResult {
                operations: 0,
                beyond_recovery: false,
                failure: Some(Failure::Crash(crash)),
                took_more_time: false,
            }),
        }
    }

    fn simulate(&self, case: &Case, settings: Settings) -> Result<CaseResult, SimError> {
        let check = settings.check;
        let mut recovery = Recovery::new(&settings);
        let mut operations = 0;
        let mut world = World::new(&Setup::new(settings, 0), &self.programs)?;
        world.run(|samples| {
            operations += samples.len() as u64;
            samples.iter().for_each(|sample| recovery.record(sample));
            true
        })?;
        let beyond_recovery = case.loses_replicas()
            && world
                .switch_counters()
                .get(UNAVAILABLE_GROUPS)
                .is_some_and(|count| *count > 0);
        let failure = match world.history.check(check) {
            Some(Verdict::Violation(violation)) => {
                Some(Failure::Violation(check.name(), violation))
            }
            _ => recovery
                .stall()
                .filter(|_| !beyond_recovery)
                .map(Failure::Stall),
        };
        Ok(CaseResult {
            operations,
            beyond_recovery,
            failure,
            took_more_time: false,
        })
    }
}
