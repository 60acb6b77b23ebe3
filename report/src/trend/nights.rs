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
use crate::table::column_factor;

/// One point of one experiment, in one run.
struct Row {
    protocol: String,
    variant: String,
    origin: String,
    /// By metric, each with whether it is invalid or a lower bound.
    figures: Vec<Option<(f64, bool)>>,
}

/// The runs of one experiment on one testbed.
pub(super) struct History {
    /// The runs, oldest first.
    pub nights: Vec<Entry>,
    pub provenance: String,
    pub lines: Vec<Line>,
}

/// One metric of one point, over the runs.
pub(super) struct Line {
    pub protocol: String,
    pub variant: String,
    pub metric: Metric,
    /// The night, the figure, and whether it is invalid or a lower bound.
    pub figures: Vec<(usize, f64, bool)>,
}

fn rows(folder: &Folder) -> Result<Vec<Row>> {
    let path = folder.path().join(POINTS);
    let read = || {
        let mut reader = csv::Reader::from_path(&path)?;
        let places: HashMap<String, usize> = reader
            .headers()?
            .iter()
            .map(String::from)
            .zip(0..)
            .collect();
        let place = |name: &str| {
            places
                .get(name)
                .copied()
                .with_context(|| format!("it has no column `{name}`"))
        };
        let valid = place("valid")?;
        let bounds = place("lower_bounds")?;
        let protocol = place("protocol")?;
        let variant = place("variant")?;
        let origin = place("origin")?;
        let columns: Vec<_> = Metric::all()
            .map(|metric| (metric.name(), place(metric.name()).ok()))
            .collect();
        let row = |record: csv::Result<csv::StringRecord>| {
            let record = record?;
            let figure = |(name, place): &(&str, Option<usize>)| {
                let value = record[(*place)?]
                    .parse::<f64>()
                    .ok()
                    .filter(|value| value.is_finite())?;
                let is_doubtful = &record[valid] != "true"
                    || record[bounds].split(' ').any(|bound| bound == *name);
                Some((value / column_factor(name), is_doubtful))
            };
            let [protocol, variant, origin] =
                [protocol, variant, origin].map(|place| record[place].to_owned());
            Ok(Row {
                protocol,
                variant,
                origin,
                figures: columns.iter().map(figure).collect(),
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
        .flat_map(|(night, (_, rows))| rows.iter().map(move |row| (night, row)));
    let mut lines = Vec::new();
    for (_, rows) in group_by(all.clone(), |(_, row)| {
        format!("{} {}", row.protocol, row.variant)
    }) {
        for (place, metric) in Metric::all().enumerate() {
            let figure = |(night, row): &(usize, &Row)| {
                row.figures[place].map(|(y, doubt)| (*night, y, doubt))
            };
            let protocol = rows[0].1.protocol.clone();
            let variant = rows[0].1.variant.clone();
            lines.push(Line {
                protocol,
                variant,
                metric,
                figures: rows.iter().filter_map(figure).collect(),
            });
        }
    }
    lines.retain(|line| !line.figures.is_empty());
    let origins: Vec<String> = group_by(all, |(_, row)| row.origin.clone())
        .into_iter()
        .map(|(one, _)| one)
        .collect();
    History {
        provenance: origins.join("; "),
        lines,
        nights: runs.into_iter().map(|(entry, _)| entry).collect(),
    }
}

/// Reads the histories under `directory`, and returns them with a warning for each run that was
/// left out.
pub(super) fn read(directory: &Path) -> Result<(Vec<History>, Vec<String>)> {
    let (entries, mut warnings) = archive::entries(directory)?;
    let read: Vec<_> = entries
        .into_par_iter()
        .map(|entry| rows(&entry.folder).map(|rows| (entry, rows)))
        .collect();
    let runs = read.into_iter().filter_map(|run| {
        run.map_err(|error| warnings.push(format!("{error:#}")))
            .ok()
    });
    let groups = group_by(runs, |(entry, _)| {
        format!("{:?}", (&entry.experiment, &entry.testbed))
    });
    Ok((
        groups
            .into_par_iter()
            .map(|(_, runs)| history(runs))
            .collect(),
        warnings,
    ))
}
