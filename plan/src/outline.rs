//! Sorts the keys of an experiment into fixed settings, the axes of the sweep, and the rest.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use netlr_api::driver::Protocols;

use crate::assignment::{Assignment, clash, flatten, replaces};
use crate::document::{Document, FORMAT, Node};
use crate::units::{self, flow};
use crate::{PlanError, claim_reader};

pub(crate) const SCALES: RangeInclusive<f64> = 1e-6..=1e6;
pub(crate) const BAD_SCALE: &str = "it must be a number from 0.000001 to 1000000, such as 0.1";

/// A swept key, and the values that it takes.
pub(crate) struct Axis<'a> {
    pub key: String,
    pub node: Node<'a>,
    pub values: Vec<AxisValue<'a>>,
}

pub(crate) struct AxisValue<'a> {
    /// The value as the file spells it.
    pub written: String,
    pub assignments: Vec<Assignment<'a>>,
}

impl<'a> Axis<'a> {
    /// Returns the assignments of all values of the axis.
    pub fn assignments(&self) -> impl Iterator<Item = &Assignment<'a>> {
        self.values.iter().flat_map(|value| &value.assignments)
    }
}

/// An experiment file and its `--set` arguments, before the sweep is expanded.
#[derive(Default)]
pub(crate) struct Outline<'a> {
    pub protocols: Protocols,
    pub plots: Option<Node<'a>>,
    pub claims: Option<Node<'a>>,
    pub expect: Option<Node<'a>>,
    pub name: Option<String>,
    pub description: Option<String>,
    pub scale: Option<f64>,
    /// The file's settings outside the sweep.
    pub fixed: Vec<Assignment<'a>>,
    pub axes: Vec<Axis<'a>>,
    /// The settings from `--set`, which override a sweep too.
    pub forced: Vec<Assignment<'a>>,
}

impl<'a> Outline<'a> {
    pub fn new(
        document: &'a Document,
        arguments: &'a [Document],
        protocols: Protocols,
    ) -> Result<Self, PlanError> {
        let mut outline = Outline {
            protocols,
            ..Outline::default()
        };
        outline.fixed = outline.read(document)?;
        for argument in arguments {
            let assignments = outline.read(argument)?;
            let is_replaced =
                |axis: &Axis<'_>| assignments.iter().any(|(key, _)| replaces(key, &axis.key));
            outline.axes.retain(|axis| !is_replaced(axis));
            outline.forced.extend(assignments);
        }
        Ok(outline)
    }

    /// Stores the keys that apply to the whole experiment, and returns the document's other keys.
    fn read(&mut self, document: &'a Document) -> Result<Vec<Assignment<'a>>, PlanError> {
        let mut assignments = Vec::new();
        for (key, node) in document.root().entries()? {
            let text = || node.parse(&key, units::text);
            match (key.as_str(), key.strip_prefix("sweep.")) {
                ("name", _) => self.name = Some(text()?),
                (FORMAT, _) => {}
                ("description", _) if node.value.is_null() => {}
                ("description", _) => self.description = Some(text()?),
                ("scale", _) => match units::number(node.value, &[]) {
                    Ok(scale) if SCALES.contains(&scale) => self.scale = Some(scale),
                    _ => return Err(node.key_error("scale", BAD_SCALE)),
                },
                ("plots", _) => self.plots = Some(node),
                ("claims", _) => self.claims = Some(node),
                (claim_reader::EXPECT, _) => self.expect = Some(node),
                ("sweep", _) => {
                    self.axes.clear();
                    for (key, node) in node.entries()? {
                        self.add_axis(key, node)?;
                    }
                }
                (_, Some(key)) => self.add_axis(key.into(), node)?,
                _ => flatten(key, node, self.protocols, &mut assignments)?,
            }
        }
        for (index, (key, node)) in assignments.iter().enumerate() {
            let clashes = |(earlier, _): &&Assignment<'_>| clash(earlier, key);
            if let Some((earlier, _)) = assignments[..index].iter().find(clashes) {
                return Err(node.error(format!(
                    "`{key}` sets what `{earlier}` has set already; keep one"
                )));
            }
        }
        Ok(assignments)
    }

    /// Adds the sweep over `key`. Several keys with commas between them change together, as one
    /// axis. If they all take the same value, the first key names the axis.
    fn add_axis(&mut self, key: String, node: Node<'a>) -> Result<(), PlanError> {
        if node.value.is_mapping() {
            for (inner, node) in node.entries()? {
                self.add_axis(format!("{key}.{inner}"), node)?;
            }
            return Ok(());
        }
        let items = node.items().filter(|items| !items.is_empty());
        let items = items.ok_or_else(|| {
            node.error(format!(
                "a sweep over `{key}` needs a list of values, as in `[1, 2]`"
            ))
        })?;
        let keys = Vec::from_iter(key.split(',').map(str::trim));
        let mut axis_values = Vec::new();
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
            // In reverse, so that the first key is applied last and its value labels the point.
            for (key, value) in keys.iter().zip(values).rev() {
                flatten((*key).into(), value, self.protocols, &mut assignments)?;
            }
            axis_values.push(AxisValue {
                written,
                assignments,
            });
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
            values: axis_values,
        };
        // A sweep from the command line replaces the file's. `check_clashes` refuses any other
        // clash.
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

    /// Refuses a key that would undo an earlier axis, since the trial's label would then be false.
    pub fn check_clashes(&self) -> Result<(), PlanError> {
        // Each key that the axes so far assign, after the name of its axis.
        let mut swept: Vec<(&str, &str)> = Vec::new();
        for axis in &self.axes {
            for assignment in axis.assignments() {
                check_not_swept(assignment, &swept)?;
            }
            let keys: BTreeSet<&str> = axis.assignments().map(|(key, _)| key.as_str()).collect();
            swept.extend(keys.into_iter().map(|key| (axis.key.as_str(), key)));
        }
        for assignment in &self.forced {
            check_not_swept(assignment, &swept)?;
        }
        Ok(())
    }
}

fn check_not_swept((key, node): &Assignment<'_>, swept: &[(&str, &str)]) -> Result<(), PlanError> {
    match swept.iter().find(|(_, earlier)| clash(key, earlier)) {
        Some((axis, _)) => Err(node.error(format!(
            "`{key}` would undo the sweep over `{axis}`; keep one of them"
        ))),
        None => Ok(()),
    }
}
