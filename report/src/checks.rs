//! What decides a run's outcome. The exit status, the report's opening and JUnit all come from these.

use netlr_checker::Verdict;
use netlr_checker::file::Names;
use serde::{Deserialize, Serialize};

use crate::claims::{self, Judgement};
use crate::{Results, TrialRecord};

/// A finding stands, whatever else went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Passed,
    /// The testbed failed, or a verdict is unknown.
    Inconclusive,
    Failed,
}

/// The gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Finding {
    Violation,
    NewViolation,
    NoRecovery,
    FailedExpectation,
    Regression,
    BrokenTestbed,
    BrokenTrial,
    MissingExperiment,
    MissingTrial,
    UnknownVerdict,
    UndecidedExpectation,
    UndecidedClaim,
    Uncompared,
    InvalidTrial,
    SkippedExpectation,
    SoundTrial,
    MetExpectation,
    NoRegression,
}

impl Finding {
    pub fn outcome(self) -> Outcome {
        match self {
            _ if self <= Finding::Regression => Outcome::Failed,
            _ if self <= Finding::Uncompared => Outcome::Inconclusive,
            _ => Outcome::Passed,
        }
    }

    /// Neither a pass nor a reason to fail.
    pub fn is_skipped(self) -> bool {
        matches!(self, Finding::InvalidTrial | Finding::SkippedExpectation)
    }

    /// `{s}` stands for a plural's ending.
    fn pattern(self) -> &'static str {
        match self {
            Finding::Violation => "violation{s}",
            Finding::NewViolation => "new violation{s}",
            Finding::NoRecovery => "failure{s} to recover",
            Finding::FailedExpectation => "failed expectation{s}",
            Finding::Regression => "regression{s}",
            Finding::BrokenTestbed => "testbed failure{s}",
            Finding::BrokenTrial => "broken trial{s}",
            Finding::MissingExperiment => "missing experiment{s}",
            Finding::MissingTrial => "missing trial{s}",
            Finding::UnknownVerdict => "unknown verdict{s}",
            Finding::UndecidedExpectation => "undecided expectation{s}",
            Finding::UndecidedClaim => "undecided claim{s}",
            Finding::Uncompared => "undecided comparison{s}",
            Finding::InvalidTrial => "invalid trial{s}",
            Finding::SkippedExpectation => "skipped expectation{s}",
            Finding::SoundTrial => "sound trial{s}",
            Finding::MetExpectation => "expectation{s} met",
            Finding::NoRegression => "point{s} with no regression",
        }
    }

    pub fn name(self) -> String {
        self.pattern().replace("{s}", "")
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Check {
    pub experiment: String,
    /// The same from night to night, so that a CI server can follow it.
    pub name: String,
    pub finding: Finding,
    pub detail: String,
}

impl Check {
    pub fn new(
        experiment: &str,
        name: impl Into<String>,
        finding: Finding,
        detail: impl Into<String>,
    ) -> Self {
        Self { experiment: experiment.into(), name: name.into(), finding, detail: detail.into() }
    }
}

pub(crate) fn outcome<'a>(checks: impl IntoIterator<Item = &'a Check>) -> Outcome {
    checks.into_iter().map(|check| check.finding.outcome()).max().unwrap_or(Outcome::Inconclusive)
}

/// Those that did not pass, the gravest first.
pub(crate) fn problems(checks: &[Check]) -> Vec<&Check> {
    let mut found: Vec<&Check> =
        checks.iter().filter(|check| check.finding.outcome() != Outcome::Passed).collect();
    found.sort_by_key(|check| check.finding);
    found
}

/// As in `Failed: 1 violation, 20 sound trials.`
pub(crate) fn headline(checks: &[Check]) -> String {
    let mut findings: Vec<Finding> = checks.iter().map(|check| check.finding).collect();
    findings.sort();
    let count = |alike: &[Finding]| {
        format!(
            "{} {}",
            alike.len(),
            alike[0].pattern().replace("{s}", if alike.len() == 1 { "" } else { "s" })
        )
    };
    format!(
        "{:?}: {}.",
        outcome(checks),
        findings.chunk_by(|a, b| a == b).map(count).collect::<Vec<_>>().join(", ")
    )
}

pub(crate) fn of_trial(record: &TrialRecord) -> (Finding, String) {
    match (&record.verdict, record.measurement.recovery.stall(), &record.invalid) {
        (Some(Verdict::Violation(found)), ..) => (
            Finding::Violation,
            format!("{}: {}", record.violation_title(), found.explain(&Names::default())),
        ),
        (_, Some(stall), None) => (Finding::NoRecovery, stall),
        // What the harness lost is not the protocol's failure to recover.
        (_, Some(stall), Some(reason)) => (Finding::UnknownVerdict, format!("{stall}, but {reason}")),
        (Some(Verdict::Unknown(reason)), ..) => (Finding::UnknownVerdict, reason.clone()),
        (.., Some(reason)) => (Finding::InvalidTrial, reason.clone()),
        _ => (Finding::SoundTrial, String::new()),
    }
}

/// One for each planned trial, in the order of the plan.
pub(crate) fn of_trials(results: &Results) -> Vec<Check> {
    let experiment = &results.manifest.experiment;
    let (mut records, mut failures) = (results.trials.iter().peekable(), results.failures.iter().peekable());
    let mut checks = Vec::new();
    for trial in &experiment.trials {
        let (finding, detail) = if let Some(record) = records.next_if(|record| record.trial.id == trial.id) {
            of_trial(record)
        } else if let Some((_, cause)) = failures.next_if(|(id, _)| *id == trial.id) {
            (Finding::BrokenTrial, cause.clone())
        } else {
            (Finding::MissingTrial, "the run ended before this trial; go on with --resume".into())
        };
        let variant = experiment.variant(&trial.swept);
        let name = format!("trial {}{}{variant}", trial.id, if variant.is_empty() { "" } else { ", " });
        checks.push(Check::new(&experiment.name, name, finding, detail));
    }
    checks
}

/// A paper's claim that does not hold is a result, and fails nothing.
pub(crate) fn of_judgement(experiment: &str, one: &Judgement) -> Option<Check> {
    let finding = match one.verdict {
        claims::Verdict::Met => Finding::MetExpectation,
        claims::Verdict::Failed => Finding::FailedExpectation,
        claims::Verdict::Undecided => Finding::UndecidedExpectation,
        claims::Verdict::Skipped => Finding::SkippedExpectation,
        _ if one.lacks_a_trial => Finding::UndecidedClaim,
        _ => return None,
    };
    let measured =
        (!one.measured.is_empty()).then(|| format!("Wanted: {}. Measured: {}.", one.test, one.measured));
    let detail = measured.into_iter().chain(one.causes.iter().cloned()).collect::<Vec<_>>().join("\n");
    Some(Check::new(experiment, one.title(), finding, detail))
}
