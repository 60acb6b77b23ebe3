//! What a page opens with: the outcome, the verdicts, and each figure with its claims.

use maud::{Markup, html};

use super::{figure, table};
use crate::checks::{self, Check, Outcome};
use crate::claims::{Judgement, Verdict};
use crate::{Comparison, Digest, text};

/// More warnings than this are folded away.
const MOST_WARNINGS: usize = 5;
const MOST_PROBLEMS: usize = 10;

pub(super) fn outcome(checks: &[Check], tally: &str) -> Markup {
    let class = match checks::outcome(checks) {
        Outcome::Passed => "yes",
        Outcome::Inconclusive => "open",
        Outcome::Failed => "no",
    };
    let problems = checks::problems(checks);
    let (first, rest) = problems.split_at(problems.len().min(MOST_PROBLEMS));
    html! {
        p #answer .(class) { (checks::headline(checks)) @if !tally.is_empty() { br; "Claims: " (tally) "." } }
        (table(&text::problem_cells(first)))
        @if !rest.is_empty() { details { summary { (rest.len()) " more" } (table(&text::problem_cells(rest))) } }
    }
}

pub(super) fn comparison(comparison: &Comparison) -> Markup {
    html! {
        h2 { "Against the baseline" }
        p.quiet { (comparison.title()) }
        (table(&comparison.cells(false)))
        p.quiet { (comparison.method()) }
        @for (heading, lines) in comparison.lists() {
            details open[lines.len() <= MOST_PROBLEMS] { summary { (heading) } ul { @for line in lines { li { (line) } } } }
        }
        details { summary { "All figures" } (table(&comparison.cells(true))) }
    }
}

pub(super) fn warnings(digest: &Digest) -> Markup {
    let (first, rest) = digest.warnings.split_at(digest.warnings.len().min(MOST_WARNINGS));
    html! {
        @for warning in first { div.warning { (warning) } }
        @if !rest.is_empty() {
            details { summary { (rest.len()) " more warnings" } @for warning in rest { div.warning { (warning) } } }
        }
    }
}

fn badge(verdict: Verdict) -> Markup {
    let class = match verdict {
        Verdict::Reproduced | Verdict::Met => "yes",
        Verdict::NotReproduced | Verdict::Failed => "no",
        Verdict::NotTestable | Verdict::Undecided | Verdict::Skipped => "open",
    };
    html! { span.verdict.(class) { (verdict.name()) } }
}

/// One claim of the file, with its verdict for each scope.
fn groups(judgements: &[Judgement]) -> impl Iterator<Item = &[Judgement]> {
    judgements.chunk_by(|a, b| a.says == b.says && a.test == b.test)
}

/// A line for each claim.
pub(super) fn verdicts(digest: &Digest) -> Markup {
    html! {
        @for group in groups(&digest.judgements) {
            @let kinds = netlr_plan::group_by(group, |one| one.verdict.name().into());
            @for (_, alike) in &kinds {
                div.claim {
                    (badge(alike[0].verdict))
                    div {
                        (group[0].says) " "
                        span.quiet { (alike.iter().map(|one| one.scope.as_str()).collect::<Vec<_>>().join("; ")) }
                    }
                }
            }
        }
    }
}

fn claims(digest: &Digest, figure: Option<usize>) -> Markup {
    html! {
        @for group in groups(&digest.judgements).filter(|group| group.iter().any(|one| one.figure == figure)) {
            p.says { (group[0].says) @if !group[0].test.is_empty() { " " span.quiet { "Test: " (group[0].test) "." } } }
            @for one in group.iter().filter(|one| one.figure == figure) {
                @let (stated, counters) = one.causes.split_at(one.causes.len().min(1));
                div.claim {
                    (badge(one.verdict))
                    div {
                        @if !one.scope.is_empty() { b { (one.scope) ": " } }
                        (one.measured)
                        @for cause in stated { div.quiet { (cause) } }
                        @if one.cases.len() > 1 || !counters.is_empty() {
                            details.quiet {
                                summary { "Details" }
                                ul { @for line in one.cases.iter().chain(counters) { li { (line) } } }
                            }
                        }
                    }
                }
            }
        }
    }
}

/// `folder` leads from the page to the experiment's.
pub(super) fn declared(digest: &Digest, folder: &str) -> Markup {
    html! {
        @for (place, one) in digest.figures.iter().enumerate() {
            section.declared {
                (figure(&one.figure, folder))
                div {
                    (claims(digest, Some(place)))
                    details open[digest.judgements.iter().all(|one| one.figure != Some(place)) && one.cells.len() < 14] {
                        summary { "Data" }
                        (table(&one.cells))
                        @if one.cells.iter().any(|row| row[2].ends_with('°')) { p.quiet { "° invalid, or a lower bound" } }
                    }
                }
            }
        }
        (claims(digest, None))
    }
}
