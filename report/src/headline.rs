//! A run's last line, which also opens its report and its summary.

use std::fmt;

use crate::checks::{self, Check, Outcome};
use crate::claims::{self, Judgement, Verdict};

/// The headline's first words. The last three variants all have the exit status 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rating {
    Failed,
    Inconclusive,
    NoUsableResult,
    /// Nothing failed, but something needs a second look.
    Finished,
    Passed,
}

impl Rating {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Rating::Failed => "Failed",
            Rating::Inconclusive => "Inconclusive",
            Rating::NoUsableResult => "No usable result",
            Rating::Finished => "Finished",
            Rating::Passed => "Passed",
        }
    }
}

pub struct Headline {
    pub rating: Rating,
    details: String,
}

impl Headline {
    pub(crate) fn new(checks: &[Check], judgements: &[&Judgement]) -> Self {
        let mut findings: Vec<_> = checks.iter().map(|check| check.finding).collect();
        findings.sort();
        let mut counts: Vec<String> = findings
            .chunk_by(|a, b| a == b)
            .map(|alike| alike[0].counted(alike.len()))
            .collect();
        match checks.iter().map(|check| check.retries.len()).sum() {
            0 => {}
            1 => counts.push("1 retry".into()),
            retries => counts.push(format!("{retries} retries")),
        }
        let mut details = counts.join(", ") + ".";

        let has_usable_trial = findings.iter().any(|finding| finding.is_usable_trial());
        let first_unusable = checks
            .iter()
            .find(|check| check.finding.is_unusable_trial());
        let is_unreproduced_claim = |judgement: &&Judgement| {
            Verdict::OF_CLAIMS.contains(&judgement.verdict)
                && judgement.verdict != Verdict::Reproduced
        };
        let needs_attention = findings.iter().any(|finding| finding.needs_attention())
            || judgements.iter().any(is_unreproduced_claim);
        let rating = match (checks::outcome(checks), first_unusable) {
            (Outcome::Failed, _) => Rating::Failed,
            (Outcome::Inconclusive, _) => Rating::Inconclusive,
            (Outcome::Passed, Some(first)) if !has_usable_trial => {
                details += &format!(" The cause in {}: {}.", first.name, first.detail);
                Rating::NoUsableResult
            }
            (Outcome::Passed, _) if needs_attention => Rating::Finished,
            (Outcome::Passed, _) => Rating::Passed,
        };
        let claims = claims::tally(judgements.iter().copied(), &Verdict::OF_CLAIMS);
        if !claims.is_empty() {
            details += &format!(" Claims: {claims}.");
        }
        Self { rating, details }
    }
}

/// Formats the headline, as in `Failed: 1 violation, 20 sound trials.`
impl fmt::Display for Headline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}: {}",
            self.rating.name(),
            crate::escape::printable(&self.details)
        )
    }
}
