//! Selects points of a sweep for plots and claims. A point is one combination of the swept keys'
//! values, and is identified by the index of its first trial. An axis is a swept key's index.

use std::collections::HashMap;

use netlr_api::driver::Protocols;

use crate::assignment::{Assignment, apply, clash, flatten};
use crate::document::Node;
use crate::draft::Draft;
use crate::keys::FAULTS;
use crate::units::{Setting, flow};
use crate::{Experiment, Metric, PlanError, unknown};

pub(crate) struct Grid<'a> {
    pub experiment: &'a Experiment,
    /// Each point's settings after its keys were applied, and before they were resolved.
    drafts: Vec<Draft>,
    /// The error that the file has even without `--set`, if there is one.
    error_as_written: Option<PlanError>,
}

/// The reason why the points of a plot or a claim cannot be selected.
pub(crate) enum SelectError {
    /// The plot or the claim is wrong as it is written.
    Invalid(PlanError),
    /// The plot or the claim names trials that do not exist, perhaps because `--set` removed them.
    NoTrials(PlanError),
}

impl From<PlanError> for SelectError {
    fn from(error: PlanError) -> Self {
        SelectError::Invalid(error)
    }
}

/// The selected points, and the keys by which they were selected.
pub(crate) struct Selection {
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

    /// Returns whether the trials are missing because of `--set`, rather than a mistake in the
    /// file.
    pub fn is_caused_by_set(&self, absence: &PlanError) -> bool {
        !self.experiment.set.is_empty()
            && self
                .error_as_written
                .as_ref()
                .is_none_or(|error| error.to_string() != absence.to_string())
    }

    /// Returns whether a sweep asked for a store that the point does not run with.
    pub fn store_was_replaced(&self, point: usize) -> bool {
        self.experiment
            .swept
            .iter()
            .any(|key| key == "replica.store")
            && self.drafts[point].settings.replica.store
                != self.experiment.trials[point].settings.replica.store
    }

    /// Refuses `recovery_ms` unless some point has faults to recover from.
    pub fn check_metric(
        &self,
        metric: Metric,
        points: &[usize],
        node: &Node<'_>,
    ) -> Result<(), SelectError> {
        let has_faults = |point: &usize| !self.drafts[*point].settings.faults.is_empty();
        if metric == Metric::RecoveryMs && !points.iter().any(has_faults) {
            Err(SelectError::NoTrials(node.error(
                "`recovery_ms` needs trials with `faults`; add some",
            )))
        } else {
            Ok(())
        }
    }

    pub fn swept(&self, point: usize) -> &'a [Setting] {
        &self.experiment.trials[point].swept
    }

    /// Returns the axis of the swept key that `node` names. An error also suggests `others`.
    pub fn axis(&self, node: &Node<'_>, others: &[&str]) -> Result<usize, SelectError> {
        let key = flow(node.value).to_lowercase();
        let swept = &self.experiment.swept;
        swept.iter().position(|known| *known == key).ok_or_else(|| {
            let valid = swept
                .iter()
                .map(String::as_str)
                .chain(others.iter().copied());
            if flatten(key.clone(), node.clone(), self.protocols(), &mut Vec::new()).is_ok() {
                SelectError::NoTrials(
                    node.error(format!("`{key}` is not swept; add it to `sweep`")),
                )
            } else {
                SelectError::Invalid(node.error(unknown("swept key", &key, valid)))
            }
        })
    }

    /// Selects the points that match `node`, or all points if there is no node. Each key of `node`
    /// has one value, or a list of values of which a point must have one.
    pub fn select(&self, node: Option<&Node<'_>>) -> Result<Selection, SelectError> {
        let mut selection = Selection {
            points: (0..self.drafts.len()).collect(),
            keys: Vec::new(),
        };
        let Some(node) = node else {
            return Ok(selection);
        };
        if !node.value.is_mapping() && !node.value.is_null() {
            let cause = "chooses no trials, as `{protocol: cr}` would; for a bound, use `at_least` or `at_most`";
            return Err(node.error(format!("`{}` {cause}", flow(node.value))).into());
        }
        let mut conditions = Vec::new();
        for (key, node) in node.entries()? {
            flatten(key, node, self.protocols(), &mut conditions)?;
        }
        for (key, node) in conditions {
            // A list of faults is a single value.
            let values = if key == FAULTS {
                vec![node.clone()]
            } else {
                node.one_or_many()
            };
            let mut kept = Vec::new();
            for value in values {
                let matching = self.with_value(&selection.points, &key, &value)?;
                if matching.is_empty() && !self.is_caused_by_set(&no_trial_has(&value, &key)) {
                    return Err(SelectError::NoTrials(no_trial_has(&value, &key)));
                }
                kept.extend(matching);
            }
            if kept.is_empty() {
                return Err(SelectError::NoTrials(no_trial_has(&node, &key)));
            }
            kept.sort_unstable();
            kept.dedup();
            selection.points = kept;
            selection.keys.push(key);
        }
        Ok(selection)
    }

    /// Returns the members of `points` at which `key` has `value`.
    fn with_value(
        &self,
        points: &[usize],
        key: &str,
        value: &Node<'_>,
    ) -> Result<Vec<usize>, PlanError> {
        let mut assignments = Vec::new();
        flatten(
            key.into(),
            value.clone(),
            self.protocols(),
            &mut assignments,
        )?;
        let matching = self.unchanged_by(points, &assignments)?;
        // A point matches every value of an option that its protocol lacks. So the value counts
        // only if some point that has the option matches too.
        if let Some(option) = key.strip_prefix("options.") {
            let has_option =
                |point: &usize| self.drafts[*point].settings.options.0.contains_key(option);
            let with_option: Vec<usize> = (0..self.drafts.len()).filter(has_option).collect();
            if self.unchanged_by(&with_option, &assignments)?.is_empty() {
                return Ok(Vec::new());
            }
        }
        Ok(matching)
    }

    /// Returns the members of `points` whose settings the assignments would not change. Comparing
    /// values in this way takes care of units and of `--scale`.
    fn unchanged_by(
        &self,
        points: &[usize],
        assignments: &[Assignment<'_>],
    ) -> Result<Vec<usize>, PlanError> {
        let mut unchanged = Vec::new();
        for &point in points {
            let original = &self.drafts[point];
            let mut draft = original.clone();
            apply(&mut draft, assignments)?;
            let options = &mut draft.settings.options.0;
            options.retain(|name, _| original.settings.options.0.contains_key(name));
            if draft == *original {
                unchanged.push(point);
            }
        }
        Ok(unchanged)
    }

    /// Returns the peers of each of `points`. A point's peers are the points that `node` selects,
    /// and that differ from it only in the keys that `node` names.
    pub fn peers(&self, points: &[usize], node: &Node<'_>) -> Result<Vec<Vec<usize>>, SelectError> {
        let selection = self.select(Some(node))?;
        let is_named = |swept: &str| selection.keys.iter().any(|key| clash(key, swept));
        let must_agree = |axis: usize| !self.experiment.swept[axis].split(", ").any(is_named);
        // An option that either protocol lacks does not distinguish two points.
        let agree = |a: usize, b: usize| {
            let mut pairs = self.swept(a).iter().zip(self.swept(b)).enumerate();
            pairs.all(|(axis, (a, b))| a == b || !a.applies() || !b.applies() || !must_agree(axis))
        };
        // Index the candidates by the axes that apply to every point, to avoid comparing all pairs.
        let always_applies =
            |axis: usize| (0..self.drafts.len()).all(|point| self.swept(point)[axis].applies());
        let is_indexed: Vec<bool> = (0..self.experiment.swept.len())
            .map(|axis| must_agree(axis) && always_applies(axis))
            .collect();
        let groups = self.groups(&selection.points, |axis| is_indexed[axis]);
        let candidates: HashMap<String, Vec<usize>> = groups.into_iter().collect();

        let mut all_peers = Vec::new();
        for &point in points {
            let label = self.label(point, |axis| is_indexed[axis]);
            let group = candidates.get(&label).into_iter().flatten().copied();
            let peers: Vec<usize> = group.filter(|other| agree(point, *other)).collect();
            if peers.is_empty() {
                let name = self.label(point, |_| true);
                let cause = format!("no trial differs from `{name}` in just these keys");
                return Err(SelectError::NoTrials(node.error(cause)));
            }
            all_peers.push(peers);
        }
        Ok(all_peers)
    }

    /// Groups the points that agree on the `shared` axes, and labels each group. The groups are in
    /// the order of their first points.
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

fn no_trial_has(node: &Node<'_>, key: &str) -> PlanError {
    node.error(format!(
        "no trial has `{key}: {}`; add it to the sweep",
        flow(node.value)
    ))
}
