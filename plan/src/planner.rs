//! Plans an experiment: turns a file and the command line's overrides into trials, plots and claims.

use std::collections::HashSet;
use std::path::Path;

use netlr_api::driver::Protocols;

use crate::assignment::parse_argument;
use crate::document::Document;
use crate::experiment::Experiment;
use crate::grid::Grid;
use crate::outline::{BAD_SCALE, Outline, SCALES};
use crate::settings::Clock;
use crate::{PlanError, claim_reader, plot_reader, sweep};

#[derive(Clone, Debug)]
pub struct Overrides {
    /// The arguments of `--set`, each as `KEY=VALUE`.
    pub set: Vec<String>,
    pub scale: f64,
}

impl Default for Overrides {
    fn default() -> Self {
        Self {
            set: Vec::new(),
            scale: 1.0,
        }
    }
}

impl Experiment {
    /// Expands an experiment file into trials, and checks each trial against its protocol's limits.
    pub fn plan(
        document: &Document,
        overrides: &Overrides,
        clock: Clock,
        protocols: Protocols,
    ) -> Result<Self, PlanError> {
        if !SCALES.contains(&overrides.scale) {
            return Err(PlanError::new("--scale", BAD_SCALE));
        }
        let arguments = overrides
            .set
            .iter()
            .map(|text| parse_argument(text))
            .collect::<Result<Vec<_>, _>>()?;
        let mut outline = Outline::new(document, &arguments, protocols)?;
        let stem = Path::new(document.name())
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy();
        let mut experiment = Experiment {
            name: outline.name.take().unwrap_or(stem.into_owned()),
            description: outline.description.take(),
            scale: overrides.scale * outline.scale.unwrap_or(1.0),
            set: overrides.set.clone(),
            swept: outline.axes.iter().map(|axis| axis.key.clone()).collect(),
            notes: Vec::new(),
            trials: Vec::new(),
            plots: Vec::new(),
            claims: Vec::new(),
        };
        let points = outline.points(document, clock, &mut experiment)?;
        experiment.trials = sweep::trials(&points, document)?;
        let mut seen = HashSet::new();
        experiment.notes.retain(|note| seen.insert(note.clone()));
        // Plan again without `--set`, to tell the file's own mistakes from trials that `--set` removed.
        let error_as_written = if arguments.is_empty() {
            None
        } else {
            let without_set = Overrides {
                set: Vec::new(),
                ..*overrides
            };
            Self::plan(document, &without_set, clock, protocols).err()
        };
        let drafts = points.into_iter().map(|point| point.draft).collect();
        let grid = Grid::new(&experiment, drafts, error_as_written);
        let plots = plot_reader::read(outline.plots.as_ref(), &grid)?;
        let mut claims = claim_reader::read(claim_reader::EXPECT, outline.expect.as_ref(), &grid)?;
        claims.extend(claim_reader::read(
            "claims",
            outline.claims.as_ref(),
            &grid,
        )?);
        Ok(Experiment {
            plots,
            claims,
            ..experiment
        })
    }
}
