//! `junit.xml`. A failed check is a `failure`, and a broken testbed or an unknown verdict is an
//! `error`.

use maud::{Markup, PreEscaped, html};
use netlr_plan::group_by;

use crate::Run;
use crate::checks::{Check, Outcome};
use crate::escape::printable;
use crate::format::summarise_cause;

/// The suite's name for checks that belong to no experiment.
const WHOLE_RUN: &str = "netlr-bench";
const RETRY: &str = "testbed failure";

/// Renders a check as a test case. Retries go into its output, which every CI server shows, and
/// into Maven's element for a test that ran again.
fn test_case(suite: &str, check: &Check) -> Markup {
    let kind = check.finding.name();
    let message = check.detail.lines().next().unwrap_or_default();
    let outcome = check.finding.outcome();
    let is_plain_pass = outcome == Outcome::Passed && !check.finding.is_skipped();
    let mut output: Vec<String> = check
        .retries
        .iter()
        .map(|cause| format!("Retried after: {cause}"))
        .collect();
    if is_plain_pass && !check.detail.is_empty() {
        output.push(check.detail.clone());
    }
    html! {
        testcase classname=(suite) name=(check.name) {
            @match outcome {
                Outcome::Failed => failure type=(kind) message=(message) { (check.detail) },
                Outcome::Inconclusive => error type=(kind) message=(message) { (check.detail) },
                Outcome::Passed if is_plain_pass => {},
                Outcome::Passed => skipped message={ (kind) ": " (message) } {},
            }
            @for cause in &check.retries {
                @let message = summarise_cause(cause);
                @if outcome == Outcome::Passed {
                    flakyError type=(RETRY) message=(message) { stackTrace { (cause) } }
                } @else {
                    rerunError type=(RETRY) message=(message) { stackTrace { (cause) } }
                }
            }
            @if !output.is_empty() { system-out { (output.join("\n")) } }
        }
        "\n"
    }
}

fn count<'a>(checks: impl IntoIterator<Item = &'a Check>, outcome: Outcome) -> usize {
    checks
        .into_iter()
        .filter(|check| check.finding.outcome() == outcome)
        .count()
}

pub(crate) fn render(run: &Run) -> String {
    let name = |check: &&Check| {
        if check.experiment.is_empty() {
            WHOLE_RUN.into()
        } else {
            check.experiment.clone()
        }
    };
    let xml = html! {
        (PreEscaped("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"))
        testsuites name=(WHOLE_RUN) tests=(run.checks.len()) failures=(count(&run.checks, Outcome::Failed))
            errors=(count(&run.checks, Outcome::Inconclusive)) {
            @for (suite, checks) in group_by(&run.checks, name) {
                @let digest = run.digests.iter().find(|digest| digest.name == suite);
                "\n"
                testsuite name=(suite) tests=(checks.len())
                    failures=(count(checks.iter().copied(), Outcome::Failed))
                    errors=(count(checks.iter().copied(), Outcome::Inconclusive))
                    skipped=(checks.iter().filter(|check| check.finding.is_skipped()).count())
                    timestamp=[digest.and_then(|digest| digest.started.get(..19))] {
                    @if let Some(digest) = digest {
                        properties {
                            property name="origin" value=(digest.origin) {}
                            property name="commit" value=(digest.commit) {}
                        }
                    }
                    "\n"
                    @for check in checks { (test_case(&suite, check)) }
                }
            }
        }
        "\n"
    };
    printable(&xml.0)
}
