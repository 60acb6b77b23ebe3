//! A verdict on each of an experiment's claims and expectations.

mod case;

use netlr_plan::{Claim, Experiment, Term, Test};

use crate::figures;
use crate::point::Point;
use case::{Case, Outcome};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    Reproduced,
    NotReproduced,
    NotTestable,
    Met,
    Failed,
    /// An expectation's figures are missing, or cannot tell.
    Undecided,
    /// The command line has ruled an expectation out.
    Skipped,
}

impl Verdict {
    pub const OF_CLAIMS: [Verdict; 3] = [Verdict::Reproduced, Verdict::NotReproduced, Verdict::NotTestable];
    pub const OF_EXPECTATIONS: [Verdict; 4] =
        [Verdict::Met, Verdict::Failed, Verdict::Undecided, Verdict::Skipped];

    /// `holds` is None if the figures cannot tell.
    fn new(claim: &Claim, holds: Option<bool>) -> Self {
        match (claim.is_expected, holds) {
            (false, Some(true)) => Verdict::Reproduced,
            (false, Some(false)) => Verdict::NotReproduced,
            (false, None) => Verdict::NotTestable,
            (true, Some(true)) => Verdict::Met,
            (true, Some(false)) => Verdict::Failed,
            (true, None) if matches!(claim.test, Test::Needs(_)) => Verdict::Skipped,
            (true, None) => Verdict::Undecided,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Verdict::Reproduced => "reproduced",
            Verdict::NotReproduced => "not reproduced",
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
        if self.scope.is_empty() { self.says.clone() } else { format!("{} [{}]", self.says, self.scope) }
    }
}

pub(crate) fn judge(experiment: &Experiment, points: &[Point<'_>]) -> Vec<Judgement> {
    let bench = Bench { experiment, points };
    experiment.claims.iter().map(|claim| bench.judge(claim)).collect()
}

/// As in `3 reproduced, 1 not reproduced`.
pub(crate) fn tally<'a>(
    judgements: impl Iterator<Item = &'a Judgement> + Clone,
    kinds: &[Verdict],
) -> String {
    let count =
        |verdict: Verdict| (judgements.clone().filter(|one| one.verdict == verdict).count(), verdict.name());
    let counts = kinds.iter().copied().map(count).filter(|(count, _)| *count > 0);
    counts.map(|(count, name)| format!("{count} {name}")).collect::<Vec<_>>().join(", ")
}

struct Bench<'a> {
    experiment: &'a Experiment,
    points: &'a [Point<'a>],
}

impl<'a> Bench<'a> {
    /// No claim rests on a part of the repeats, or on a figure that shows the harness.
    fn point(&self, trial: usize) -> Result<&'a Point<'a>, String> {
        let planned = self.experiment.trials.get(trial).ok_or("a trial that the manifest lacks")?;
        match self.points.iter().find(|point| point.swept() == planned.swept) {
            Some(point) if !point.valid() => Err(format!("a valid run of {}", planned.id)),
            Some(point) if point.repeats.len() >= planned.settings.repeats as usize => Ok(point),
            _ => Err(format!("a finished run of {}", planned.id)),
        }
    }

    fn case(&self, claim: &'a Claim, terms: &[Term]) -> Result<Case<'a>, String> {
        let term =
            |term: &Term| Ok((self.point(term.trial)?, term.over.map(|over| self.point(over)).transpose()?));
        Ok(Case {
            experiment: self.experiment,
            claim,
            terms: terms.iter().map(term).collect::<Result<_, String>>()?,
        })
    }

    fn judge(&self, claim: &'a Claim) -> Judgement {
        let untested = |needs: &str, lacks_a_trial: bool| Judgement {
            says: claim.says.clone(),
            scope: claim.scope.clone(),
            verdict: Verdict::new(claim, None),
            test: case::describe(claim, self.experiment),
            measured: String::new(),
            cases: Vec::new(),
            causes: vec![format!("It needs {needs}.")],
            lacks_a_trial,
            figure: figures::showing(self.experiment, claim),
        };
        if let Test::Needs(what) = &claim.test {
            return untested(what, false);
        }
        let cases =
            match claim.cases.iter().map(|terms| self.case(claim, terms)).collect::<Result<Vec<_>, _>>() {
                Ok(cases) => cases,
                Err(needs) => return untested(&needs, true),
            };
        let outcomes: Vec<Outcome> = cases.iter().map(Case::test).collect();
        // A failure counts before a case that cannot be decided, and that before a success.
        let rank = |outcome: &Outcome| outcome.holds.map_or(1, |holds| 2 * u8::from(holds));
        let worst = cases
            .iter()
            .zip(&outcomes)
            .min_by(|(_, a), (_, b)| rank(a).cmp(&rank(b)).then(a.slack.total_cmp(&b.slack)));
        let Some((case, outcome)) = worst else { return untested("a trial", true) };
        let holding = outcomes.iter().filter(|outcome| outcome.holds == Some(true)).count();
        let measured = match outcomes.len() {
            1 => outcome.text.clone(),
            all if holding == all => format!("all {all} cases hold; the closest is {}", outcome.text),
            all => format!("{holding} of {all} cases hold; the worst is {}", outcome.text),
        };
        let judgement = Judgement {
            measured,
            verdict: Verdict::new(claim, outcome.holds),
            cases: outcomes.iter().map(|outcome| outcome.text.clone()).collect(),
            ..untested(&case.lack(), false)
        };
        match outcome.holds {
            None => judgement,
            Some(true) => Judgement { causes: Vec::new(), ..judgement },
            Some(false) => {
                let causes = claim.cause.iter().cloned().chain(case.evidence()).collect();
                Judgement { causes, ..judgement }
            }
        }
    }
}
