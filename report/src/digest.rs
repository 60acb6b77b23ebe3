//! Everything that is made from one experiment's results.

use std::path::PathBuf;

use anyhow::Result;
use maud::Markup;
use rayon::prelude::*;
use serde_json::{Value, json};

use crate::checks::{self, Check, Outcome};
use crate::claims::{self, Judgement};
use crate::figures::{self, Declared};
use crate::table::Table;
use crate::{Folder, Results, html, point, tables, text};

/// What a run's own files need of an experiment.
pub struct Digest {
    /// For a terminal.
    pub text: String,
    pub(crate) folder: PathBuf,
    pub(crate) name: String,
    pub(crate) description: Option<String>,
    /// Where and how it ran.
    pub(crate) origin: String,
    pub(crate) started: String,
    pub(crate) commit: String,
    pub(crate) suite: Vec<String>,
    pub(crate) warnings: Vec<String>,
    pub(crate) checks: Vec<Check>,
    pub(crate) judgements: Vec<Judgement>,
    pub(crate) figures: Vec<Declared>,
    /// The table of results.
    pub(crate) cells: Vec<Vec<String>>,
    /// The summary, and the points.
    tables: [Table; 2],
    /// The parts of its page that no comparison changes.
    pub(crate) violations: Markup,
    pub(crate) details: Markup,
}

impl Folder {
    /// Writes the tables, the plots and the report.
    pub fn report(&self, results: &Results) -> Result<Digest> {
        let (path, manifest, experiment) = (self.path(), &results.manifest, &results.manifest.experiment);
        let points = point::merge_repeats(&results.trials);
        let tables = tables::write(path, results, &points)?;
        let (judgements, cells) = (claims::judge(experiment, &points), text::cells(results, &points));
        let mut checks = checks::of_trials(results);
        checks.extend(judgements.iter().filter_map(|one| checks::of_judgement(&experiment.name, one)));
        let of_trials = results.trials.par_iter().map(|record| figures::of_trial(path, manifest, record));
        let (sections, of_trials) =
            (figures::standard(path, manifest, &points)?, of_trials.collect::<Result<Vec<_>>>()?);
        let warnings = text::warnings(results, &points);
        let digest = Digest {
            text: text::summary(results, &cells, &judgements, &warnings),
            folder: path.into(),
            name: experiment.name.clone(),
            description: experiment.description.clone(),
            origin: manifest.origin(),
            started: manifest.started.clone(),
            commit: manifest.tool_commit.clone(),
            suite: manifest.suite.clone(),
            warnings: [warnings, experiment.notes.clone()].concat(),
            figures: figures::declared(path, manifest, &points)?,
            violations: html::violations(results),
            details: html::details(results, &cells, &sections, &of_trials),
            checks,
            judgements,
            cells,
            tables,
        };
        html::write_report(&digest, None)?;
        tables::write_claims(path, std::slice::from_ref(&digest))?;
        Ok(digest)
    }
}

impl Digest {
    pub fn outcome(&self) -> Outcome {
        checks::outcome(&self.checks)
    }

    pub(crate) fn json(&self) -> Value {
        json!({
            "name": self.name,
            "folder": self.folder.to_string_lossy(),
            "origin": self.origin,
            "warnings": self.warnings,
            "trials": self.tables[0].json(),
            "points": self.tables[1].json(),
            "claims": tables::claims(std::slice::from_ref(self)).json(),
        })
    }
}
