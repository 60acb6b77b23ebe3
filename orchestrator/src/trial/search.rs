//! A trial with `rate: max`: runs the probes that the search asks for, and makes one record of them.

use anyhow::{Context, Result};
use netlr_checker::Verdict;
use netlr_loadgen::{Probe, RateSearch};
use netlr_plan::units::seconds;
use netlr_plan::{MAX_REQUESTS, Settings, Unit};
use netlr_report::TrialRecord;

use super::TrialRunner;

/// A search goes no lower than this many operations in the measured window.
const FEWEST_OPERATIONS: f64 = 100.0;
/// Where a search starts if replicas have no stated capacity.
const FIRST_NATIVE_RATE: f64 = 4000.0;

fn new_search(settings: &Settings) -> RateSearch {
    let load = &settings.load;
    let lowest =
        (FEWEST_OPERATIONS / seconds(load.duration_ns)).max(load.write_rate.unwrap_or_default());
    let highest = settings
        .rate_limit()
        .min(MAX_REQUESTS / seconds(load.end_ns()) / f64::from(load.retries + 1));
    // Start well under any protocol's limit, so that the probes trace the whole latency curve.
    let capacity = settings.replica.capacity;
    let first = capacity.map_or(FIRST_NATIVE_RATE, |capacity| {
        capacity.reads.min(capacity.writes) / 3.0
    });
    RateSearch::new(lowest, first, highest)
}

fn has_violation(run: &TrialRecord) -> bool {
    matches!(run.verdict, Some(Verdict::Violation(_)))
}

/// Returns the record of the best probe, with a list of all probes and the first violation of any.
fn conclude(search: &RateSearch, runs: &[TrialRecord]) -> Result<TrialRecord> {
    let best = search.best().or(search.bound());
    let mut record = runs[best.context("the search made no probe")?].clone();
    for (run, holding) in runs.iter().zip(search.holdings()) {
        record.probes.push(netlr_report::Probe {
            holds: holding.holds,
            is_sure: holding.is_sure,
            ..run.as_probe()
        });
    }
    if let Some(run) = runs.iter().find(|run| has_violation(run)) {
        record.verdict = run.verdict.clone();
    }
    // If the harness caused the failure at the next higher rate, the protocol's own limit is
    // unknown.
    if let Some(bound) = search.bound().map(|bound| &runs[bound])
        && let Some(reason) = &bound.invalid
    {
        let rate = Unit::PerSecond.show(bound.offered_rps.unwrap_or_default());
        record.invalid.get_or_insert(format!(
            "the search ended at the harness's limit: at {rate} a second, {reason}"
        ));
    }
    Ok(record)
}

impl TrialRunner<'_> {
    pub(super) fn search(&self, retried: &mut u8) -> Result<TrialRecord> {
        let mut search = new_search(&self.trial.settings);
        let mut runs = Vec::new();
        while let Some(rate) = search.next_rate() {
            let run = self.probe(&search, rate, runs.len() + 1, retried)?;
            search.record(Probe::new(rate, &run.measurement));
            runs.push(run);
            // A violation is stored at once, so that it survives whatever happens to a later probe.
            if runs.iter().any(has_violation) {
                let invalid = Some("the search ended before it had found the highest rate".into());
                self.folder.add_trial(&TrialRecord {
                    invalid,
                    ..conclude(&search, &runs)?
                })?;
            }
        }
        conclude(&search, &runs)
    }

    /// Runs one probe, and runs it again for longer if it is too small to decide anything.
    fn probe(
        &self,
        search: &RateSearch,
        rate: f64,
        number: usize,
        retried: &mut u8,
    ) -> Result<TrialRecord> {
        let mut settings = self.trial.settings.at_rate(rate);
        let history = format!("history-probe-{number}.jsonl");
        let run = self.run_and_check(settings.clone(), &history, retried)?;
        // A longer window would dilute the faults, which come at fixed times.
        let may_lengthen = !settings.has_faults() && !has_violation(&run);
        match search.lengthening(&Probe::new(rate, &run.measurement)) {
            Some(factor) if may_lengthen => {
                settings.load.duration_ns *= factor;
                self.run_and_check(settings, &history, retried)
            }
            _ => Ok(run),
        }
    }
}
