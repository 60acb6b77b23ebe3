//! A YAML mapping with a fixed set of keys: a plot, a claim, or a section of a testbed file.

use std::path::PathBuf;

use serde_yaml::Value;

use crate::document::Node;
use crate::units::{self, flow};
use crate::{Metric, PlanError, unknown};

pub(crate) struct Fields<'a> {
    pub node: Node<'a>,
    entries: Vec<(String, Node<'a>)>,
}

impl<'a> Fields<'a> {
    /// Reads a mapping, and refuses any key that is not in `valid`.
    pub fn new(node: &Node<'a>, valid: &[&str]) -> Result<Self, PlanError> {
        let entries = node.entries()?;
        for (key, value) in &entries {
            if !valid.contains(&key.as_str()) {
                return Err(value.error(unknown("key", key, valid.iter().copied())));
            }
        }
        Ok(Self {
            node: node.clone(),
            entries,
        })
    }

    /// Reads each item of `list`, which is the value of `key`. A missing list has no items.
    pub fn list(
        key: &str,
        list: Option<&Node<'a>>,
        valid: &[&str],
    ) -> Result<Vec<Self>, PlanError> {
        let Some(list) = list.filter(|list| !list.value.is_null()) else {
            return Ok(Vec::new());
        };
        let items = list
            .items()
            .ok_or_else(|| list.error(format!("`{key}` is a list; start each with `- `")))?;
        items.iter().map(|node| Self::new(node, valid)).collect()
    }

    pub fn get(&self, key: &str) -> Option<&Node<'a>> {
        self.entries
            .iter()
            .find(|(given, _)| given == key)
            .map(|(_, node)| node)
    }

    /// Parses the value of `key`, if the mapping has that key.
    pub fn parse<T>(
        &self,
        key: &str,
        parse: impl FnOnce(&Value) -> Result<T, String>,
    ) -> Result<Option<T>, PlanError> {
        self.get(key).map(|node| node.parse(key, parse)).transpose()
    }

    /// Returns the value of a key that a testbed file must have.
    pub fn require(&self, key: &str) -> Result<&Node<'a>, PlanError> {
        self.get(key).ok_or_else(|| {
            self.node.error(format!(
                "`{key}` is missing; docs/testbeds.md has an example"
            ))
        })
    }

    /// Parses the value of a key that a testbed file must have.
    pub fn parse_required<T>(
        &self,
        key: &str,
        parse: impl FnOnce(&Value) -> Result<T, String>,
    ) -> Result<T, PlanError> {
        self.require(key)?.parse(key, parse)
    }

    pub fn text(&self, key: &str) -> Result<Option<String>, PlanError> {
        self.parse(key, units::text)
    }

    /// Parses the value of `key` as the path of a file that exists.
    pub fn file(&self, key: &str) -> Result<Option<PathBuf>, PlanError> {
        self.parse(key, |value| {
            let path = self.node.document.path(&units::text(value)?);
            if !path.is_file() {
                return Err(format!("there is no file `{}`", path.display()));
            }
            Ok(path)
        })
    }

    /// Returns the error for a key that a plot or a claim must have.
    pub fn missing(&self, key: &str, example: &str) -> PlanError {
        self.node.error(format!(
            "`{key}` is missing; add it, as in `{key}: {example}`"
        ))
    }

    pub fn metric(&self, key: &str) -> Result<Option<Metric>, PlanError> {
        self.parse(key, |value| {
            if value.is_sequence() {
                return Err("it takes one metric; write an entry for each".into());
            }
            Metric::find(&flow(value))
                .ok_or_else(|| unknown("metric", &flow(value), Metric::names()))
        })
    }
}
