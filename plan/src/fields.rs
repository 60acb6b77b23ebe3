//! A mapping with a fixed set of keys: a plot, or a claim.

use serde_yaml::Value;

use crate::document::Node;
use crate::units::flow;
use crate::{Metric, PlanError, unknown};

pub(crate) struct Fields<'a> {
    pub node: Node<'a>,
    entries: Vec<(String, Node<'a>)>,
}

impl<'a> Fields<'a> {
    /// The items of the list under `key`.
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
        let read = |node: Node<'a>| {
            let entries = node.entries()?;
            match entries
                .iter()
                .find(|(key, _)| !valid.contains(&key.as_str()))
            {
                Some((key, node)) => Err(node.error(unknown("key", key, valid.iter().copied()))),
                None => Ok(Self { node, entries }),
            }
        };
        items.into_iter().map(read).collect()
    }

    pub fn get(&self, key: &str) -> Option<&Node<'a>> {
        self.entries
            .iter()
            .find(|(given, _)| given == key)
            .map(|(_, node)| node)
    }

    pub fn parse<T>(
        &self,
        key: &str,
        parse: impl FnOnce(&Value) -> Result<T, String>,
    ) -> Result<Option<T>, PlanError> {
        let parsed = |node: &Node<'_>| {
            parse(node.value).map_err(|cause| node.error(format!("`{key}`: {cause}")))
        };
        self.get(key).map(parsed).transpose()
    }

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
