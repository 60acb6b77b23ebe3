//! The top of a page: the outcome, the verdicts, and each figure with its claims.

use maud::{Markup, html};

use super::elements::{figure, table};
use crate::checks::{self, Check};
use crate::claims::{Judgement, Verdict};
use crate::{Comparison, Digest, Headline, Rating, cells};

/// Warnings beyond this number are collapsed.
const MAX_WARNINGS: usize = 5;
/// Problems beyond this number are collapsed.
const MAX_PROBLEMS: usize = 10;
/// A collapsed list has at most this many lines, so that the page of a large sweep stays small.
const MAX_COLLAPSED_LINES: usize = 200;

/// Renders the start of a list, and a line that counts the rest.
fn truncated<'a>(lines: impl Iterator<Item = &'a String>, item: impl Fn(&str) -> Markup) -> Markup {
    let lines: Vec<&String> = lines.collect();
    html! {
        @for line in lines.iter().take(MAX_COLLAPSED_LINES) { (item(line)) }
        @if lines.len() > MAX_COLLAPSED_LINES { (item(&format!("and {} more", lines.len() - MAX_COLLAPSED_LINES))) }
    }
}

fn list<'a>(lines: impl Iterator<Item = &'a String>) -> Markup {
    html! { ul { (truncated(lines, |line| html! { li { (line) } })) } }
}

pub(super) fn outcome(checks: &[Check], judgements: &[&Judgement]) -> Markup {
    let headline = Headline::new(checks, judgements);
    let class = match headline.rating {
        Rating::Passed => "yes",
        Rating::Finished | Rating::NoUsableResult | Rating::Inconclusive => "open",
        Rating::Failed => "no",
    };
    let problems = checks::problems(checks);
    let (first, rest) = problems.split_at(problems.len().min(MAX_PROBLEMS));
    html! {
        p #answer .(class) { (headline) }
        (table(&cells::problem_cells(first)))
        @if !rest.is_empty() { details { summary { (rest.len()) " more" } (table(&cells::problem_cells(rest))) } }
    }
}

pub(super) fn comparison(comparison: &Comparison) -> Markup {
    html! {
        h2 { "Against the baseline" }
        p.quiet { (comparison.title()) }
        (table(&comparison.cells(false)))
        p.quiet { (comparison.method()) }
        @for (heading, lines) in comparison.lists() {
            details open[lines.len() <= MAX_PROBLEMS] { summary { (heading) } (list(lines.iter())) }
        }
        details { summary { "All figures" } (table(&comparison.cells(true))) }
    }
}

pub(super) fn warnings(digest: &Digest) -> Markup {
    let all = digest.warnings_and_notes();
    let (first, rest) = all.split_at(all.len().min(MAX_WARNINGS));
    let warning = |text: &str| html! { div.warning { (text) } };
    html! {
        @for text in first { (warning(text)) }
        @if !rest.is_empty() { details { summary { (rest.len()) " more warnings" } (truncated(rest.iter(), warning)) } }
    }
}

fn badge(verdict: Verdict) -> Markup {
    let class = match verdict {
        Verdict::Reproduced | Verdict::Met => "yes",
        Verdict::NotReproduced | Verdict::Failed => "no",
        Verdict::TooClose | Verdict::NotTestable | Verdict::Undecided | Verdict::Skipped => "open",
    };
    html! { span.verdict.(class) { (verdict.name()) } }
}

/// Groups the judgements by the claim in the file that they come from. A claim has a judgement for
/// each scope.
fn groups(judgements: &[Judgement]) -> impl Iterator<Item = &[Judgement]> {
    judgements.chunk_by(|a, b| a.says == b.says && a.test == b.test)
}

/// Renders a line for each claim and verdict.
pub(super) fn verdicts(digest: &Digest) -> Markup {
    html! {
        @for group in groups(&digest.judgements) {
            @let kinds = netlr_plan::group_by(group, |judgement| judgement.verdict.name().into());
            @for (_, alike) in &kinds {
                div.claim {
                    (badge(alike[0].verdict))
                    div {
                        (group[0].says) " "
                        span.quiet { (alike.iter().map(|judgement| judgement.scope.as_str()).collect::<Vec<_>>().join("; ")) }
                    }
                }
            }
        }
    }
}

/// Renders the claims that the declared figure with this index illustrates or, with `None`, those
/// that have no figure.
fn claims(digest: &Digest, figure: Option<usize>) -> Markup {
    html! {
        @for group in groups(&digest.judgements).filter(|group| group.iter().any(|judgement| judgement.figure == figure)) {
            p.says { (group[0].says) @if !group[0].test.is_empty() { " " span.quiet { "Test: " (group[0].test) "." } } }
            @for judgement in group.iter().filter(|judgement| judgement.figure == figure) {
                @let (stated, counters) = judgement.causes.split_at(judgement.causes.len().min(1));
                div.claim {
                    (badge(judgement.verdict))
                    div {
                        @if !judgement.scope.is_empty() { b { (judgement.scope) ": " } }
                        (judgement.measured)
                        @for cause in judgement.closeness.iter().chain(stated) { div.quiet { (cause) } }
                        @if judgement.cases.len() > 1 || !counters.is_empty() {
                            details.quiet {
                                summary { "Details" }
                                (list(judgement.cases.iter().chain(counters)))
                            }
                        }
                    }
                }
            }
        }
    }
}

/// Renders the declared figures with their claims. `folder` is the path from the page to the
/// experiment's folder.
pub(super) fn declared(digest: &Digest, folder: &str) -> Markup {
    html! {
        @for (index, declared) in digest.figures.iter().enumerate() {
            section.declared {
                (figure(&declared.figure, folder))
                div {
                    (claims(digest, Some(index)))
                    details open[digest.judgements.iter().all(|judgement| judgement.figure != Some(index)) && declared.cells.len() < 14] {
                        summary { "Data" }
                        (table(&declared.cells))
                        @if declared.cells.iter().any(|row| row[2].ends_with('°')) { p.quiet { "° invalid, or a lower bound" } }
                    }
                }
            }
        }
        (claims(digest, None))
    }
}
