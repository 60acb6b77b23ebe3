//! The checks that decide a run's outcome. The exit status, the top of the report and the JUnit
//! file all come from them.

use netlr_checker::Verdict;
use netlr_checker::file::Names;
use netlr_loadgen::Outage;
use netlr_plan::{Experiment, Trial, Unit};
use serde::{Deserialize, Serialize};

use crate::claims::{self, Judgement};
use crate::estimate::Caveat;
use crate::format::rounded;
use crate::{Manifest, TrialRecord, loss};

/// The result of a run or a comparison. The greatest outcome of any check wins, so a failure is
/// reported even if other checks were inconclusive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Passed,
    /// The testbed failed, or a verdict is unknown.
    Inconclusive,
    Failed,
}

/// The result of one check. The variants are ordered from the most severe to the least, and the
/// methods below rely on that order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Finding {
    Violation,
    NewViolation,
    Crash,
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
    EmptyTrial,
    NoRateFound,
    UnfitProgram,
    SkippedExpectation,
    BoundsCompared,
    UnrecoveredTrial,
    LossyTrial,
    CloseExpectation,
    SaturatedTrial,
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

    /// Whether the finding counts as skipped: it is neither a pass nor a reason to fail.
    pub fn is_skipped(self) -> bool {
        (Finding::InvalidTrial..=Finding::BoundsCompared).contains(&self)
    }

    /// Whether a reader should look at the finding before trusting the run. Saturation does not
    /// count, because overload is often the experiment's aim.
    pub fn needs_attention(self) -> bool {
        self < Finding::SaturatedTrial
    }

    /// Whether the finding is a trial that ran, but whose measurements cannot be used.
    pub fn is_unusable_trial(self) -> bool {
        (Finding::InvalidTrial..=Finding::NoRateFound).contains(&self)
    }

    /// Whether the finding is a trial whose measurements describe the system, however badly the
    /// system performed.
    pub fn is_usable_trial(self) -> bool {
        use Finding::{LossyTrial, SaturatedTrial, SoundTrial, UnrecoveredTrial};
        matches!(
            self,
            UnrecoveredTrial | LossyTrial | SaturatedTrial | SoundTrial
        )
    }

    /// Returns the finding's name, in which `{s}` marks the place of a plural's ending.
    fn pattern(self) -> &'static str {
        match self {
            Finding::Violation => "violation{s}",
            Finding::NewViolation => "new violation{s}",
            Finding::Crash => "crashed trial{s}",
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
            Finding::EmptyTrial => "trial{s} that served nothing",
            Finding::NoRateFound => "trial{s} that found no rate",
            Finding::UnfitProgram => "program{s} that cannot work on a Tofino",
            Finding::BoundsCompared => "point{s} with only a lower bound to compare with",
            Finding::UnrecoveredTrial => "trial{s} that ended in an outage",
            Finding::LossyTrial => "lossy trial{s}",
            Finding::CloseExpectation => "expectation{s} narrowly met",
            Finding::SaturatedTrial => "saturated trial{s}",
            Finding::SoundTrial => "sound trial{s}",
            Finding::MetExpectation => "expectation{s} met",
            Finding::NoRegression => "point{s} with no regression",
        }
    }

    pub fn name(self) -> String {
        self.pattern().replace("{s}", "")
    }

    /// Returns the name with a count, as in `2 sound trials`.
    pub fn counted(self, count: usize) -> String {
        let ending = if count == 1 { "" } else { "s" };
        format!("{count} {}", self.pattern().replace("{s}", ending))
    }
}

/// One thing that was checked, such as a trial or an expectation. Each is a JUnit test case.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Check {
    pub experiment: String,
    /// The name stays the same from run to run, so that a CI server can track the check.
    pub name: String,
    pub finding: Finding,
    pub detail: String,
    /// For a trial, the testbed failure that caused each retry.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub retries: Vec<String>,
}

impl Check {
    pub fn new(
        experiment: &str,
        name: impl Into<String>,
        finding: Finding,
        detail: impl Into<String>,
    ) -> Self {
        Self {
            experiment: experiment.into(),
            name: name.into(),
            finding,
            detail: detail.into(),
            retries: Vec::new(),
        }
    }
}

/// Returns the worst outcome of the checks. With no checks, the outcome is inconclusive.
pub(crate) fn outcome<'a>(checks: impl IntoIterator<Item = &'a Check>) -> Outcome {
    checks
        .into_iter()
        .map(|check| check.finding.outcome())
        .max()
        .unwrap_or(Outcome::Inconclusive)
}

/// Returns the checks that did not pass, the most severe first.
pub(crate) fn problems(checks: &[Check]) -> Vec<&Check> {
    let mut found: Vec<&Check> = checks
        .iter()
        .filter(|check| check.finding.outcome() != Outcome::Passed)
        .collect();
    found.sort_by_key(|check| check.finding);
    found
}

/// Returns the finding of a trial that has a record, and the text that explains it.
pub(crate) fn of_trial(record: &TrialRecord) -> (Finding, String) {
    if let Some(Verdict::Violation(violation)) = &record.verdict {
        let proof = violation.explain(&Names::default());
        return (
            Finding::Violation,
            format!("{}: {proof}", record.violation_title()),
        );
    }
    if let Some(stall) = record.measurement.recovery.stall() {
        return match &record.invalid {
            None => (Finding::NoRecovery, stall),
            // The harness itself may have caused the stall, so the protocol is not blamed for it.
            Some(reason) => (Finding::UnknownVerdict, format!("{stall}, but {reason}")),
        };
    }
    if let Some(Verdict::Unknown(reason)) = &record.verdict {
        return (Finding::UnknownVerdict, reason.clone());
    }
    match &record.invalid {
        Some(reason) => (Finding::InvalidTrial, reason.clone()),
        None => of_measurements(record),
    }
}

/// Classifies a valid trial by its measurements. None of these findings fails a run, because only
/// an expectation can say how much performance is too little.
fn of_measurements(record: &TrialRecord) -> (Finding, String) {
    let measurement = &record.measurement;
    let cause = loss::chief_cause(std::slice::from_ref(record));
    let lost = rounded(record.lost_share(), Unit::Ratio);
    let losses =
        cause.map(|cause| format!("it lost {lost} of its operations, chiefly because {cause}"));
    if measurement.ok() == 0 {
        return (
            Finding::EmptyTrial,
            cause.unwrap_or("no operation was due in the window").into(),
        );
    }
    if let Some(why) = record.search_failure() {
        let lowest = losses
            .filter(|_| why == Caveat::NoRateHolds)
            .map(|losses| format!("at the lowest rate {losses}"));
        return (Finding::NoRateFound, lowest.unwrap_or(why.reason().into()));
    }
    let is_lossy = match record.outage() {
        Some(Outage::Lasting(_)) => return (Finding::UnrecoveredTrial, losses.unwrap_or_default()),
        // Losses during an outage are what a fault trial measures, so they are expected.
        Some(Outage::Ended(_)) if !measurement.is_lossy_before_faults(&record.trial.settings) => {
            false
        }
        _ => !measurement.nearly_all_succeeded(),
    };
    if is_lossy {
        let is_overload = cause.is_some_and(loss::is_overload) && record.probes.is_empty();
        let finding = if is_overload {
            Finding::SaturatedTrial
        } else {
            Finding::LossyTrial
        };
        (finding, losses.unwrap_or_default())
    } else if record.saturated() && record.offered_rps.is_some() && measurement.queue_is_growing() {
        (Finding::SaturatedTrial, "a queue was growing".into())
    } else {
        (Finding::SoundTrial, String::new())
    }
}

/// Returns a planned trial's check. A search that found a violation has a record even if a later
/// probe crashed or the testbed failed.
pub(crate) fn of_planned(
    experiment: &Experiment,
    trial: &Trial,
    record: Option<&TrialRecord>,
    crash: Option<&str>,
    failure: Option<&str>,
) -> Check {
    let (finding, mut detail) = match (record, crash, failure) {
        (Some(record), ..) => of_trial(record),
        (None, Some(crash), _) => (Finding::Crash, crash.into()),
        (None, None, Some(failure)) => (Finding::BrokenTrial, failure.into()),
        (None, None, None) => (
            Finding::MissingTrial,
            "the run ended before this trial; go on with --resume".into(),
        ),
    };
    if record.is_some()
        && let Some(error) = crash.or(failure)
    {
        detail += &format!("\nA later probe failed: {error}");
    }
    let variant = experiment.variant(&trial.swept);
    let separator = if variant.is_empty() { "" } else { ", " };
    let name = format!("trial {}{separator}{variant}", trial.id);
    let retries = record
        .map(|record| record.broken_attempts.clone())
        .unwrap_or_default();
    Check {
        retries,
        ..Check::new(&experiment.name, name, finding, detail)
    }
}

/// Returns a check for each program that cannot work on a Tofino.
pub(crate) fn of_programs(manifest: &Manifest) -> impl Iterator<Item = Check> {
    manifest.programs.iter().filter_map(|program| {
        let name = format!("program {}", program.name);
        Some(Check::new(
            &manifest.experiment.name,
            name,
            Finding::UnfitProgram,
            program.tofino_warning()?,
        ))
    })
}

/// Returns the check for an expectation, or for a claim that lacks a trial. Other claims have no
/// check: a paper's claim that does not hold is a result, and does not fail the run.
pub(crate) fn of_judgement(experiment: &str, judgement: &Judgement) -> Option<Check> {
    let finding = match judgement.verdict {
        claims::Verdict::Met if judgement.closeness.is_some() => Finding::CloseExpectation,
        claims::Verdict::Met => Finding::MetExpectation,
        claims::Verdict::Failed => Finding::FailedExpectation,
        claims::Verdict::Undecided => Finding::UndecidedExpectation,
        claims::Verdict::Skipped => Finding::SkippedExpectation,
        _ if judgement.lacks_a_trial => Finding::UndecidedClaim,
        _ => return None,
    };
    let mut lines = Vec::new();
    if !judgement.measured.is_empty() {
        lines.push(format!(
            "Wanted: {}. Measured: {}.",
            judgement.test, judgement.measured
        ));
    }
    lines.extend(judgement.closeness.clone());
    lines.extend(judgement.causes.iter().cloned());
    let detail = lines.join("\n");
    Some(Check::new(experiment, judgement.title(), finding, detail))
}
