//! An experiment: a file and the command line's overrides, expanded into trials.

use std::collections::HashSet;
use std::path::Path;

use netlr_protocols::PROTOCOLS;
use serde::{Deserialize, Serialize};
use serde_yaml::{Mapping, Value};

use crate::document::{Document, Node};
use crate::keys::{self, Draft, KEYS, NOT_YET, RESERVED, RIVALS};
use crate::resolve::resolve;
use crate::settings::{Clock, Settings};
use crate::units::{self, Setting, flow};
use crate::{PlanError, unknown};

const MAX_TRIALS: usize = 100_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Experiment {
    pub name: String,
    pub description: Option<String>,
    pub scale: f64,
    /// The swept keys, slowest first.
    pub swept: Vec<String>,
    /// What planning decided that the file does not say.
    pub notes: Vec<String>,
    pub trials: Vec<Trial>,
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
        Self { set: Vec::new(), scale: 1.0 }
    }
}

/// A dotted key and its value.
type Assignment<'a> = (String, Node<'a>);

struct Axis<'a> {
    key: String,
    node: Node<'a>,
    /// Each value as written, and what it assigns.
    points: Vec<(String, Vec<Assignment<'a>>)>,
}

#[derive(Default)]
struct Outline<'a> {
    name: Option<String>,
    description: Option<String>,
    fixed: Vec<Assignment<'a>>,
    axes: Vec<Axis<'a>>,
    /// From `--set`, which wins over a sweep too.
    forced: Vec<Assignment<'a>>,
}

impl Experiment {
    pub fn plan(document: &Document, overrides: &Overrides, clock: Clock) -> Result<Self, PlanError> {
        if !(1e-6..=1e6).contains(&overrides.scale) {
            return Err(PlanError::new("--scale", "it must be a number above 0, such as 0.1"));
        }
        let arguments = overrides.set.iter().map(|text| argument(text)).collect::<Result<Vec<_>, _>>()?;
        let mut outline = Outline::default();
        outline.fixed = outline.read(document)?;
        for argument in &arguments {
            let assignments = outline.read(argument)?;
            outline.axes.retain(|axis| !assignments.iter().any(|(key, _)| replaces(key, &axis.key)));
            outline.forced.extend(assignments);
        }
        let stem = Path::new(document.name()).file_stem().unwrap_or_default().to_string_lossy();
        let mut experiment = Experiment {
            name: outline.name.take().unwrap_or(stem.into_owned()),
            description: outline.description.take(),
            scale: overrides.scale,
            swept: outline.axes.iter().map(|axis| axis.key.clone()).collect(),
            notes: Vec::new(),
            trials: Vec::new(),
        };
        let points = outline.points(document, clock, &mut experiment)?;
        experiment.trials = repeat(points).ok_or_else(|| too_many(&document.root()))?;
        let mut seen = HashSet::new();
        experiment.notes.retain(|note| seen.insert(note.clone()));
        Ok(experiment)
    }
}

fn too_many(node: &Node<'_>) -> PlanError {
    node.error(format!("the sweep and its repeats make more than {MAX_TRIALS} trials; split the experiment"))
}

/// Each repeat goes through all points, so that a testbed's drift falls on all of them.
fn repeat(points: Vec<(Vec<Setting>, Settings)>) -> Option<Vec<Trial>> {
    let total: usize = points.iter().map(|(_, settings)| settings.repeats as usize).sum();
    let width = total.to_string().len().max(3);
    let mut trials = Vec::new();
    for repeat in
        0..points.iter().map(|(_, settings)| settings.repeats).max().filter(|_| total <= MAX_TRIALS)?
    {
        for (swept, settings) in points.iter().filter(|(_, settings)| repeat < settings.repeats) {
            let id = format!("{:0width$}-{}", trials.len() + 1, settings.protocol);
            trials.push(Trial { id, repeat, swept: swept.clone(), settings: settings.clone() });
        }
    }
    Some(trials)
}

fn argument(text: &str) -> Result<Document, PlanError> {
    let place = format!("--set {text}");
    let (key, value) = text.split_once('=').ok_or_else(|| PlanError::new(&place, "write it as KEY=VALUE"))?;
    let value: Value = serde_yaml::from_str(value)
        .map_err(|error| PlanError::new(&place, format!("the value is not valid YAML: {error}")))?;
    Ok(Document::argument(place, Value::Mapping(Mapping::from_iter([(key.into(), value)]))))
}

/// Whether setting `key` leaves nothing for a sweep over `swept` to change.
pub fn replaces(key: &str, swept: &str) -> bool {
    let whole = |key: &str, part: &str| {
        part.strip_prefix(key).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    };
    let distribution = |key: &str| whole("workload.distribution", key);
    whole(key, swept)
        || distribution(key) && distribution(swept)
        || RIVALS.iter().any(|pair| pair.contains(&key) && pair.contains(&swept))
}

impl<'a> Outline<'a> {
    /// Takes the document's name and sweep, and returns its other keys.
    fn read(&mut self, document: &'a Document) -> Result<Vec<Assignment<'a>>, PlanError> {
        let mut assignments = Vec::new();
        for (key, node) in document.root().entries()? {
            let text = || units::text(node.value).map_err(|cause| node.error(format!("`{key}`: {cause}")));
            match (key.as_str(), key.strip_prefix("sweep.")) {
                ("name", _) => self.name = Some(text()?),
                ("description", _) => self.description = Some(text()?),
                ("sweep", _) => {
                    self.axes.clear();
                    node.entries()?.into_iter().try_for_each(|(key, node)| self.sweep(key, node))?;
                }
                (_, Some(key)) => self.sweep(key.into(), node)?,
                _ => flatten(key, node, &mut assignments)?,
            }
        }
        for (index, (key, node)) in assignments.iter().enumerate() {
            let same = |(earlier, _): &&Assignment<'_>| replaces(earlier, key) || replaces(key, earlier);
            if let Some((earlier, _)) = assignments[..index].iter().find(same) {
                return Err(node.error(format!("`{key}` sets what `{earlier}` has set already; keep one")));
            }
        }
        Ok(assignments)
    }

    fn sweep(&mut self, key: String, node: Node<'a>) -> Result<(), PlanError> {
        if node.value.is_mapping() {
            return node
                .entries()?
                .into_iter()
                .try_for_each(|(inner, node)| self.sweep(format!("{key}.{inner}"), node));
        }
        let items = node.items().filter(|items| !items.is_empty());
        let items = items.ok_or_else(|| {
            node.error(format!("a sweep over `{key}` needs a list of values, as in `[1, 2]`"))
        })?;
        let mut points = Vec::new();
        for item in items {
            let (written, mut assignments) = (flow(item.value), Vec::new());
            flatten(key.clone(), item, &mut assignments)?;
            points.push((written, assignments));
        }
        self.forced.retain(|(forced, _)| !replaces(forced, &key));
        let axis = Axis { key, node, points };
        match self
            .axes
            .iter_mut()
            .find(|other| replaces(&axis.key, &other.key) || replaces(&other.key, &axis.key))
        {
            Some(other)
                if std::ptr::eq(other.node.document, axis.node.document)
                    && (other.key == axis.key || RIVALS.iter().any(|pair| pair.contains(&&*axis.key))) =>
            {
                return Err(axis
                    .node
                    .error(format!("`{}` sweeps what `{}` sweeps already; keep one", axis.key, other.key)));
            }
            Some(other) if !std::ptr::eq(other.node.document, axis.node.document) => *other = axis,
            _ => self.axes.push(axis),
        }
        Ok(())
    }

    /// The product of the axes.
    fn points(
        &self,
        document: &Document,
        clock: Clock,
        experiment: &mut Experiment,
    ) -> Result<Vec<(Vec<Setting>, Settings)>, PlanError> {
        let mut total = 1;
        for axis in &self.axes {
            total *= axis.points.len();
            if total > MAX_TRIALS {
                return Err(too_many(&axis.node));
            }
        }
        let (mut points, mut seen) = (Vec::new(), HashSet::new());
        for index in 0..total {
            let (swept, settings) = self.point(document, index, total, clock, experiment)?;
            // A protocol with a fixed number of replicas makes a sweep over them one trial.
            if settings.protocol().max_replicas > 1 || seen.insert(format!("{swept:?}")) {
                points.push((swept, settings));
            }
        }
        let swept = self.axes.iter().flat_map(|axis| &axis.points).flat_map(|(_, assignments)| assignments);
        for (key, node) in self.fixed.iter().chain(swept).chain(&self.forced) {
            let used = |name: &str| points.iter().any(|(_, settings)| settings.options.contains_key(name));
            if key.strip_prefix("options.").is_some_and(|name| !used(name)) {
                return Err(node.error(format!("no protocol of this experiment has `{key}`; remove it")));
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
    ) -> Result<(Vec<Setting>, Settings), PlanError> {
        let mut draft = Draft::new(clock, experiment.scale);
        let mut applied: Vec<&Assignment<'a>> = self.fixed.iter().collect();
        apply(&mut draft, &self.fixed)?;
        let (mut swept, mut stride) = (Vec::new(), total);
        for axis in &self.axes {
            stride /= axis.points.len();
            let (written, assignments) = &axis.points[index / stride % axis.points.len()];
            let shown = apply(&mut draft, assignments)?;
            let direct = matches!(&assignments[..], [(key, _)] if *key == axis.key);
            swept.push(shown.filter(|_| direct).unwrap_or_else(|| Setting::Text(written.clone())));
            applied.extend(assignments);
        }
        apply(&mut draft, &self.forced)?;
        applied.extend(&self.forced);

        let source = |key: &str| applied.iter().rev().find(|(given, _)| given == key).map(|(_, node)| node);
        if source("protocol").is_none() {
            return Err(document.root().error("`protocol` is missing; add a line such as `protocol: netlr`"));
        }
        if source("load.rate").or(source("load.concurrency")).is_none() {
            return Err(document
                .root()
                .error("`load.rate` is missing; add a line such as `load: {rate: 10k}`"));
        }
        let asked = draft.settings.replicas;
        let settings = resolve(draft, clock, &mut experiment.notes).map_err(|(key, cause)| {
            source(key).unwrap_or(&document.root()).error(format!("`{key}`: {cause}"))
        })?;
        if source("replicas").is_some() && settings.replicas != asked {
            experiment
                .notes
                .push(format!("`{}` runs one replica, whatever `replicas` says", settings.protocol));
        }
        if let Some(at) = self.axes.iter().position(|axis| axis.key == "replicas") {
            swept[at] = Setting::Number(settings.replicas.into(), units::Unit::Count);
        }
        Ok((swept, settings))
    }
}

/// Returns how the last one is shown.
fn apply(draft: &mut Draft, assignments: &[Assignment<'_>]) -> Result<Option<Setting>, PlanError> {
    let mut shown = None;
    for (key, node) in assignments {
        let result = match KEYS.iter().find(|(name, _)| name == key) {
            _ if node.value.is_sequence() => {
                Err(format!("it takes one value; to try several, put `{key}` under `sweep`"))
            }
            _ if node.value.is_null() => Err("it has no value; give one, or remove the key".into()),
            Some((_, set)) => set(draft, node.value, node.document),
            None => keys::option(draft, key.trim_start_matches("options."), node.value),
        };
        shown = Some(result.map_err(|cause| node.error(format!("`{key}`: {cause}")))?);
    }
    Ok(shown)
}

/// Spells out nested mappings as dotted keys, and refuses keys that do not exist.
fn flatten<'a>(key: String, node: Node<'a>, assignments: &mut Vec<Assignment<'a>>) -> Result<(), PlanError> {
    let options = PROTOCOLS
        .iter()
        .flat_map(|protocol| protocol.options)
        .map(|option| format!("options.{}", option.name));
    let names: Vec<String> = KEYS.iter().map(|(name, _)| (*name).to_owned()).chain(options).collect();
    let within: Vec<&str> =
        names.iter().filter_map(|name| name.strip_prefix(&key)?.strip_prefix('.')).collect();
    let is_leaf = names.contains(&key);
    if RESERVED.iter().any(|reserved| replaces(reserved, &key) && key.starts_with(reserved)) {
        // An empty list of faults asks for nothing.
        let empty = node.value.is_null() || node.items().is_some_and(|items| items.is_empty());
        return if empty { Ok(()) } else { Err(node.error(format!("`{key}` {NOT_YET}"))) };
    }
    if is_leaf && (within.is_empty() || !node.value.is_mapping()) {
        assignments.push((key, node));
    } else if within.is_empty() {
        let sections = names.iter().filter_map(|name| Some(name.split_once('.')?.0));
        let valid = names.iter().map(String::as_str).chain(sections).chain(["name", "description", "sweep"]);
        return Err(node.error(unknown("key", &key, valid)));
    } else if node.value.is_mapping() || node.value.is_null() {
        for (inner, node) in node.entries()? {
            flatten(format!("{key}.{inner}"), node, assignments)?;
        }
    } else {
        return Err(node.error(format!("`{key}` is a section; its keys are {}", within.join(", "))));
    }
    Ok(())
}
