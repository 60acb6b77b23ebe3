//! Choosing points of a sweep, for plots and claims. A point is named by its first trial's place.

use netlr_api::driver::Protocols;

use std::collections::HashMap;

use crate::assignment::{Assignment, apply, clash, flatten};
use crate::document::Node;
use crate::keys::{Draft, FAULTS};
use crate::units::{Setting, flow};
use crate::{Experiment, Metric, PlanError, unknown};

pub(crate) struct Grid<'a> {
    pub experiment: &'a Experiment,
    /// Each point as its keys left it.
    drafts: Vec<Draft>,
    /// What is wrong with the file when there is no `--set`.
    error_as_written: Option<PlanError>,
}

/// Why a plot or a claim cannot be placed on the grid.
pub(crate) enum Misfit {
    /// It is wrong as it is written.
    Bad(PlanError),
    /// It names trials that there are not, perhaps because `--set` has removed them.
    Absent(PlanError),
}

impl From<PlanError> for Misfit {
    fn from(error: PlanError) -> Self {
        Misfit::Bad(error)
    }
}

/// Points that have given values, and the keys that were named to choose them.
pub(crate) struct Choice {
    pub points: Vec<usize>,
    keys: Vec<String>,
}

impl<'a> Grid<'a> {
    fn protocols(&self) -> Protocols {
        self.drafts[0].protocols
    }

    pub fn new(
        experiment: &'a Experiment,
        mut drafts: Vec<Draft>,
        error_as_written: Option<PlanError>,
    ) -> Self {
        for (draft, trial) in drafts.iter_mut().zip(&experiment.trials) {
            draft.settings.options = trial.settings.options.clone();
        }
        Self {
            experiment,
            drafts,
            error_as_written,
        }
    }

    /// Whether it is `--set`, and not the file, that lacks the trials.
    pub fn set_explains(&self, absence: &PlanError) -> bool {
        !self.experiment.set.is_empty()
            && self
                .error_as_written
                .as_ref()
                .is_none_or(|error| error.to_string() != absence.to_string())
    }

    /// Whether a sweep asked for a store that the point does not run with.
    pub fn lacks_its_store(&self, point: usize) -> bool {
        self.experiment
            .swept
            .iter()
            .any(|key| key == "replica.store")
            && self.drafts[point].settings.replica.store
                != self.experiment.trials[point].settings.replica.store
    }

    /// Only a trial with faults has a time to recover.
    pub fn check_metric(
        &self,
        metric: Metric,
        points: &[usize],
        node: &Node<'_>,
    ) -> Result<(), Misfit> {
        let has_faults = |point: &usize| !self.drafts[*point].settings.faults.is_empty();
        match metric == Metric::RecoveryMs && !points.iter().any(has_faults) {
            true => Err(Misfit::Absent(
                node.error("`recovery_ms` needs trials with `faults`; add some"),
            )),
            false => Ok(()),
        }
    }

    pub fn swept(&self, point: usize) -> &'a [Setting] {
        &self.experiment.trials[point].swept
    }

    /// The place of the swept key that `node` names.
    pub fn axis(&self, node: &Node<'_>, others: &[&str]) -> Result<usize, Misfit> {
        let key = flow(node.value).to_lowercase();
        let swept = &self.experiment.swept;
        swept.iter().position(|known| *known == key).ok_or_else(|| {
            let valid = swept
                .iter()
                .map(String::as_str)
                .chain(others.iter().copied());
            if flatten(key.clone(), node.clone(), self.protocols(), &mut Vec::new()).is_ok() {
                Misfit::Absent(node.error(format!("`{key}` is not swept; add it to `sweep`")))
            } else {
                Misfit::Bad(node.error(unknown("swept key", &key, valid)))
            }
        })
    }

    /// Each key has a value, or a list of which any will do. With no node, all points.
    pub fn choose(&self, node: Option<&Node<'_>>) -> Result<Choice, Misfit> {
        let mut choice = Choice {
            points: (0..self.drafts.len()).collect(),
            keys: Vec::new(),
        };
        if let Some(node) = node.filter(|node| !node.value.is_mapping() && !node.value.is_null()) {
            let cause = "chooses no trials, as `{protocol: cr}` would; for a bound, use `at_least` or `at_most`";
            return Err(node.error(format!("`{}` {cause}", flow(node.value))).into());
        }
        let mut conditions = Vec::new();
        for (key, node) in node.map(Node::entries).transpose()?.unwrap_or_default() {
            flatten(key, node, self.protocols(), &mut conditions)?;
        }
        for (key, node) in conditions {
            let mut kept = Vec::new();
            for value in node
                .items()
                .filter(|_| key != FAULTS)
                .unwrap_or_else(|| vec![node.clone()])
            {
                let mut assignments = Vec::new();
                flatten(
                    key.clone(),
                    value.clone(),
                    self.protocols(),
                    &mut assignments,
                )?;
                let mut having = self.having(&choice.points, &assignments)?;
                if let Some(option) = key.strip_prefix("options.") {
                    let has_it =
                        |point: &usize| self.drafts[*point].settings.options.0.contains_key(option);
                    if self
                        .having(
                            &Vec::from_iter((0..self.drafts.len()).filter(has_it)),
                            &assignments,
                        )?
                        .is_empty()
                    {
                        having.clear();
                    }
                }
                if having.is_empty() && !self.set_explains(&absent(&value, &key)) {
                    return Err(Misfit::Absent(absent(&value, &key)));
                }
                kept.extend(having);
            }
            if kept.is_empty() {
                return Err(Misfit::Absent(absent(&node, &key)));
            }
            kept.sort_unstable();
            kept.dedup();
            choice.points = kept;
            choice.keys.push(key);
        }
        Ok(choice)
    }

    /// A point has a value if setting it changes nothing. So units and `--scale` need no care here, and it has
    /// every value of an option that its protocol lacks. Some other point must then really have that value.
    fn having(
        &self,
        points: &[usize],
        assignments: &[Assignment<'_>],
    ) -> Result<Vec<usize>, PlanError> {
        let mut having = Vec::new();
        for &point in points {
            let mut draft = self.drafts[point].clone();
            apply(&mut draft, assignments)?;
            draft
                .settings
                .options
                .0
                .retain(|name, _| self.drafts[point].settings.options.0.contains_key(name));
            having.extend((draft == self.drafts[point]).then_some(point));
        }
        Ok(having)
    }

    /// For each of `points`, those of `node` that differ from it only in the keys which that names.
    pub fn peers(&self, points: &[usize], node: &Node<'_>) -> Result<Vec<Vec<usize>>, Misfit> {
        let choice = self.choose(Some(node))?;
        let is_named = |swept: &str| choice.keys.iter().any(|key| clash(key, swept));
        let fixed = |axis: usize| !self.experiment.swept[axis].split(", ").any(is_named);
        // An option that either protocol lacks does not tell two points apart.
        let common = Vec::from_iter((0..self.experiment.swept.len()).map(|axis| {
            fixed(axis) && (0..self.drafts.len()).all(|point| self.swept(point)[axis].applies())
        }));
        let alike: HashMap<String, Vec<usize>> = self
            .groups(&choice.points, |axis| common[axis])
            .into_iter()
            .collect();
        let peers = |&point: &usize| {
            let agrees = |other: &usize| {
                let mut pairs = self.swept(point).iter().zip(self.swept(*other)).enumerate();
                pairs.all(|(axis, (own, theirs))| {
                    own == theirs || !own.applies() || !theirs.applies() || !fixed(axis)
                })
            };
            let candidates = alike
                .get(&self.label(point, |axis| common[axis]))
                .into_iter()
                .flatten();
            let found = Some(Vec::from_iter(candidates.copied().filter(agrees)))
                .filter(|peers| !peers.is_empty());
            found.ok_or_else(|| {
                let name = self.label(point, |_| true);
                Misfit::Absent(
                    node.error(format!("no trial differs from `{name}` in just these keys")),
                )
            })
        };
        points.iter().map(peers).collect()
    }

    /// Groups the points that agree in the `shared` swept keys, in the order of their first.
    pub fn groups(
        &self,
        points: &[usize],
        shared: impl Fn(usize) -> bool,
    ) -> Vec<(String, Vec<usize>)> {
        crate::group_by(points.iter().copied(), |point| self.label(*point, &shared))
    }

    fn label(&self, point: usize, shown: impl Fn(usize) -> bool) -> String {
        self.experiment.label(self.swept(point), shown)
    }
}

fn absent(node: &Node<'_>, key: &str) -> PlanError {
    node.error(format!(
        "no trial has `{key}: {}`; add it to the sweep",
        flow(node.value)
    ))
}
