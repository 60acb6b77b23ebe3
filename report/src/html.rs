//! `report.html`: one file, which needs no network.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use netlr_checker::Verdict;
use netlr_checker::file::Names;

use crate::figures::Section;
use crate::point::Point;
use crate::{Manifest, Results, TrialRecord, folder, text, violation};

fn page(title: &str, body: Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                link rel="icon" href="data:,";
                title { (title) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body { h1 { (title) } (body) }
        }
    }
}

fn table(rows: &[Vec<String>]) -> Markup {
    let Some((header, body)) = rows.split_first() else { return html! {} };
    let numeric: Vec<bool> = (0..header.len()).map(|column| text::is_numeric(rows, column)).collect();
    html! {
        div.wide { table {
            thead { tr { @for (cell, numeric) in header.iter().zip(&numeric) { th.number[*numeric] { (cell) } } } }
            tbody { @for row in body { tr { @for (cell, numeric) in row.iter().zip(&numeric) { td.number[*numeric] { (cell) } } } } }
        } }
    }
}

pub(crate) fn report(results: &Results, points: &[Point<'_>], sections: &[Section]) -> Markup {
    let (manifest, experiment) = (&results.manifest, &results.manifest.experiment);
    let body = html! {
        p.quiet { "On " (manifest.testbed) " (" (manifest.provenance()) "), " (manifest.started) }
        @if let Some(description) = &experiment.description { p { (description) } }
        @for record in &results.trials {
            @if let Some(Verdict::Violation(found)) = &record.verdict {
                div.finding {
                    strong { (record.violation_title()) }
                    pre { (found.explain(&Names::default())) }
                    (violation::timeline(found))
                }
            }
        }
        @for warning in text::warnings(results).iter().chain(&experiment.notes) { div.warning { (warning) } }
        (table(&text::cells(results, points)))
        p.quiet {
            "Latency runs from the time an operation was due. One that was lost ranks at the timeout, and a "
            "percentile that falls among those is shown with ≥. Repeats are merged."
        }
        @for section in sections.iter().filter(|section| !section.figures.is_empty()) {
            h2 { (section.heading) }
            div.figures { @for figure in &section.figures { figure #(figure.name) { (PreEscaped(&figure.svg)) } } }
            @if section.omitted > 0 { p.quiet { (section.omitted) " more are not drawn. The summary has their data." } }
        }
        h2 { "Trials" }
        @for record in &results.trials { (trial(record, &experiment.swept)) }
        h2 { "Provenance" }
        (provenance(manifest))
    };
    page(&experiment.name, body)
}

fn trial(record: &TrialRecord, swept: &[String]) -> Markup {
    let names: BTreeSet<&String> = record.counters.values().flat_map(|counters| counters.keys()).collect();
    let mut rows =
        vec![["counter".to_owned()].into_iter().chain(record.counters.keys().cloned()).collect::<Vec<_>>()];
    for name in names {
        let counts =
            record.counters.values().map(|counters| counters.get(name).map_or("-".into(), u64::to_string));
        rows.push([name.clone()].into_iter().chain(counts).collect());
    }
    html! {
        details {
            summary {
                (record.trial.id)
                span.quiet { @for (key, value) in swept.iter().zip(&record.trial.swept).filter(|(key, _)| *key != "protocol") { ", " (key) " " (value) } }
            }
            (table(&rows))
            p.quiet { "Counters cover the warm-up too." }
            p { code { (serde_json::to_string(&record.trial.settings).unwrap_or_default()) } }
        }
    }
}

fn provenance(manifest: &Manifest) -> Markup {
    let header = ["host", "kernel", "CPU", "cores"].map(String::from).to_vec();
    let hosts = manifest
        .hosts
        .iter()
        .map(|host| vec![host.name.clone(), host.kernel.clone(), host.cpu.clone(), host.cores.to_string()]);
    html! {
        p { "netlr-bench " (manifest.tool_version) ", commit " code { (manifest.tool_commit) } }
        (table(&[header].into_iter().chain(hosts).collect::<Vec<_>>()))
        @for program in &manifest.programs { p { (program.name) ": SHA-256 " code { (program.sha256) } } }
    }
}

/// The page that links the reports of several experiments, each by its folder's name.
pub fn write_index(directory: &Path, folders: &[String]) -> Result<()> {
    let body = html! { ul { @for name in folders { li { a href={ (name) "/report.html" } { (name) } } } } };
    folder::write(&directory.join("index.html"), page("Experiments", body).into_string())
}
