//! `report.html`: one file, which needs no network.

use std::collections::BTreeSet;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use netlr_checker::Verdict;
use netlr_checker::file::Names;
use netlr_plan::Unit;
use netlr_protocols::Counters;

use crate::claims::{self, Judgement};
use crate::figures::{Figure, Section};
use crate::point::Point;
use crate::{Digest, Manifest, Results, TrialRecord, text, violation};

pub(crate) fn page(title: &str, body: Markup) -> Markup {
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

fn figures(figures: &[Figure]) -> Markup {
    html! { div.figures { @for figure in figures { figure { (PreEscaped(&figure.svg)) } } } }
}

fn claim(one: &Judgement, first: bool) -> Markup {
    let class = match one.verdict {
        claims::Verdict::Reproduced => "yes",
        claims::Verdict::NotReproduced => "no",
        claims::Verdict::NotTestable => "open",
    };
    let (stated, counters) = one.causes.split_at(one.causes.len().min(1));
    html! {
        @if first { p.says { (one.says) @if !one.test.is_empty() { " " span.quiet { "Test: " (one.test) "." } } } }
        div.claim {
            span.verdict.(class) { (one.verdict.name()) }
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

/// The declared figures, and the verdicts.
pub(crate) fn opening(digest: &Digest) -> Markup {
    let is_first =
        |index: usize| index == 0 || digest.judgements[index - 1].says != digest.judgements[index].says;
    html! {
        p.quiet { "On " (digest.origin) }
        @if let Some(description) = &digest.description { p { (description) } }
        @for warning in &digest.warnings { div.warning { (warning) } }
        (figures(&digest.figures))
        @for (index, one) in digest.judgements.iter().enumerate() { (claim(one, is_first(index))) }
    }
}

pub(crate) fn report(
    results: &Results,
    points: &[Point<'_>],
    digest: &Digest,
    sections: &[Section],
) -> Markup {
    let (manifest, experiment) = (&results.manifest, &results.manifest.experiment);
    let body = html! {
        @for record in &results.trials {
            @if let Some(Verdict::Violation(found)) = &record.verdict {
                div.finding {
                    strong { (record.violation_title()) }
                    pre { (found.explain(&Names::default())) }
                    (violation::timeline(found))
                }
            }
        }
        (opening(digest))
        h2 { "Results" }
        (table(&text::cells(results, points)))
        p.quiet {
            "Latency runs from the time an operation was due. One that was lost ranks at the timeout, and a "
            "percentile that falls among those is shown with ≥. Repeats are merged. ± and the bars of the plots are 95% confidence intervals."
        }
        @for section in sections.iter().filter(|section| !section.figures.is_empty()) {
            h2 { (section.heading) }
            (figures(&section.figures))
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
    let busy = |counters: &Counters| {
        let share = |busy: &u64| *busy as f64 * 1e3 / record.measurement.duration_ns as f64;
        counters.get("busy_us").map_or("-".into(), |busy| text::rounded(share(busy), Unit::Ratio))
    };
    rows.push(["utilisation".to_owned()].into_iter().chain(record.counters.values().map(busy)).collect());
    html! {
        details {
            summary {
                (record.trial.id)
                span.quiet { @for (key, value) in swept.iter().zip(&record.trial.swept).filter(|(key, _)| *key != "protocol") { ", " (key) " " (value) } }
            }
            (table(&rows))
            p.quiet { "Counters cover the warm-up too, but for busy time and slots taken." }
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
        p { "netlr-bench " (manifest.tool_version) ", commit " code { (manifest.tool_commit) } ", started " (manifest.started) }
        (table(&[header].into_iter().chain(hosts).collect::<Vec<_>>()))
        @for program in &manifest.programs { p { (program.name) ": SHA-256 " code { (program.sha256) } } }
    }
}
