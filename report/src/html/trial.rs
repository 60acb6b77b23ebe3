//! One trial, in the report.

use std::collections::BTreeSet;

use maud::{Markup, html};
use netlr_plan::{Experiment, Unit};
use netlr_protocols::Counters;

use super::table;
use crate::checks::{self, Finding};
use crate::plot::Figure;
use crate::{TrialRecord, text};

/// A row for each counter, and a column for each role.
fn counters(record: &TrialRecord) -> Vec<Vec<String>> {
    let row = |name: &str, cell: &dyn Fn(&Counters) -> Option<String>| {
        let cells = record.counters.values().map(|counters| cell(counters).unwrap_or("-".into()));
        [name.to_owned()].into_iter().chain(cells).collect()
    };
    let counts = record.counters.values().flatten();
    let names: BTreeSet<&String> = counts.filter(|(_, count)| **count > 0).map(|(name, _)| name).collect();
    let mut rows = vec![["counter".to_owned()].into_iter().chain(record.counters.keys().cloned()).collect()];
    rows.extend(names.into_iter().map(|name| row(name, &|counters| counters.get(name).map(u64::to_string))));
    let share = |busy: &u64| *busy as f64 * 1e3 / record.measurement.duration_ns as f64;
    rows.push(row("utilisation", &|counters| {
        Some(text::rounded(share(counters.get("busy_us")?), Unit::Ratio))
    }));
    rows
}

pub(super) fn details(record: &TrialRecord, experiment: &Experiment, figures: &[Figure]) -> Markup {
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
            (super::figures(figures))
            (table(&counters(record)))
            p.quiet { "Counters cover the warm-up too, but for busy time and slots taken. Those that are 0 are left out." }
            details { summary { "Settings" } code { (serde_json::to_string(&record.trial.settings).unwrap_or_default()) } }
        }
    }
}
