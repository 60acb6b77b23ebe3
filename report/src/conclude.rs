//! Ends a run: writes the files that cover all its experiments, and reads its comparison back.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::checks::{Check, Finding};
use crate::digest::{Digest, write_claims};
use crate::file_names::{JUNIT, SUMMARY};
use crate::files::{read_json, store_json, write};
use crate::folder::{Folder, unstarted_experiments};
use crate::{Comparison, Manifest, Run, html, junit, markdown};

const COMPARISON: &str = "comparison.json";

impl Run {
    /// Gathers the run's checks, and writes the files that cover the whole run. Each digest's
    /// folder is `root`, or a folder inside it.
    pub fn conclude(
        root: &Path,
        digests: Vec<Digest>,
        comparison: Option<Comparison>,
    ) -> Result<Self> {
        let mut checks: Vec<Check> = digests
            .iter()
            .flat_map(|digest| digest.checks.clone())
            .collect();
        for name in unstarted_experiments(root, digests.iter().map(|digest| &digest.suite)) {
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
            write_claims(root, &run.digests)?;
        }
        run.write_for_ci()?;
        Ok(run)
    }

    /// Writes the files for a CI server after an error has ended the run. A run that was concluded
    /// earlier keeps its files.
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
        write(&self.root.join(JUNIT), junit::render(self))?;
        write(&self.root.join(SUMMARY), markdown::render(self))
    }
}

impl Comparison {
    /// Reads the comparison with which the run was last concluded. It stays readable after its
    /// baseline is deleted.
    pub fn stored(root: &Path) -> Result<Option<Self>> {
        let Ok(folders) = Folder::find(root) else {
            return Ok(None);
        };
        let manifests = folders
            .iter()
            .map(Folder::manifest)
            .collect::<Result<Vec<_>>>()?;
        // An experiment of a suite takes its part of the comparison in the suite's folder.
        if Folder::at(root).is_some()
            && let Some(manifest) = manifests.first()
            && !manifest.suite.is_empty()
            && let Ok(Some(of_suite)) = Self::read(&root.join(".."), &manifests)
        {
            return Ok(Some(of_suite.about(&manifest.experiment.name)));
        }
        Self::read(root, &manifests)
    }

    /// Reads the comparison that is stored in `folder`. It must belong to the run of one of the
    /// `manifests`.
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
