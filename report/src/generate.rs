//! Generates one experiment's tables, plots and report from its stored trials.

use std::path::Path;

use anyhow::Result;
use netlr_plan::{Trial, group_by};
use rayon::prelude::*;

use crate::digest::{Digest, write_claims};
use crate::file_names::POINTS;
use crate::html::TrialPages;
use crate::point::{Point, point_key};
use crate::results::OnProgress;
use crate::table::{ParquetStream, Table};
use crate::tables::Measured;
use crate::{Folder, Results, cells, checks, claims, figures, html, tables, warnings};

/// The number of trials that are in memory at once, and that share a page.
const TRIALS_AT_ONCE: usize = 100;

/// The share of the progress that goes to single trials, when repeats must be merged afterwards.
const TRIALS_SHARE: f64 = 0.7;

/// The results that are kept once the trials' records have left memory.
#[derive(Default)]
struct TrialOutputs<'a> {
    summary: Table,
    probes: Table,
    warnings: Vec<String>,
    pages: TrialPages,
    /// Each trial as a point, if the experiment has no repeats to merge.
    points: Vec<Point<'a>>,
}

fn has_repeats(results: &Results) -> bool {
    results
        .manifest
        .experiment
        .trials
        .iter()
        .any(|trial| trial.repeat > 0)
}

/// Reads the trials in batches, and writes their plots, their pages and the timeline.
fn report_trials<'a>(
    directory: &Path,
    results: &'a Results,
    on_progress: OnProgress<'_>,
) -> Result<TrialOutputs<'a>> {
    let manifest = &results.manifest;
    let recorded: Vec<&Trial> = results.recorded().collect();
    let keeps_points = !has_repeats(results);
    let measure = |trial: &&'a Trial| {
        let record = results.record(trial)?;
        let point = Point::new(
            trial,
            std::slice::from_ref(&record),
            &manifest.experiment.claims,
        );
        let figures = figures::of_trial(directory, manifest, &point)?;
        on_progress(1.0 / recorded.len() as f64);
        anyhow::Ok(((record, point), figures))
    };
    let mut trials = TrialOutputs {
        summary: tables::summary(manifest, &[]),
        ..TrialOutputs::default()
    };
    let write_batches = |timeline: &mut ParquetStream<'_>| {
        for batch in recorded.chunks(TRIALS_AT_ONCE) {
            let (measured, figures): (Vec<Measured<'_>>, Vec<_>) =
                batch.par_iter().map(measure).collect::<Result<_>>()?;
            timeline.add(&tables::timeline(&measured))?;
            trials.summary.append(tables::summary(manifest, &measured));
            trials.probes.append(tables::probes(&measured));
            let is_only_batch = batch.len() == recorded.len();
            trials
                .pages
                .add(directory, manifest, &measured, &figures, is_only_batch)?;
            for (record, point) in measured {
                trials.warnings.extend(warnings::of_trial(&record, &point));
                if keeps_points {
                    trials.points.push(point);
                }
            }
        }
        Ok(())
    };
    let path = directory.join("timeline.parquet");
    ParquetStream::write(&path, &tables::timeline(&[]), write_batches)?;
    Ok(trials)
}

fn merge_repeats<'a>(results: &'a Results, on_progress: OnProgress<'_>) -> Result<Vec<Point<'a>>> {
    let groups = group_by(results.recorded(), |trial| point_key(trial));
    let merge = |(_, repeats): &(String, Vec<&'a Trial>)| {
        let records = results.records(repeats)?;
        on_progress(1.0 / groups.len() as f64);
        Ok(Point::new(
            repeats[0],
            &records,
            &results.manifest.experiment.claims,
        ))
    };
    groups.par_iter().map(merge).collect()
}

impl Folder {
    /// Writes the tables, the plots and the report.
    pub fn report(&self, results: &Results, on_progress: OnProgress<'_>) -> Result<Digest> {
        let path = self.path();
        let manifest = &results.manifest;
        let experiment = &manifest.experiment;
        let share = if has_repeats(results) {
            TRIALS_SHARE
        } else {
            1.0
        };
        let trials = report_trials(path, results, &|done| on_progress(done * share))?;
        let points = if has_repeats(results) {
            merge_repeats(results, &|done| on_progress(done * (1.0 - share)))?
        } else {
            trials.points
        };

        let points_table = tables::points(manifest, &points);
        points_table.write_csv(&path.join(POINTS))?;
        trials.summary.write_csv(&path.join("summary.csv"))?;
        trials
            .summary
            .write_parquet(&path.join("summary.parquet"))?;
        if !trials.probes.is_empty() {
            trials.probes.write_csv(&path.join("probes.csv"))?;
        }

        let judgements = claims::judge(manifest, &points);
        let mut checks = results.checks();
        checks.extend(checks::of_programs(manifest));
        checks.extend(
            judgements
                .iter()
                .filter_map(|judgement| checks::of_judgement(&experiment.name, judgement)),
        );
        let cells = cells::result_cells(experiment, &points);
        let losses = warnings::losses(&points);
        let sections = figures::standard(path, manifest, &points)?;
        let digest = Digest {
            folder: path.into(),
            name: experiment.name.clone(),
            description: experiment.description.clone(),
            origin: manifest.origin(),
            started: manifest.started.clone(),
            commit: manifest.tool_commit.clone(),
            suite: manifest.suite.clone(),
            warnings: [
                warnings::of_run(results),
                warnings::of_points(&points),
                trials.warnings,
            ]
            .concat(),
            notes: experiment.notes.clone(),
            figures: figures::declared(path, manifest, &points)?,
            violations: trials.pages.violations(),
            details: html::details(manifest, &cells, &losses, &sections, &trials.pages),
            losses,
            checks,
            judgements,
            cells,
            summary: trials.summary,
            points: points_table,
        };
        html::write_report(&digest, None)?;
        write_claims(path, std::slice::from_ref(&digest))?;
        Ok(digest)
    }
}
