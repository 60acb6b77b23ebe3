//! The top of a page: the outcome, the verdicts, and each figure with its claims.

use maud::{Markup, html};

use super::elements::{figure, table};
use crate::checks::{self, Check};
use crate::claims::{Judgement, Verdict};
use crate::{Comparison, Digest, Headline, Rating, cells};

/// Warnings beyond this number are collapsed.
const MOST_WARNINGS: usize = 5;
/// Problems beyond this number are collapsed.
const MOST_PROBLEMS: usize = 10;
/// A collapsed list has at most this many lines, so that the page of a large sweep stays small.
const MOST_FOLDED: usize = 200;

/// Renders the start of a list, and a line that counts the rest.
fn folded<'a>(lines: impl Iterator<Item = &'a String>, item: impl Fn(&str) -> Markup) -> Markup {
    let lines: Vec<&String> = lines.collect();
    html! {
        @for line in lines.iter().take(MOST_FOLDED) { (item(line)) }
        @if lines.len() > MOST_FOLDED { (item(&format!("and {} more", lines.len() - MOST_FOLDED))) }
    }
}

fn list<'a>(lines: impl Iterator<Item = &'a String>) -> Markup {
    html! { ul { (folded(lines, |line| html! { li { (line) } })) } }
}

pub(super) fn outcome(checks: &[Check], judgements: &[&Judgement]) -> Markup {
    let headline = Headline::new(checks, judgements);
    let class = match headline.rating {
        Rating::Passed => "yes",
        Rating::Finished | Rating::NoUsableResult | Rating::Inconclusive => "open",
        Rating::Failed => "no",
    };
    let problems = checks::problems(checks);
    let (first, rest) = problems.split_at(problems.len().min(MOST_PROBLEMS));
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
            details open[lines.len() <= MOST_PROBLEMS] { summary { (heading) } (list(lines.iter())) }
        }
        details { summary { "All figures" } (table(&comparison.cells(true))) }
    }
}

pub(super) fn warnings(digest: &Digest) -> Markup {
    let all = digest.warnings_and_notes();
    let (first, rest) = all.split_at(all.len().min(MOST_WARNINGS));
    let warning = |text: &str| html! { div.warning { (text) } };
    html! {
        @for text in first { (warning(text)) }
        @if !rest.is_empty() { details { summary { (rest.len()) " more warnings" } (folded(rest.iter(), warning)) } }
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

/// Renders the claims that the declared figure with this index illustrates or, with `None`, those
/// that have no figure.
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
                        @for cause in one.closeness.iter().chain(stated) { div.quiet { (cause) } }
                        @if one.cases.len() > 1 || !counters.is_empty() {
                            details.quiet {
                                summary { "Details" }
                                (list(one.cases.iter().chain(counters)))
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
