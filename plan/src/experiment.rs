//! An experiment: a file and the command line's overrides, expanded into trials.

use std::collections::{BTreeSet, HashSet};
use std::ops::RangeInclusive;
use std::path::Path;

use netlr_api::driver::Protocols;
use serde::{Deserialize, Serialize};

use crate::assignment::{Assignment, apply, argument, clash, flatten, replaces};
use crate::document::{Document, FORMAT, Node};
use crate::grid::Grid;
use crate::keys::Draft;
use crate::resolve::resolve;
use crate::settings::{Clock, Pace, Settings};
use crate::units::{self, Setting, Unit, flow};
use crate::{Claim, PlanError, Plot, claim, plot};

const MAX_TRIALS: usize = 100_000;
const SCALES: RangeInclusive<f64> = 1e-6..=1e6;
const BAD_SCALE: &str = "it must be a number from 0.000001 to 1000000, such as 0.1";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Experiment {
    pub name: String,
    pub description: Option<String>,
    pub scale: f64,
    /// What `--set` changed.
    pub set: Vec<String>,
    /// The swept keys, slowest first.
    pub swept: Vec<String>,
    /// What planning decided that the file does not say.
    pub notes: Vec<String>,
    pub trials: Vec<Trial>,
    pub plots: Vec<Plot>,
    pub claims: Vec<Claim>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Trial {
    pub id: String,
    /// From 0.
    pub repeat: u32,
    /// One for each of the experiment's swept keys.
    pub swept: Vec<Setting>,
    pub settings: Settings,
}

#[derive(Clone, Debug)]
pub struct Overrides {
    /// Each is `KEY=VALUE`.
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

struct Axis<'a> {
    key: String,
    node: Node<'a>,
    /// Each value as written, and what it assigns.
    points: Vec<(String, Vec<Assignment<'a>>)>,
}

/// One point of the sweep.
struct Point {
    swept: Vec<Setting>,
    settings: Settings,
    draft: Draft,
}

#[derive(Default)]
struct Outline<'a> {
    protocols: Protocols,
    plots: Option<Node<'a>>,
    claims: Option<Node<'a>>,
    expect: Option<Node<'a>>,
    name: Option<String>,
    description: Option<String>,
    scale: Option<f64>,
    fixed: Vec<Assignment<'a>>,
    axes: Vec<Axis<'a>>,
    /// From `--set`, which wins over a sweep too.
    forced: Vec<Assignment<'a>>,
}

impl Experiment {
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
            .map(|text| argument(text))
            .collect::<Result<Vec<_>, _>>()?;
        let mut outline = Outline {
            protocols,
            ..Outline::default()
        };
        outline.fixed = outline.read(document)?;
        for argument in &arguments {
            let assignments = outline.read(argument)?;
            outline
                .axes
                .retain(|axis| !assignments.iter().any(|(key, _)| replaces(key, &axis.key)));
            outline.forced.extend(assignments);
        }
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
        experiment.trials = repeat(&points).ok_or_else(|| too_many(&document.root()))?;
        let mut seen = HashSet::new();
        experiment.notes.retain(|note| seen.insert(note.clone()));
        let unset = Overrides {
            set: Vec::new(),
            ..*overrides
        };
        let error_as_written = (!arguments.is_empty())
            .then(|| Self::plan(document, &unset, clock, protocols).err())
            .flatten();
        let grid = Grid::new(
            &experiment,
            points.into_iter().map(|point| point.draft).collect(),
            error_as_written,
        );
        let plots = plot::read(outline.plots.as_ref(), &grid)?;
        let mut claims = claim::read(claim::EXPECT, outline.expect.as_ref(), &grid)?;
        claims.extend(claim::read("claims", outline.claims.as_ref(), &grid)?);
        Ok(Experiment {
            plots,
            claims,
            ..experiment
        })
    }

    /// A point's name without its protocol.
    pub fn variant(&self, swept: &[Setting]) -> String {
        self.label(swept, |axis| self.swept[axis] != "protocol")
    }

    /// Names a point by its values of the swept keys, of which `shown` takes the places.
    pub fn label(&self, swept: &[Setting], shown: impl Fn(usize) -> bool) -> String {
        let mut parts = Vec::new();
        let all = self.swept.iter().zip(swept).enumerate();
        for (_, (key, value)) in all.filter(|(axis, (_, value))| shown(*axis) && value.applies()) {
            match key.rsplit('.').next().unwrap_or(key) {
                _ if key.contains(',') => parts.push(value.to_string()),
                "protocol" => parts.insert(0, value.to_string()),
                key => parts.push(format!("{key} {value}")),
            }
        }
        parts.join(", ")
    }
}

fn too_many(node: &Node<'_>) -> PlanError {
    node.error(format!(
        "the sweep and its repeats make more than {MAX_TRIALS} trials; split the experiment"
    ))
}

/// Each repeat goes through all points, so that a testbed's drift falls on all of them.
fn repeat(points: &[Point]) -> Option<Vec<Trial>> {
    let total: usize = points
        .iter()
        .map(|point| point.settings.repeats as usize)
        .sum();
    let width = total.to_string().len().max(3);
    let mut trials = Vec::new();
    for repeat in 0..points
        .iter()
        .map(|point| point.settings.repeats)
        .max()
        .filter(|_| total <= MAX_TRIALS)?
    {
        for Point {
            swept, settings, ..
        } in points
            .iter()
            .filter(|point| repeat < point.settings.repeats)
        {
            let id = format!("{:0width$}-{}", trials.len() + 1, settings.protocol);
            trials.push(Trial {
                id,
                repeat,
                swept: swept.clone(),
                settings: settings.clone(),
            });
        }
    }
    Some(trials)
}

impl<'a> Outline<'a> {
    /// Takes what is the whole experiment's, and returns the document's other keys.
    fn read(&mut self, document: &'a Document) -> Result<Vec<Assignment<'a>>, PlanError> {
        let mut assignments = Vec::new();
        for (key, node) in document.root().entries()? {
            let text =
                || units::text(node.value).map_err(|cause| node.error(format!("`{key}`: {cause}")));
            match (key.as_str(), key.strip_prefix("sweep.")) {
                ("name", _) => self.name = Some(text()?),
                (FORMAT, _) => {}
                ("description", _) if node.value.is_null() => {}
                ("description", _) => self.description = Some(text()?),
                ("scale", _) => {
                    let scale = units::number(node.value, &[])
                        .ok()
                        .filter(|scale| SCALES.contains(scale));
                    self.scale =
                        Some(scale.ok_or_else(|| node.error(format!("`scale`: {BAD_SCALE}")))?);
                }
                ("plots", _) => self.plots = Some(node),
                ("claims", _) => self.claims = Some(node),
                (claim::EXPECT, _) => self.expect = Some(node),
                ("sweep", _) => {
                    self.axes.clear();
                    node.entries()?
                        .into_iter()
                        .try_for_each(|(key, node)| self.sweep(key, node))?;
                }
                (_, Some(key)) => self.sweep(key.into(), node)?,
                _ => flatten(key, node, self.protocols, &mut assignments)?,
            }
        }
        for (index, (key, node)) in assignments.iter().enumerate() {
            let same = |(earlier, _): &&Assignment<'_>| clash(earlier, key);
            if let Some((earlier, _)) = assignments[..index].iter().find(same) {
                return Err(node.error(format!(
                    "`{key}` sets what `{earlier}` has set already; keep one"
                )));
            }
        }
        Ok(assignments)
    }

    /// Several keys, with commas between them, go together. If they take one value, the first names the axis.
    fn sweep(&mut self, key: String, node: Node<'a>) -> Result<(), PlanError> {
        if node.value.is_mapping() {
            return node
                .entries()?
                .into_iter()
                .try_for_each(|(inner, node)| self.sweep(format!("{key}.{inner}"), node));
        }
        let items = node.items().filter(|items| !items.is_empty());
        let items = items.ok_or_else(|| {
            node.error(format!(
                "a sweep over `{key}` needs a list of values, as in `[1, 2]`"
            ))
        })?;
        let keys = Vec::from_iter(key.split(',').map(str::trim));
        let mut points = Vec::new();
        let has_lists = keys.len() > 1 && items[0].value.is_sequence();
        for item in items {
            let written = flow(item.value);
            let mut assignments = Vec::new();
            let values = if has_lists {
                item.items().unwrap_or_default()
            } else {
                vec![item.clone(); keys.len()]
            };
            if values.len() != keys.len() {
                return Err(item.error(format!(
                    "`{key}` needs a list of {} values here, one for each key",
                    keys.len()
                )));
            }
            keys.iter().zip(values).rev().try_for_each(|(key, value)| {
                flatten((*key).into(), value, self.protocols, &mut assignments)
            })?;
            points.push((written, assignments));
        }
        self.forced
            .retain(|(forced, _)| !keys.iter().any(|key| replaces(forced, key)));
        let axis = Axis {
            key: if has_lists {
                keys.join(", ")
            } else {
                keys[0].into()
            },
            node,
            points,
        };
        // The command line's sweep replaces the file's. Any other clash is refused later.
        let overridden = |other: &&mut Axis<'_>| {
            !std::ptr::eq(other.node.document, axis.node.document)
                && replaces(&axis.key, &other.key)
                && replaces(&other.key, &axis.key)
        };
        match self.axes.iter_mut().find(overridden) {
            Some(other) => *other = axis,
            None => self.axes.push(axis),
        }
        Ok(())
    }

    /// A swept value that something later undoes would label a trial falsely.
    fn check_clashes(&self) -> Result<(), PlanError> {
        let mut swept: Vec<(&str, &str)> = Vec::new();
        let axes = self.axes.iter().map(|axis| {
            (
                &*axis.key,
                axis.points
                    .iter()
                    .flat_map(|(_, assigned)| assigned)
                    .collect::<Vec<_>>(),
            )
        });
        for (axis, assignments) in axes.chain([("", self.forced.iter().collect())]) {
            for (key, node) in &assignments {
                if let Some((other, _)) = swept.iter().find(|(_, earlier)| clash(key, earlier)) {
                    return Err(node.error(format!(
                        "`{key}` would undo the sweep over `{other}`; keep one of them"
                    )));
                }
            }
            swept.extend(
                assignments
                    .iter()
                    .map(|(key, _)| (axis, key.as_str()))
                    .collect::<BTreeSet<_>>(),
            );
        }
        Ok(())
    }

    /// The product of the axes.
    fn points(
        &self,
        document: &Document,
        clock: Clock,
        experiment: &mut Experiment,
    ) -> Result<Vec<Point>, PlanError> {
        let mut total = 1;
        for axis in &self.axes {
            total *= axis.points.len();
            if total > MAX_TRIALS {
                return Err(too_many(&axis.node));
            }
        }
        self.check_clashes()?;
        let mut points = Vec::new();
        let mut seen = HashSet::new();
        for index in 0..total {
            let point = self.point(document, index, total, clock, experiment)?;
            // A sweep over what a protocol does not heed is one trial.
            let heeds_all = !point.settings.protocol().is_unreplicated()
                && point.swept.iter().all(Setting::applies);
            if heeds_all || seen.insert(format!("{:?}", point.swept)) {
                points.push(point);
            }
        }
        let swept = self
            .axes
            .iter()
            .flat_map(|axis| &axis.points)
            .flat_map(|(_, assignments)| assignments);
        for (key, node) in self.fixed.iter().chain(swept).chain(&self.forced) {
            let used = |name: &str| {
                points
                    .iter()
                    .any(|point| point.settings.options.0.contains_key(name))
            };
            if key.strip_prefix("options.").is_some_and(|name| !used(name)) {
                return Err(node.error(format!(
                    "no protocol of this experiment has `{key}`; remove it"
                )));
            }
        }
        Ok(points)
    }

    fn point(
        &self,
        document: &Document,
        index: usize,
        total: usize,
        clock: Clock,
        experiment: &mut Experiment,
    ) -> Result<Point, PlanError> {
        let mut draft = Draft::new(clock, experiment.scale, self.protocols);
        let mut applied: Vec<&Assignment<'a>> = self.fixed.iter().collect();
        apply(&mut draft, &self.fixed)?;
        let mut swept = Vec::new();
        let mut stride = total;
        let mut by_axis = Vec::new();
        for axis in &self.axes {
            stride /= axis.points.len();
            let (written, assignments) = &axis.points[index / stride % axis.points.len()];
            let shown = apply(&mut draft, assignments)?;
            let direct = matches!(&assignments[..], [.., (key, _)] if *key == axis.key);
            swept.push(
                shown
                    .filter(|_| direct)
                    .unwrap_or_else(|| Setting::Text(written.clone())),
            );
            applied.extend(assignments);
            by_axis.push(assignments);
        }
        apply(&mut draft, &self.forced)?;
        applied.extend(&self.forced);

        let source = |key: &str| {
            applied
                .iter()
                .rev()
                .find(|(given, _)| given == key)
                .map(|(_, node)| node)
        };
        if source("protocol").is_none() {
            return Err(document
                .root()
                .error("`protocol` is missing; add a line such as `protocol: netlr`"));
        }
        if source("load.rate").or(source("load.concurrency")).is_none() {
            return Err(document
                .root()
                .error("`load.rate` is missing; add a line such as `load: {rate: 10k}`"));
        }
        let asked = draft.settings.replicas;
        let given = |key: &str| applied.iter().find(|(given, _)| given.starts_with(key));
        let other = applied
            .iter()
            .find(|(key, _)| key.starts_with("workload.") && key != "workload.trace");
        if let Some((key, node)) = other.filter(|_| source("workload.trace").is_some()) {
            return Err(node.error(format!(
                "a trace decides `{key}` itself; remove one of the two"
            )));
        }
        let mut filled = draft.clone();
        if let Some(base) = &draft.ycsb {
            crate::ycsb::fill(&mut filled.settings.workload, base, |key| {
                given(key).is_some()
            });
            if let Some(node) =
                source("workload.ycsb").filter(|_| filled.settings.workload.keys == 0)
            {
                return Err(
                    node.error("its file has no `recordcount`; add that, or `workload.keys`")
                );
            }
        }
        let settings = resolve(filled, clock, &mut experiment.notes).map_err(|(key, cause)| {
            source(key)
                .unwrap_or(&document.root())
                .error(format!("`{key}`: {cause}"))
        })?;
        if source("replicas").is_some() && settings.replicas != asked {
            experiment.notes.push(format!(
                "`{}` runs one replica, whatever `replicas` says",
                settings.protocol
            ));
        }
        if source("load.arrivals").is_some() && matches!(settings.load.pace, Pace::Concurrency(_)) {
            experiment
                .notes
                .push("a closed loop has no `load.arrivals`".into());
        }
        experiment.notes.extend(
            applied
                .iter()
                .filter_map(|(key, _)| settings.ignores(key))
                .map(String::from),
        );
        // These can differ from what was asked for, and a label says what ran.
        let is_foreign = |(key, _): &Assignment<'_>| {
            key.strip_prefix("options.")
                .is_some_and(|name| !settings.options.0.contains_key(name))
                || settings.ignores(key).is_some()
        };
        for ((axis, shown), assignments) in self.axes.iter().zip(&mut swept).zip(by_axis) {
            match (axis.key.as_str(), settings.load.rate()) {
                _ if !assignments.is_empty() && assignments.iter().all(is_foreign) => {
                    *shown = Setting::inapplicable()
                }
                ("replicas", _) => *shown = Setting::Number(settings.replicas.into(), Unit::Count),
                ("load.rate", Some(rate)) => *shown = Setting::Number(rate, Unit::PerSecond),
                ("replica.store", _) if clock == Clock::Virtual => {
                    *shown = Setting::Text("memory".into())
                }
                _ => {}
            }
        }
        Ok(Point {
            swept,
            settings,
            draft,
        })
    }
}
