//! Reads each experiment's metrics over the runs. They come from `points.csv`, since a year has too
//! many trials to read.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result};
use netlr_plan::{Metric, group_by};
use rayon::prelude::*;

use crate::Folder;
use crate::archive::{self, Entry};
use crate::file_names::POINTS;
use crate::format::{distinct, point_label};
use crate::table::column_factor;

/// One point of one experiment, in one run.
struct Row {
    protocol: String,
    variant: String,
    origin: String,
    /// A reading for each metric that the point has, in the order of [`Metric::all`].
    readings: Vec<Option<Reading>>,
}

/// The runs of one experiment on one testbed.
pub(super) struct History {
    /// The runs, oldest first.
    pub runs: Vec<Entry>,
    pub provenance: String,
    pub lines: Vec<Line>,
}

/// One metric of one point, over the runs.
pub(super) struct Line {
    pub protocol: String,
    pub variant: String,
    pub metric: Metric,
    /// Each reading, with the index of its run in the history.
    pub readings: Vec<(usize, Reading)>,
}

impl Line {
    pub fn label(&self) -> String {
        point_label(&self.protocol, &self.variant)
    }
}

/// One metric's value in one run.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub value: f64,
    /// Whether the value is invalid or only a lower bound.
    pub is_doubtful: bool,
}

fn read_rows(folder: &Folder) -> Result<Vec<Row>> {
    let path = folder.path().join(POINTS);
    let read = || {
        let mut reader = csv::Reader::from_path(&path)?;
        let column_indices: HashMap<String, usize> = reader
            .headers()?
            .iter()
            .map(String::from)
            .zip(0..)
            .collect();
        let index = |name: &str| {
            column_indices
                .get(name)
                .copied()
                .with_context(|| format!("it has no column `{name}`"))
        };
        let valid = index("valid")?;
        let bounds = index("lower_bounds")?;
        let protocol = index("protocol")?;
        let variant = index("variant")?;
        let origin = index("origin")?;
        let columns: Vec<_> = Metric::all()
            .map(|metric| (metric.name(), index(metric.name()).ok()))
            .collect();
        let row = |record: csv::Result<csv::StringRecord>| {
            let record = record?;
            let reading = |(name, index): &(&str, Option<usize>)| {
                let value = record[(*index)?]
                    .parse::<f64>()
                    .ok()
                    .filter(|value| value.is_finite())?;
                let is_doubtful = &record[valid] != "true"
                    || record[bounds].split(' ').any(|bound| bound == *name);
                Some(Reading {
                    value: value / column_factor(name),
                    is_doubtful,
                })
            };
            let [protocol, variant, origin] =
                [protocol, variant, origin].map(|index| record[index].to_owned());
            Ok(Row {
                protocol,
                variant,
                origin,
                readings: columns.iter().map(reading).collect(),
            })
        };
        reader.records().map(row).collect::<Result<Vec<Row>>>()
    };
    read().with_context(|| {
        format!(
            "cannot read {}, which `netlr-bench report {}` rebuilds",
            path.display(),
            folder.path().display()
        )
    })
}

fn history(runs: Vec<(Entry, Vec<Row>)>) -> History {
    let all = runs
        .iter()
        .enumerate()
        .flat_map(|(run_index, (_, rows))| rows.iter().map(move |row| (run_index, row)));
    let mut lines = Vec::new();
    for (_, rows) in group_by(all.clone(), |(_, row)| {
        format!("{} {}", row.protocol, row.variant)
    }) {
        for (index, metric) in Metric::all().enumerate() {
            let reading = |(run_index, row): &(usize, &Row)| {
                row.readings[index].map(|reading| (*run_index, reading))
            };
            let protocol = rows[0].1.protocol.clone();
            let variant = rows[0].1.variant.clone();
            lines.push(Line {
                protocol,
                variant,
                metric,
                readings: rows.iter().filter_map(reading).collect(),
            });
        }
    }
    lines.retain(|line| !line.readings.is_empty());
    let origins = distinct(all.map(|(_, row)| &row.origin));
    History {
        provenance: origins.join("; "),
        lines,
        runs: runs.into_iter().map(|(entry, _)| entry).collect(),
    }
}

/// Reads the histories under `directory`, and returns them with a warning for each run that was
/// left out.
pub(super) fn read(directory: &Path) -> Result<(Vec<History>, Vec<String>)> {
    let (entries, mut warnings) = archive::entries(directory)?;
    let read: Vec<_> = entries
        .into_par_iter()
        .map(|entry| read_rows(&entry.folder).map(|rows| (entry, rows)))
        .collect();
    let mut runs = Vec::new();
    for result in read {
        match result {
            Ok(run) => runs.push(run),
            Err(error) => warnings.push(format!("{error:#}")),
        }
    }
    let groups = group_by(runs, |(entry, _)| {
        format!("{:?}", (&entry.experiment, &entry.testbed))
    });
    let histories = groups.into_par_iter().map(|(_, runs)| history(runs));
    Ok((histories.collect(), warnings))
}
