//! Searches for a schedule that violates a protocol's consistency model, stalls it for good, or
//! crashes it.

mod case;
mod fault_interval;
#[cfg(test)]
mod frozen;
#[cfg(test)]
mod fuzz;
mod yaml;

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

/// The number of seeds that run in parallel before their results are examined.
const CHUNK: u64 = 64;
/// A simpler case draws different schedules, so it gets this many seeds in which to fail again.
const SHRINK_SEEDS: u64 = 48;

#[derive(Debug, thiserror::Error)]
pub enum ExploreError {
    #[error(transparent)]
    Plan(#[from] PlanError),
    #[error("the program does not suit the protocol's controller: {0}")]
    Control(#[from] ControlError),
}

/// A way in which a protocol can fail in a case.
#[derive(Debug)]
pub enum Failure {
    /// The history violates the consistency model with this name.
    Violation(&'static str, Violation),
    /// The protocol made no progress after the faults had ended.
    Stall(String),
    Crash(Crash),
}

impl Failure {
    fn is_stall(&self) -> bool {
        matches!(self, Failure::Stall(_))
    }
}

/// A failure that the search found, shrunk to a simple case.
#[derive(Debug)]
pub struct Finding {
    /// The seed that first showed the failure.
    pub seed: u64,
    /// The failure of the shrunk case.
    pub failure: Failure,
    /// The shrunk case as an experiment file, which fails in the same way on `sim`.
    pub experiment: String,
}

/// The result of a search.
#[derive(Debug, Default)]
pub struct Exploration {
    pub seeds: u64,
    pub operations: u64,
    /// The number of seeds whose faults took more of a group's replicas than the protocol can
    /// spare. Such runs must stay consistent, but cannot make progress.
    pub beyond_recovery: u64,
    /// The number of other seeds that were watched for a stall. A seed with few sequence numbers is
    /// not watched.
    pub watched: u64,
    pub finding: Option<Finding>,
}

struct CaseResult {
    operations: u64,
    beyond_recovery: bool,
    failure: Option<Failure>,
    /// Whether `failure` comes from a second run, of [`Case::with_more_time`].
    took_more_time: bool,
}

impl CaseResult {
    fn is_stall(&self) -> bool {
        self.failure.as_ref().is_some_and(Failure::is_stall)
    }
}

/// A case, with the failure that it showed.
struct FailedCase {
    case: Case,
    failure: Failure,
    /// Whether `failure` comes from a second run, of [`Case::with_more_time`].
    took_more_time: bool,
}

/// The search for one protocol.
pub struct Explorer {
    pub protocol: &'static Protocol,
    /// The P4 program of each switch in order. The last program also runs on any further switches.
    pub programs: Vec<Arc<Program>>,
    /// Settings that override those of every case, as dotted keys with values in YAML.
    pub fixed: Vec<(String, String)>,
}

impl Explorer {
    /// Runs a case for each seed, and reports the number of seeds so far to `progress`.
    ///
    /// The search ends at the first violation or crash. A stall is reported only if no seed shows
    /// one of those.
    pub fn explore(
        &self,
        seeds: Range<u64>,
        mut progress: impl FnMut(u64),
    ) -> Result<Exploration, ExploreError> {
        let mut exploration = Exploration::default();
        let mut worst = None;
        'search: for first in seeds.clone().step_by(CHUNK as usize) {
            let results: Vec<_> = (first..seeds.end.min(first + CHUNK))
                .into_par_iter()
                .map(|seed| {
                    let case = Case::draw(self.protocol, seed);
                    let result = self.run(&case);
                    (case, result)
                })
                .collect();
            for (case, result) in results {
                let result = result?;
                exploration.seeds += 1;
                exploration.operations += result.operations;
                if result.beyond_recovery {
                    exploration.beyond_recovery += 1;
                } else if case.heals {
                    exploration.watched += 1;
                }
                let Some(failure) = result.failure else {
                    continue;
                };
                let failed = FailedCase {
                    case,
                    failure,
                    took_more_time: result.took_more_time,
                };
                if !failed.failure.is_stall() {
                    worst = Some(failed);
                    break 'search;
                }
                worst.get_or_insert(failed);
            }
            progress(exploration.seeds);
        }
        exploration.finding = worst.map(|failed| self.shrink(failed));
        Ok(exploration)
    }

    /// Simplifies a failed case for as long as it still fails in the same way.
    fn shrink(&self, mut failed: FailedCase) -> Finding {
        let seed = failed.case.seed;
        while let Some(simpler) = self.find_simpler(&failed) {
            failed = simpler;
        }
        let replay = if failed.took_more_time {
            failed.case.with_more_time()
        } else {
            failed.case
        };
        Finding {
            seed,
            failure: failed.failure,
            experiment: self.experiment(&replay),
        }
    }

    /// Returns a case that is one step simpler than `failed`, and has the same kind of failure.
    fn find_simpler(&self, failed: &FailedCase) -> Option<FailedCase> {
        for mut case in failed.case.simpler() {
            for _ in 0..SHRINK_SEEDS {
                // The settings that `--set` fixes may make a simpler case invalid.
                let Ok(result) = self.run(&case) else {
                    break;
                };
                if let Some(failure) = result.failure
                    && discriminant(&failure) == discriminant(&failed.failure)
                {
                    return Some(FailedCase {
                        case,
                        failure,
                        took_more_time: result.took_more_time,
                    });
                }
                case.seed += 1;
            }
        }
        None
    }

    /// Returns `case` as an experiment file, with the fixed settings in place of the case's own.
    fn experiment(&self, case: &Case) -> String {
        let is_fixed = |key: &str| {
            self.fixed
                .iter()
                .any(|(fixed, _)| netlr_plan::clash(key, fixed))
        };
        let mut keys = case.keys(self.protocol);
        keys.retain(|(key, _)| !is_fixed(key));
        keys.extend(self.fixed.iter().cloned());
        yaml::from_dotted_keys(keys)
    }

    /// Plans `case` from the text of its experiment file, so that the saved file replays it
    /// exactly.
    fn settings(&self, case: &Case) -> Result<Settings, PlanError> {
        let document = Document::parse("--set", &self.experiment(case))?;
        let protocols = Protocols(std::slice::from_ref(self.protocol));
        let mut experiment =
            Experiment::plan(&document, &Overrides::default(), Clock::Virtual, protocols)?;
        Ok(experiment.trials.swap_remove(0).settings)
    }

    /// Runs a case. A stall counts only if it is still there with much more time to recover.
    fn run(&self, case: &Case) -> Result<CaseResult, ExploreError> {
        let result = self.run_allowing_for_leases(case)?;
        if !result.is_stall() {
            return Ok(result);
        }
        match self.run_allowing_for_leases(&case.with_more_time()) {
            Ok(longer) => Ok(CaseResult {
                failure: longer.failure,
                took_more_time: true,
                ..result
            }),
            // `--set` has fixed a duration that leaves no room for more time.
            Err(ExploreError::Plan(_)) => Ok(result),
            Err(error) => Err(error),
        }
    }

    /// Runs a case. A stall does not count if it goes away with a lease that is too long to expire
    /// by chance.
    fn run_allowing_for_leases(&self, case: &Case) -> Result<CaseResult, ExploreError> {
        let mut result = self.run_once(case)?;
        if result.is_stall()
            && let Some(safer) = case.with_safe_lease()
            && self.run_once(&safer)?.failure.is_none()
        {
            result.failure = None;
        }
        Ok(result)
    }

    fn run_once(&self, case: &Case) -> Result<CaseResult, ExploreError> {
        match self.simulate(case, self.settings(case)?) {
            Ok(result) => Ok(result),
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
            for sample in samples {
                recovery.record(sample);
            }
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
            _ if beyond_recovery => None,
            _ => recovery.stall().map(Failure::Stall),
        };
        Ok(CaseResult {
            operations,
            beyond_recovery,
            failure,
            took_more_time: false,
        })
    }
}

#[cfg(test)]
impl Explorer {
    /// Returns an explorer that runs the protocol's own P4 program, if the protocol has one.
    fn with_own_program(protocol: &'static Protocol) -> Option<Self> {
        let source = netlr_model::source(&protocol.switch.program?);
        let includes = netlr_protocols::PROTOCOLS.includes();
        let (program, _) =
            netlr_model::compile_program(source, Default::default(), includes).unwrap();
        Some(Self {
            protocol,
            programs: vec![program],
            fixed: Vec::new(),
        })
    }
}
