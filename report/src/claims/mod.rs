//! A verdict on each of an experiment's claims and expectations.

mod case;
mod condition;
mod figure;
mod scale;
mod wording;

use std::collections::HashMap;

use netlr_plan::{Claim, Term, Test};

use crate::point::{Point, point_key};
use crate::{Manifest, figures};
use case::{Case, CaseVerdict};
use condition::Decision;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    Reproduced,
    NotReproduced,
    /// The figures' intervals allow both answers.
    TooClose,
    NotTestable,
    Met,
    Failed,
    /// An expectation's figures are missing, or cannot tell.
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

    /// An expectation decides the exit status, so it goes by its figures even when they are close.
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

pub(crate) struct Judgement {
    pub says: String,
    pub scope: String,
    pub verdict: Verdict,
    /// The test, in words.
    pub test: String,
    /// Of the case that is furthest from holding.
    pub measured: String,
    /// The 95% intervals of those figures.
    pub intervals: String,
    /// A sentence that says so, if chance could have decided the verdict.
    pub closeness: Option<String>,
    /// What each case measured.
    pub cases: Vec<String>,
    /// Why it did not hold, or what testing it needs.
    pub causes: Vec<String>,
    /// A trial that it rests on is missing or invalid.
    pub lacks_a_trial: bool,
    /// The declared figure that shows it, by its place.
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
    let bench = Bench { manifest, points };
    manifest
        .experiment
        .claims
        .iter()
        .map(|claim| bench.judge(claim))
        .collect()
}

/// As in `3 reproduced, 1 not reproduced`.
pub(crate) fn tally<'a>(
    judgements: impl Iterator<Item = &'a Judgement> + Clone,
    kinds: &[Verdict],
) -> String {
    let count = |verdict: Verdict| {
        (
            judgements
                .clone()
                .filter(|one| one.verdict == verdict)
                .count(),
            verdict.name(),
        )
    };
    let counts = kinds
        .iter()
        .copied()
        .map(count)
        .filter(|(count, _)| *count > 0);
    counts
        .map(|(count, name)| format!("{count} {name}"))
        .collect::<Vec<_>>()
        .join(", ")
}

struct Bench<'a> {
    manifest: &'a Manifest,
    /// By [`point_key`].
    points: HashMap<String, &'a Point<'a>>,
}

impl<'a> Bench<'a> {
    /// No claim rests on a part of the repeats, or on a figure that shows the harness.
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

    /// The swept keys, by their places, in which the claim's cases differ.
    fn telling_keys(&self, claim: &Claim) -> Vec<usize> {
        let experiment = &self.manifest.experiment;
        let swept = |case: &Vec<Term>| Some(&experiment.trials.get(case.first()?.trial)?.swept);
        let all: Vec<_> = claim.cases.iter().filter_map(swept).collect();
        (0..experiment.swept.len())
            .filter(|axis| all.iter().any(|one| one.get(*axis) != all[0].get(*axis)))
            .collect()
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
            figure: figures::showing(experiment, claim),
        };
        if let Test::Needs(what) = &claim.test {
            return untested(what, false);
        }
        let telling_keys = &self.telling_keys(claim);
        let term = |term: &Term| {
            Ok((
                self.point(term.trial)?,
                term.over.map(|over| self.point(over)).transpose()?,
            ))
        };
        let case = |terms: &Vec<Term>| {
            let terms = terms.iter().map(term).collect::<Result<_, String>>()?;
            Ok(Case {
                manifest: self.manifest,
                claim,
                telling_keys,
                terms,
            })
        };
        let cases: Vec<Case<'_>> = match claim.cases.iter().map(case).collect::<Result<_, String>>()
        {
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
            all if holding == all => {
                format!("all {all} cases hold; the closest is {}", outcome.text)
            }
            all => format!(
                "{holding} of {all} cases hold; the worst is {}",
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
            ..untested(&case.lack(), false)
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
