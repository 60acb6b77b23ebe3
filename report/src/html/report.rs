//! `report.html`

use anyhow::Result;
use maud::{Markup, html};
use netlr_checker::Verdict;
use netlr_checker::file::Names;

use super::{answer, figures, page, table, trial, violation};
use crate::figures::Section;
use crate::files::write;
use crate::folder::REPORT;
use crate::plot::Figure;
use crate::{Comparison, Digest, Manifest, Results, claims};

/// The proofs of further violations are folded away.
const OPEN_VIOLATIONS: usize = 2;

pub(crate) fn write_report(digest: &Digest, comparison: Option<&Comparison>) -> Result<()> {
    let checks = [&digest.checks[..], comparison.map_or(&[], |comparison| &comparison.checks)].concat();
    let body = html! {
        p.quiet { "On " (digest.origin) }
        (answer::outcome(&checks, &claims::tally(digest.judgements.iter(), &claims::Verdict::OF_CLAIMS)))
        (answer::verdicts(digest))
        (digest.violations)
        (answer::warnings(digest))
        @if let Some(comparison) = comparison { (answer::comparison(comparison)) }
        @if !digest.figures.is_empty() || !digest.judgements.is_empty() { h2 { "Figures and verdicts" } }
        @if let Some(description) = &digest.description { p { (description) } }
        (answer::declared(digest, ""))
        (digest.details)
    };
    write(&digest.folder.join(REPORT), page(&digest.name, body))
}

pub(crate) fn violations(results: &Results) -> Markup {
    let found = results.trials.iter().filter_map(|record| match &record.verdict {
        Some(Verdict::Violation(found)) => Some((record, found)),
        _ => None,
    });
    html! {
        @for (place, (record, found)) in found.enumerate() {
            details.finding open[place < OPEN_VIOLATIONS] {
                summary { strong { (record.violation_title()) } }
                pre { (found.explain(&Names::default())) }
                div.wide { (violation::timeline(found)) }
            }
        }
    }
}

/// `of_trials` has each trial's figures.
pub(crate) fn details(
    results: &Results,
    cells: &[Vec<String>],
    sections: &[Section],
    of_trials: &[Vec<Figure>],
) -> Markup {
    html! {
        h2 { "Results" }
        (table(cells))
        p.quiet {
            "Latency runs from the time an operation was due. One that was lost ranks at the timeout, and a "
            "percentile that falls among those is shown with ≥. Repeats are merged. ± and the whiskers of the plots "
            "are 95% confidence intervals. A column's heading sorts by it."
        }
        @for section in sections.iter().filter(|section| !section.figures.is_empty()) {
            h2 { (section.heading) }
            (figures(&section.figures))
            @if section.omitted > 0 { p.quiet { (section.omitted) " more are not drawn. points.csv has their data." } }
        }
        h2 { "Trials" }
        @for (record, figures) in results.trials.iter().zip(of_trials) {
            (trial::details(record, &results.manifest.experiment, figures))
        }
        h2 { "Provenance" }
        (provenance(&results.manifest))
    }
}

fn provenance(manifest: &Manifest) -> Markup {
    let header = ["host", "kernel", "CPU", "cores"].map(String::from).to_vec();
    let hosts = manifest
        .hosts
        .iter()
        .map(|host| vec![host.name.clone(), host.kernel.clone(), host.cpu.clone(), host.cores.to_string()]);
    html! {
        p { "netlr-bench " (manifest.tool_version) ", commit " code { (manifest.tool_commit) } ", started " (manifest.started) }
        (table(&[header].into_iter().chain(hosts).collect::<Vec<_>>()))
        @for program in &manifest.programs { p { (program.name) ": SHA-256 " code { (program.sha256) } } }
    }
}
