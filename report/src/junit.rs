//! `junit.xml`. A finding is a `failure`, and a broken testbed or an unknown verdict is an `error`.

use maud::{Markup, PreEscaped, html};
use netlr_plan::group_by;

use crate::Run;
use crate::checks::{Check, Outcome};
use crate::escape::printable;

/// Stands for no experiment.
const WHOLE: &str = "netlr-bench";

fn case(suite: &str, check: &Check) -> Markup {
    let (kind, message) = (check.finding.name(), check.detail.lines().next().unwrap_or_default());
    html! {
        testcase classname=(suite) name=(check.name) {
            @match check.finding.outcome() {
                Outcome::Failed => failure type=(kind) message=(message) { (check.detail) },
                Outcome::Inconclusive => error type=(kind) message=(message) { (check.detail) },
                Outcome::Passed if check.finding.is_skipped() => skipped message={ (kind) ": " (message) } {},
                Outcome::Passed => @if !check.detail.is_empty() { system-out { (check.detail) } },
            }
        }
        "\n"
    }
}

fn count<'a>(checks: impl IntoIterator<Item = &'a Check>, outcome: Outcome) -> usize {
    checks.into_iter().filter(|check| check.finding.outcome() == outcome).count()
}

pub(crate) fn write(run: &Run) -> String {
    let name =
        |check: &&Check| if check.experiment.is_empty() { WHOLE.into() } else { check.experiment.clone() };
    let xml = html! {
        (PreEscaped("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"))
        testsuites name=(WHOLE) tests=(run.checks.len()) failures=(count(&run.checks, Outcome::Failed))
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
                    @for check in checks { (case(&suite, check)) }
                }
            }
        }
        "\n"
    };
    printable(&xml.0)
}
