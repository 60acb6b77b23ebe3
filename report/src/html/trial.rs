//! Renders a report's trials: in the report itself if they are few, and otherwise on separate
//! pages.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;
use maud::{Markup, html};
use netlr_api::driver::Counters;
use netlr_checker::Verdict;
use netlr_checker::file::Names;
use netlr_plan::{Experiment, Unit};

use super::elements::{self, page, table};
use super::violation;
use crate::checks::{self, Finding};
use crate::file_names::REPORT;
use crate::files::write;
use crate::format::rounded;
use crate::plot::Figure;
use crate::tables::Measured;
use crate::{Manifest, TrialRecord};

/// The proofs of violations beyond this number are collapsed.
const OPEN_VIOLATIONS: usize = 2;
/// Violations beyond this number appear only in `junit.xml`.
const MAX_VIOLATIONS: usize = 100;

#[derive(Default)]
pub(crate) struct TrialPages {
    /// The report's entry for each batch of trials: the trials themselves, or a link to their page.
    parts: Vec<Markup>,
    proofs: Vec<Markup>,
    violations: usize,
}

impl TrialPages {
    /// Adds a batch of trials, each with its plots. The batch gets its own page unless it is the
    /// only one.
    pub fn add(
        &mut self,
        directory: &Path,
        manifest: &Manifest,
        trials: &[Measured<'_>],
        figures: &[Vec<Figure>],
        is_only_batch: bool,
    ) -> Result<()> {
        for (record, _) in trials {
            self.add_violation(record);
        }
        let body = html! {
            @for ((record, _), figures) in trials.iter().zip(figures) { (details(record, &manifest.experiment, figures)) }
        };
        if is_only_batch || trials.is_empty() {
            self.parts.push(body);
            return Ok(());
        }
        let (first, _) = &trials[0];
        let (last, _) = &trials[trials.len() - 1];
        let name = format!("trials-{}.html", self.parts.len() + 1);
        let range = format!("{} to {}", first.trial.id, last.trial.id);
        let body = html! { p.quiet { "On " (manifest.origin()) ". " a href=(REPORT) { "Back to the report" } } (body) };
        write(
            &directory.join(&name),
            page(&format!("{}: {range}", manifest.experiment.name), body),
        )?;
        self.parts.push(html! { div { a href=(name) { (range) } } });
        Ok(())
    }

    fn add_violation(&mut self, record: &TrialRecord) {
        let Some(Verdict::Violation(found)) = &record.verdict else {
            return;
        };
        if self.violations < MAX_VIOLATIONS {
            self.proofs.push(html! {
                details.finding open[self.violations < OPEN_VIOLATIONS] {
                    summary { strong { (record.violation_title()) } }
                    pre { (found.explain(&Names::default())) }
                    div.wide { (violation::timeline(found)) }
                }
            });
        }
        self.violations += 1;
    }

    pub fn violations(&self) -> Markup {
        let omitted = self.violations - self.proofs.len();
        html! {
            @for proof in &self.proofs { (proof) }
            @if omitted > 0 { p.quiet { (omitted) " more violations are not shown. junit.xml has their proofs." } }
        }
    }

    pub(super) fn section(&self) -> Markup {
        html! { @for part in &self.parts { (part) } }
    }
}

/// Returns a table with a row for each nonzero counter, and a column for each role.
fn counters(record: &TrialRecord) -> Vec<Vec<String>> {
    let row = |name: &str, cell: &dyn Fn(&Counters) -> Option<String>| {
        let cells = record
            .counters
            .values()
            .map(|counters| cell(counters).unwrap_or("-".into()));
        [name.to_owned()].into_iter().chain(cells).collect()
    };
    let counts = record.counters.values().flatten();
    let names: BTreeSet<&String> = counts
        .filter(|(_, count)| **count > 0)
        .map(|(name, _)| name)
        .collect();
    let mut header = vec!["counter".to_owned()];
    header.extend(record.counters.keys().cloned());
    let mut rows = vec![header];
    for name in names {
        rows.push(row(name, &|counters| {
            counters.get(name).map(u64::to_string)
        }));
    }
    let share = |busy: &u64| *busy as f64 * 1e3 / record.measurement.duration_ns as f64;
    rows.push(row("utilisation", &|counters| {
        Some(rounded(share(counters.get("busy_us")?), Unit::Ratio))
    }));
    rows
}

fn details(record: &TrialRecord, experiment: &Experiment, figures: &[Figure]) -> Markup {
    let variant = experiment.variant(&record.trial.swept);
    let (finding, _) = checks::of_trial(record);
    html! {
        details.trial {
            summary {
                (record.trial.id) " " span.quiet { (variant) }
                @if finding != Finding::SoundTrial { " " strong { (finding.name()) } }
            }
            p {
                @match &record.invalid {
                    Some(reason) => { "Invalid: " (reason) ". " },
                    None => "Valid. ",
                }
                @if record.saturated() { "Its rate did not hold. " }
                @if record.unsteady() { "Unsteady. " }
                "Linearizable: " (record.linearizable()) "."
            }
            (elements::figures(figures))
            (table(&counters(record)))
            p.quiet { "Counters cover the warm-up too, but for busy time and slots taken. Those that are 0 are left out." }
            details { summary { "Settings" } code { (serde_json::to_string(&record.trial.settings).unwrap_or_default()) } }
        }
    }
}
