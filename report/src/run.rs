//! What is written for a whole run, of one experiment or of several.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::checks::{self, Check, Finding, Outcome};
use crate::claims::Judgement;
use crate::files::{read_json, store_json, write};
use crate::{Comparison, Digest, Folder, Headline, Manifest, html, junit, markdown, tables, text};

pub(crate) const JUNIT: &str = "junit.xml";
pub(crate) const SUMMARY: &str = "summary.md";
const COMPARISON: &str = "comparison.json";

pub struct Run {
    pub(crate) root: PathBuf,
    pub(crate) digests: Vec<Digest>,
    pub(crate) comparison: Option<Comparison>,
    pub(crate) checks: Vec<Check>,
}

/// The experiments that the `suites` planned, and that have no results in `root`.
pub(crate) fn unstarted<'a>(
    root: &Path,
    suites: impl Iterator<Item = &'a Vec<String>>,
) -> BTreeSet<String> {
    let is_missing =
        |name: &&String| Folder::at(root).is_none() && Folder::at(&root.join(name)).is_none();
    suites.flatten().filter(is_missing).cloned().collect()
}

impl Comparison {
    /// The one with which a run was last concluded. It outlives its baseline.
    pub fn stored(root: &Path) -> Result<Option<Self>> {
        let Ok(folders) = Folder::find(root) else {
            return Ok(None);
        };
        let manifests = folders
            .iter()
            .map(Folder::manifest)
            .collect::<Result<Vec<_>>>()?;
        let member = manifests
            .first()
            .filter(|own| Folder::at(root).is_some() && !own.suite.is_empty());
        match (member, Self::read(&root.join(".."), &manifests)) {
            (Some(member), Ok(Some(of_suite))) => Ok(Some(of_suite.about(&member.experiment.name))),
            _ => Self::read(root, &manifests),
        }
    }

    /// The comparison that is stored in `folder`, which must be of one of the `manifests`.
    fn read(folder: &Path, manifests: &[Manifest]) -> Result<Option<Self>> {
        let path = folder.join(COMPARISON);
        if !path.exists() {
            return Ok(None);
        }
        let comparison: Self = read_json(&path)?;
        let mut ids = manifests
            .iter()
            .filter_map(|manifest| manifest.run_id.as_ref());
        ensure!(
            comparison.run_ids.is_empty() || ids.any(|id| comparison.run_ids.contains(id)),
            "{} is of another run; remove it, or compare again with --baseline",
            path.display()
        );
        Ok(Some(comparison))
    }
}

impl Run {
    /// The digests are of `root`, or of folders in it.
    pub fn conclude(
        root: &Path,
        digests: Vec<Digest>,
        comparison: Option<Comparison>,
    ) -> Result<Self> {
        let mut checks: Vec<Check> = digests
            .iter()
            .flat_map(|digest| digest.checks.clone())
            .collect();
        for name in unstarted(root, digests.iter().map(|digest| &digest.suite)) {
            let detail = "the run ended before this experiment; go on with --resume";
            checks.push(Check::new(
                &name,
                "all trials",
                Finding::MissingExperiment,
                detail,
            ));
        }
        checks.extend(
            comparison
                .iter()
                .flat_map(|comparison| comparison.checks.clone()),
        );
        let run = Self {
            root: root.into(),
            digests,
            comparison,
            checks,
        };
        if let Some(comparison) = &run.comparison {
            store_json(&root.join(COMPARISON), comparison)?;
            comparison.table().write_csv(&root.join("comparison.csv"))?;
            for digest in &run.digests {
                html::write_report(digest, Some(&comparison.about(&digest.name)))?;
            }
        }
        if run.is_suite() {
            write(&run.index_path(), html::index(&run))?;
            tables::write_claims(root, &run.digests)?;
        }
        run.write_for_ci()?;
        Ok(run)
    }

    /// Tells a CI server of a run that an error has ended. One that was concluded before stays as it is.
    pub fn abandon(root: &Path, cause: &str) -> Result<()> {
        if root.join(JUNIT).exists() && Folder::find(root).is_ok() {
            return Ok(());
        }
        let checks = vec![Check::new("", "testbed", Finding::BrokenTestbed, cause)];
        Self {
            root: root.into(),
            digests: Vec::new(),
            comparison: None,
            checks,
        }
        .write_for_ci()
    }

    fn write_for_ci(&self) -> Result<()> {
        write(&self.root.join(JUNIT), junit::write(self))?;
        write(&self.root.join(SUMMARY), markdown::write(self))
    }

    fn is_suite(&self) -> bool {
        self.digests.iter().any(|digest| digest.folder != self.root)
    }

    fn index_path(&self) -> PathBuf {
        self.root.join("index.html")
    }

    pub fn outcome(&self) -> Outcome {
        checks::outcome(&self.checks)
    }

    pub fn headline(&self) -> Headline {
        Headline::new(&self.checks, &self.judgements())
    }

    pub(crate) fn judgements(&self) -> Vec<&Judgement> {
        self.digests
            .iter()
            .flat_map(|digest| &digest.judgements)
            .collect()
    }

    /// For a terminal, after each experiment's own text and before the headline.
    pub fn text(&self) -> String {
        let mut text = String::new();
        if let Some(comparison) = &self.comparison {
            text += &(comparison.lines(false)
                + &text::problem_lines(&checks::problems(&comparison.checks)));
        }
        if self.is_suite() {
            text += &format!("Index: {}\n", self.index_path().display());
        }
        text
    }

    pub fn json(&self) -> Value {
        json!({
            "outcome": self.outcome(),
            "headline": self.headline().to_string(),
            "folder": self.root.to_string_lossy(),
            "checks": self.checks,
            "experiments": self.digests.iter().map(Digest::json).collect::<Value>(),
            "comparison": self.comparison.as_ref().map(Comparison::json),
        })
    }
}
