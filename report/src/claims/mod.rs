//! Judges an experiment's claims and expectations.
//!
//! Both are tests on the measurements. A *claim* is a paper's statement, and its verdict is only
//! reported. An *expectation* is the user's requirement, and decides the exit status.

mod case;
mod condition;
mod quantity;
mod scale;
mod wording;

use std::collections::HashMap;

use netlr_plan::{Claim, Term, Test};

use crate::point::{Point, point_key};
use crate::{Manifest, figures};
use case::{Case, CaseVerdict, MeasuredTerm};
use condition::Decision;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    Reproduced,
    NotReproduced,
    /// The confidence intervals allow both answers.
    TooClose,
    NotTestable,
    Met,
    Failed,
    /// An expectation's measurements are missing, or cannot decide it.
    Undecided,
    /// The command line has ruled an expectation out.
    Skipped,
}

impl Verdict {
    pub const OF_CLAIMS: [Verdict; 4] = [
        Verdict::Reproduced,
        Verdict::NotReproduced,
        Verdict::TooClose,
        Verdict::NotTestable,
    ];
    pub const OF_EXPECTATIONS: [Verdict; 4] = [
        Verdict::Met,
        Verdict::Failed,
        Verdict::Undecided,
        Verdict::Skipped,
    ];

    /// An expectation decides the exit status, so it gets a definite verdict even when the result
    /// is too close to call.
    fn new(claim: &Claim, decision: Decision) -> Self {
        match (claim.is_expected, decision.holds) {
            (false, Some(_)) if decision.is_close => Verdict::TooClose,
            (false, Some(true)) => Verdict::Reproduced,
            (false, Some(false)) => Verdict::NotReproduced,
            (false, None) => Verdict::NotTestable,
            (true, Some(true)) => Verdict::Met,
            (true, Some(false)) => Verdict::Failed,
            (true, None) if matches!(claim.test, Test::Needs(_)) => Verdict::Skipped,
            (true, None) => Verdict::Undecided,
        }
    }

    /// Whether the test could not be decided.
    pub fn is_open(self) -> bool {
        matches!(
            self,
            Verdict::NotTestable | Verdict::Undecided | Verdict::Skipped
        )
    }

    pub fn name(self) -> &'static str {
        match self {
            Verdict::Reproduced => "reproduced",
            Verdict::NotReproduced => "not reproduced",
            Verdict::TooClose => "too close to call",
            Verdict::NotTestable => "not testable here",
            Verdict::Met => "met",
            Verdict::Failed => "FAILED",
            Verdict::Undecided => "undecided",
            Verdict::Skipped => "skipped",
        }
    }
}

/// The verdict on one claim or expectation, with the texts that explain it.
pub(crate) struct Judgement {
    pub says: String,
    pub scope: String,
    pub verdict: Verdict,
    /// The test, in words.
    pub test: String,
    /// The measured values of the case that is furthest from holding.
    pub measured: String,
    /// The 95% intervals of those values.
    pub intervals: String,
    /// A sentence of warning, if chance could have decided the verdict.
    pub closeness: Option<String>,
    /// The measured values of each case.
    pub cases: Vec<String>,
    /// Why the claim did not hold, or what is needed to test it.
    pub causes: Vec<String>,
    /// Whether a trial that the claim depends on is missing or invalid.
    pub lacks_a_trial: bool,
    /// The index of the declared figure that illustrates the claim.
    pub figure: Option<usize>,
}

impl Judgement {
    pub fn title(&self) -> String {
        if self.scope.is_empty() {
            self.says.clone()
        } else {
            format!("{} [{}]", self.says, self.scope)
        }
    }
}

pub(crate) fn judge(manifest: &Manifest, points: &[Point<'_>]) -> Vec<Judgement> {
    let points = points
        .iter()
        .map(|point| (point_key(point.trial), point))
        .collect();
    let judge = Judge { manifest, points };
    manifest
        .experiment
        .claims
        .iter()
        .map(|claim| judge.judge(claim))
        .collect()
}

/// Counts the verdicts of the given `kinds`, as in `3 reproduced, 1 not reproduced`.
pub(crate) fn tally<'a>(
    judgements: impl Iterator<Item = &'a Judgement> + Clone,
    kinds: &[Verdict],
) -> String {
    let mut parts = Vec::new();
    for kind in kinds {
        let count = judgements
            .clone()
            .filter(|judgement| judgement.verdict == *kind)
            .count();
        if count > 0 {
            parts.push(format!("{count} {}", kind.name()));
        }
    }
    parts.join(", ")
}

/// Judges claims against one experiment's measured points.
struct Judge<'a> {
    manifest: &'a Manifest,
    /// The measured points, by [`point_key`].
    points: HashMap<String, &'a Point<'a>>,
}

impl<'a> Judge<'a> {
    /// Returns the point of a planned trial, or else what the claim needs. All of the point's
    /// repeats must have finished and be valid, since an invalid trial measures the harness.
    fn point(&self, trial: usize) -> Result<&'a Point<'a>, String> {
        let planned = self
            .manifest
            .experiment
            .trials
            .get(trial)
            .ok_or("a trial that the manifest lacks")?;
        match self.points.get(&point_key(planned)) {
            Some(point) if !point.valid => Err(format!("a valid run of {}", planned.id)),
            Some(point) if point.repeats >= planned.settings.repeats as usize => Ok(point),
            _ => Err(format!("a finished run of {}", planned.id)),
        }
    }

    /// Returns the indices of the swept keys in which the claim's cases differ.
    fn distinguishing_keys(&self, claim: &Claim) -> Vec<usize> {
        let experiment = &self.manifest.experiment;
        let swept = |case: &Vec<Term>| Some(&experiment.trials.get(case.first()?.trial)?.swept);
        let first_trials: Vec<_> = claim.cases.iter().filter_map(swept).collect();
        (0..experiment.swept.len())
            .filter(|axis| {
                first_trials
                    .iter()
                    .any(|swept| swept.get(*axis) != first_trials[0].get(*axis))
            })
            .collect()
    }

    /// Looks up the points of the claim's cases. The error says what the claim needs instead.
    fn cases(
        &self,
        claim: &'a Claim,
        distinguishing_keys: &[usize],
    ) -> Result<Vec<Case<'a>>, String> {
        let mut cases = Vec::new();
        for planned in &claim.cases {
            let mut terms = Vec::new();
            for term in planned {
                terms.push(MeasuredTerm {
                    point: self.point(term.trial)?,
                    divisor: term.over.map(|over| self.point(over)).transpose()?,
                });
            }
            cases.push(Case {
                manifest: self.manifest,
                claim,
                distinguishing_keys: distinguishing_keys.to_vec(),
                terms,
            });
        }
        Ok(cases)
    }

    fn judge(&self, claim: &'a Claim) -> Judgement {
        let experiment = &self.manifest.experiment;
        let untested = |needs: &str, lacks_a_trial: bool| Judgement {
            says: claim.says.clone(),
            scope: claim.scope.clone(),
            verdict: Verdict::new(claim, Decision::UNKNOWN),
            test: wording::describe(claim, experiment),
            measured: String::new(),
            intervals: String::new(),
            closeness: None,
            cases: Vec::new(),
            causes: vec![format!("It needs {needs}.")],
            lacks_a_trial,
            figure: figures::best_for_claim(experiment, claim),
        };
        if let Test::Needs(what) = &claim.test {
            return untested(what, false);
        }
        let distinguishing_keys = &self.distinguishing_keys(claim);
        let cases = match self.cases(claim, distinguishing_keys) {
            Ok(cases) => cases,
            Err(needs) => return untested(&needs, true),
        };
        let outcomes: Vec<CaseVerdict> = cases.iter().map(Case::test).collect();
        let worst = cases
            .iter()
            .zip(&outcomes)
            .min_by(|(_, a), (_, b)| a.decision.compare(b.decision));
        let Some((case, outcome)) = worst else {
            return untested("a trial", true);
        };

        let decision = outcome.decision;
        let holding = outcomes
            .iter()
            .filter(|outcome| outcome.decision.holds == Some(true))
            .count();
        let measured = match outcomes.len() {
            1 => outcome.text.clone(),
            total if holding == total => {
                format!("all {total} cases hold; the closest is {}", outcome.text)
            }
            total => format!(
                "{holding} of {total} cases hold; the worst is {}",
                outcome.text
            ),
        };
        let closeness = decision.is_close.then(|| {
            format!(
                "This is too close to call, so another seed could reverse it. With 95% confidence: {}.",
                outcome.intervals
            )
        });
        let judgement = Judgement {
            measured,
            intervals: outcome.intervals.clone(),
            closeness,
            verdict: Verdict::new(claim, decision),
            cases: outcomes
                .iter()
                .map(|outcome| outcome.text.clone())
                .collect(),
            ..untested(&case.requirement(), false)
        };
        match judgement.verdict {
            Verdict::NotTestable | Verdict::Undecided | Verdict::Skipped => judgement,
            Verdict::Reproduced | Verdict::Met | Verdict::TooClose => Judgement {
                causes: Vec::new(),
                ..judgement
            },
            Verdict::NotReproduced | Verdict::Failed => {
                let causes = claim.cause.iter().cloned().chain(case.evidence()).collect();
                Judgement {
                    causes,
                    ..judgement
                }
            }
        }
    }
}
