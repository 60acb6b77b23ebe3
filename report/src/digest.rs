//! The summary of one experiment that remains in memory after its report is written.

use std::path::{Path, PathBuf};

use anyhow::Result;
use maud::Markup;

use serde_json::{Value, json};

use crate::checks::{self, Check, Outcome};
use crate::claims::Judgement;
use crate::figures::Declared;
use crate::table::{Columns, Table};

/// The parts of an experiment's results that the files of the whole run need.
pub struct Digest {
    pub(crate) folder: PathBuf,
    pub(crate) name: String,
    pub(crate) description: Option<String>,
    /// Where and how the experiment ran.
    pub(crate) origin: String,
    pub(crate) started: String,
    pub(crate) commit: String,
    pub(crate) suite: Vec<String>,
    pub(crate) warnings: Vec<String>,
    /// The decisions of the planner that the experiment's file does not state.
    pub(crate) notes: Vec<String>,
    /// The chief causes of lost operations.
    pub(crate) losses: Vec<String>,
    pub(crate) checks: Vec<Check>,
    pub(crate) judgements: Vec<Judgement>,
    pub(crate) figures: Vec<Declared>,
    /// The table of results: a header, then a row for each point.
    pub(crate) cells: Vec<Vec<String>>,
    pub(crate) summary: Table,
    pub(crate) points: Table,
    /// This and `details` are the parts of the experiment's page that no comparison changes.
    pub(crate) violations: Markup,
    pub(crate) details: Markup,
}

impl Digest {
    pub fn outcome(&self) -> Outcome {
        checks::outcome(&self.checks)
    }

    pub(crate) fn warnings_and_notes(&self) -> Vec<String> {
        [&self.warnings[..], &self.notes].concat()
    }

    pub(crate) fn json(&self) -> Value {
        json!({
            "name": self.name,
            "folder": self.folder.to_string_lossy(),
            "origin": self.origin,
            "warnings": self.warnings_and_notes(),
            "trials": self.summary.json(),
            "points": self.points.json(),
            "claims": claims_table(std::slice::from_ref(self)).json(),
        })
    }
}

fn claims_table(digests: &[Digest]) -> Table {
    let rows: Vec<_> = digests
        .iter()
        .flat_map(|digest| {
            digest
                .judgements
                .iter()
                .map(move |judgement| (digest, judgement))
        })
        .collect();
    let mut table = Columns::of(&rows);
    let non_empty = |text: &str| Some(text.to_owned()).filter(|text| !text.is_empty());
    table.text("experiment", |(digest, _)| non_empty(&digest.name));
    table.text("claim", |(_, judgement)| non_empty(&judgement.says));
    table.text("scope", |(_, judgement)| non_empty(&judgement.scope));
    table.text("verdict", |(_, judgement)| {
        non_empty(judgement.verdict.name())
    });
    table.text("test", |(_, judgement)| non_empty(&judgement.test));
    table.text("measured", |(_, judgement)| non_empty(&judgement.measured));
    table.text("cause", |(_, judgement)| {
        non_empty(&judgement.causes.join(" "))
    });
    table.text("intervals", |(_, judgement)| {
        non_empty(&judgement.intervals)
    });
    table.flag("close", |(_, judgement)| judgement.closeness.is_some());
    table.text("origin", |(digest, _)| non_empty(&digest.origin));
    table.finish()
}

/// Writes `claims.csv`, if any of the experiments has a claim or an expectation.
pub(crate) fn write_claims(directory: &Path, digests: &[Digest]) -> Result<()> {
    if digests.iter().all(|digest| digest.judgements.is_empty()) {
        return Ok(());
    }
    claims_table(digests).write_csv(&directory.join("claims.csv"))
}
