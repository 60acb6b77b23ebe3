//! `report.html`: the page of one experiment.

use anyhow::Result;
use maud::{Markup, html};

use super::answer;
use super::elements::{figures, linked_figures, page, table};
use super::trial::TrialPages;
use crate::figures::Section;
use crate::file_names::REPORT;
use crate::files::write;
use crate::format::header_row;
use crate::{Comparison, Digest, Manifest};

/// The standard plots are inlined in the page up to this total size. The rest are loaded as they
/// come into view.
const INLINE_BYTES: usize = 1_500_000;

pub(crate) fn write_report(digest: &Digest, comparison: Option<&Comparison>) -> Result<()> {
    let checks = [
        &digest.checks[..],
        comparison.map_or(&[], |comparison| &comparison.checks),
    ]
    .concat();
    let body = html! {
        p.quiet { "On " (digest.origin) }
        (answer::outcome(&checks, &Vec::from_iter(&digest.judgements)))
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

/// Renders the lower part of the page: the results, the standard plots, the trials and the
/// provenance.
pub(crate) fn details(
    manifest: &Manifest,
    cells: &[Vec<String>],
    losses: &[String],
    sections: &[Section],
    trials: &TrialPages,
) -> Markup {
    let mut bytes = 0;
    let mut plots = |section: &Section| {
        bytes += section
            .figures
            .iter()
            .map(|figure| figure.svg.len())
            .sum::<usize>();
        if bytes <= INLINE_BYTES {
            figures(&section.figures)
        } else {
            linked_figures(&section.figures)
        }
    };
    html! {
        h2 { "Results" }
        (table(cells))
        @for line in losses { p { (line) } }
        p.quiet {
            "Latency runs from the time an operation was due. One that was lost ranks at the timeout. A figure that "
            "is only a lower bound is shown with ≥. Repeats are merged. ± and the whiskers of the plots "
            "are 95% confidence intervals. A column's heading sorts by it."
        }
        @for section in sections.iter().filter(|section| !section.figures.is_empty()) {
            h2 { (section.heading) }
            (plots(section))
            @if section.omitted > 0 { p.quiet { (section.omitted) " more are not drawn. points.csv has their data." } }
        }
        h2 { "Trials" }
        (trials.section())
        h2 { "Provenance" }
        (provenance(manifest))
    }
}

fn provenance(manifest: &Manifest) -> Markup {
    let mut hosts = vec![header_row(&["host", "kernel", "CPU", "cores"])];
    for host in &manifest.hosts {
        hosts.push(vec![
            host.name.clone(),
            host.kernel.clone(),
            host.cpu.clone(),
            host.cores.to_string(),
        ]);
    }
    html! {
        p { "netlr-bench " (manifest.tool_version) ", commit " code { (manifest.tool_commit) } ", started " (manifest.started) }
        (table(&hosts))
        @for program in &manifest.programs { p { (program.name) ": SHA-256 " code { (program.sha256) } } }
    }
}
