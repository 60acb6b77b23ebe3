//! Compares a new run with a base run, point by point.

mod change;

pub(crate) mod pairs;
mod row;
mod show;

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;
use netlr_plan::{Experiment, Metric, Trial};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::checks::{self, Check, Finding, Outcome};
use crate::folder::unstarted_experiments;
use crate::format::{distinct, point_label};
use crate::point::point_key;
use crate::results::read_all;
use crate::{Headline, Results, differences};
use row::{MatchedPoint, Row, Shift};

/// The probability of any false alarm, over all the metrics and points of a comparison.
pub(crate) const RISK: f64 = 0.01;

#[derive(Clone, Serialize, Deserialize)]
pub struct Comparison {
    pub(crate) base: String,
    pub(crate) new: String,
    /// The ids of the new run's experiments, which tie a stored comparison to its results.
    #[serde(default)]
    pub(crate) run_ids: Vec<String>,
    /// Where and how the base and the new run were made.
    pub(crate) origins: [String; 2],
    /// A change smaller than this share is ignored.
    pub(crate) tolerance: f64,
    pub(crate) rows: Vec<Row>,
    pub(crate) differences: Vec<String>,
    pub(crate) only_in_base: Vec<String>,
    pub(crate) only_in_new: Vec<String>,
    pub(crate) checks: Vec<Check>,
}

fn label(experiment: &Experiment, trial: &Trial) -> String {
    point_label(&trial.settings.protocol, &experiment.variant(&trial.swept))
}

/// The results of one point's trials in one of the runs.
#[derive(Default)]
struct PointTrials<'a> {
    /// The trials that have a record.
    recorded: Vec<&'a Trial>,
    checks: Vec<Check>,
}

fn by_point(results: &Results) -> HashMap<String, PointTrials<'_>> {
    let mut points: HashMap<String, PointTrials<'_>> = HashMap::new();
    let planned = &results.manifest.experiment.trials;
    for (trial, state) in planned.iter().zip(&results.trials) {
        let point = points.entry(point_key(trial)).or_default();
        point.checks.push(state.check.clone());
        if state.has_record {
            point.recorded.push(trial);
        }
    }
    points
}

impl Comparison {
    /// Compares two runs. Each path is a result folder, or a folder of them.
    pub fn new(base: &Path, new: &Path, tolerance: f64) -> Result<Self> {
        let sides = [read_all(base)?, read_all(new)?];
        let mut comparison = Self {
            base: base.display().to_string(),
            new: new.display().to_string(),
            run_ids: sides[1]
                .iter()
                .filter_map(|results| results.manifest.run_id.clone())
                .collect(),
            origins: sides.each_ref().map(|side| side[0].manifest.origin()),
            tolerance,
            rows: Vec::new(),
            differences: Vec::new(),
            only_in_base: Vec::new(),
            only_in_new: Vec::new(),
            checks: Vec::new(),
        };
        for (path, side) in [base, new].into_iter().zip(&sides) {
            for name in
                unstarted_experiments(path, side.iter().map(|results| &results.manifest.suite))
            {
                let detail = format!("{} planned it, and did not run it", path.display());
                comparison.checks.push(Check::new(
                    &name,
                    "comparison",
                    Finding::Uncompared,
                    detail,
                ));
            }
        }
        let experiments = pairs::by_key(sides.each_ref().map(Vec::from_iter), |_, results| {
            results.manifest.experiment.name.clone()
        });
        let matches: Vec<MatchedPoint<'_>> = experiments
            .into_iter()
            .flat_map(|pair| comparison.pair_up(pair))
            .collect();
        comparison.differences = distinct(&comparison.differences);
        comparison.judge(&matches)?;
        Ok(comparison)
    }

    /// Returns the points that an experiment has in both runs. On the way, it records everything
    /// that is not a measurement: differences, unmatched points and unusable trials.
    fn pair_up<'a>(&mut self, sides: [Option<&'a Results>; 2]) -> Vec<MatchedPoint<'a>> {
        let [Some(base), Some(new)] = sides else {
            let all_of = |results: &Results| format!("all of {}", results.manifest.experiment.name);
            self.only_in_base.extend(sides[0].map(all_of));
            self.only_in_new.extend(sides[1].map(all_of));
            self.check_trials(&[], &sides[1].map(Results::checks).unwrap_or_default());
            return Vec::new();
        };
        self.differences
            .extend(differences::in_environment(&base.manifest, &new.manifest));
        let experiments = [base, new].map(|side| &side.manifest.experiment);
        let points = [base, new].map(by_point);
        let name = &experiments[1].name;
        let mut matches = Vec::new();
        for pair in pairs::points(experiments) {
            let trials =
                |side: usize| pair[side].and_then(|trial| points[side].get(&point_key(trial)));
            let checks = |side: usize| trials(side).map_or(&[][..], |trials| &trials.checks);
            match pair {
                [Some(old), Some(now)] => {
                    let settings = differences::in_settings(&old.settings, &now.settings);
                    self.differences.extend(
                        settings
                            .into_iter()
                            .map(|line| format!("in {name}, {line}")),
                    );
                    let recorded = |side: usize| {
                        trials(side)
                            .map(|trials| trials.recorded.clone())
                            .unwrap_or_default()
                    };
                    let is_simulated = base.manifest.simulated && new.manifest.simulated;
                    matches.push(MatchedPoint {
                        experiment: name,
                        label: label(experiments[1], now),
                        is_simulated,
                        sides: [(base, recorded(0)), (new, recorded(1))],
                    });
                }
                [Some(old), None] => self
                    .only_in_base
                    .push(format!("{name}: {}", label(experiments[0], old))),
                [None, Some(now)] => self
                    .only_in_new
                    .push(format!("{name}: {}", label(experiments[1], now))),
                [None, None] => {}
            }
            if pair[1].is_some() {
                self.check_trials(checks(0), checks(1));
            }
        }
        matches
    }

    /// Adds a check for each trial of a point that cannot be compared, or that newly fails. A
    /// failure that the base has too is only listed among the differences.
    fn check_trials(&mut self, base: &[Check], new: &[Check]) {
        for (checks, is_new) in [(base, false), (new, true)] {
            for check in checks {
                let is_known = base.iter().any(|old| old.finding == check.finding);
                let finding = match check.finding {
                    finding if finding.is_usable_trial() => continue,
                    Finding::Crash if !is_known => Finding::Regression,
                    Finding::Violation | Finding::NoRecovery if is_known => {
                        if is_new {
                            self.differences.push(format!(
                                "in {}, {} has a {}, as its base has",
                                check.experiment,
                                check.name,
                                check.finding.name()
                            ));
                        }
                        continue;
                    }
                    Finding::Violation => Finding::NewViolation,
                    Finding::NoRecovery => Finding::Regression,
                    _ => Finding::Uncompared,
                };
                let side = if is_new { "the new run" } else { "the base" };
                let name = format!("{}, of {side}", check.name);
                let detail = format!("{}: {}", check.finding.name(), check.detail);
                self.checks
                    .push(Check::new(&check.experiment, name, finding, detail));
            }
        }
    }

    /// Compares the measurements of the matched points, and adds their rows and checks.
    fn judge(&mut self, matches: &[MatchedPoint<'_>]) -> Result<()> {
        let samples: Vec<_> = matches
            .par_iter()
            .map(row::samples)
            .collect::<Result<_>>()?;
        // This is Bonferroni's correction, which holds however the metrics depend on each other.
        let risk = RISK / samples.iter().map(Vec::len).sum::<usize>().max(1) as f64;
        for (point, samples) in matches
            .iter()
            .zip(samples)
            .filter(|(_, samples)| !samples.is_empty())
        {
            let rows: Vec<Row> = samples
                .iter()
                .map(|pair| Row::new(point, pair, risk, self.tolerance))
                .collect();
            let (finding, lines) = judge_point(&rows);
            let name = format!("{}, against the base", point.label);
            self.checks.push(Check::new(
                point.experiment,
                name,
                finding,
                lines.join("\n"),
            ));
            self.rows.extend(rows);
        }
        if self.rows.is_empty() {
            let detail = "nothing could be compared: no point has valid trials in both runs. \
                Experiments match by `name`, and points by their swept keys";
            self.checks
                .push(Check::new("", "comparison", Finding::Uncompared, detail));
        }
        Ok(())
    }

    pub fn base(&self) -> &Path {
        Path::new(&self.base)
    }

    pub fn tolerance(&self) -> f64 {
        self.tolerance
    }

    pub fn headline(&self) -> Headline {
        Headline::new(&self.checks, &[])
    }

    pub fn outcome(&self) -> Outcome {
        checks::outcome(&self.checks)
    }

    /// Returns the part of the comparison that concerns one experiment.
    pub(crate) fn about(&self, experiment: &str) -> Self {
        let mut part = self.clone();
        part.rows.retain(|row| row.experiment == experiment);
        part.checks
            .retain(|check| check.experiment == experiment || check.experiment.is_empty());
        part
    }
}

/// Returns the finding for one point's rows, and the lines that explain it.
fn judge_point(rows: &[Row]) -> (Finding, Vec<String>) {
    let sentences = |shift: Shift| -> Vec<String> {
        rows.iter()
            .filter(|row| row.shift == shift)
            .map(Row::sentence)
            .collect()
    };
    let worse = sentences(Shift::Worse);
    if !worse.is_empty() {
        return (Finding::Regression, worse);
    }
    let goodput = rows.iter().find(|row| row.metric == Metric::GoodputRps);
    let [base_is_bound, new_is_bound] = goodput.map_or([false; 2], |row| row.lower_bounds);
    let mut unclear = sentences(Shift::Unclear);
    if !unclear.is_empty() {
        let advice = if new_is_bound {
            "The new goodput is only a lower bound. Raise `load.client_limit`."
        } else {
            "That may be noise. Run both with more `repeats`."
        };
        unclear.push(advice.into());
        return (Finding::Uncompared, unclear);
    }
    if base_is_bound {
        let line = "The base's goodput is a lower bound, so a slower system may not show.";
        return (Finding::BoundsCompared, vec![line.into()]);
    }
    (Finding::NoRegression, Vec::new())
}
