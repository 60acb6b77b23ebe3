//! A protocol's own settings.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// By name. One that is missing has its default.
pub type Options = BTreeMap<String, Chosen>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Chosen {
    Flag(bool),
    Count(u16),
    Word(String),
}

/// Protocols that share a name for one share its values too.
pub struct ProtocolOption {
    pub name: &'static str,
    pub values: Values,
}

pub enum Values {
    /// It is on by default.
    Flag,
    /// A number of replicas. Where there are fewer than the default, all of them.
    Replicas { least: u16, default: u16 },
    /// The first is the default.
    Words(&'static [&'static str]),
}

impl ProtocolOption {
    pub(crate) const fn flag(name: &'static str) -> Self {
        Self {
            name,
            values: Values::Flag,
        }
    }

    pub fn default(&self, replicas: u16) -> Chosen {
        match self.values {
            Values::Flag => Chosen::Flag(true),
            Values::Replicas { default, .. } => Chosen::Count(default.min(replicas)),
            Values::Words(words) => Chosen::Word(words[0].into()),
        }
    }

    pub(crate) fn is_on(&self, options: &Options) -> bool {
        options.get(self.name) != Some(&Chosen::Flag(false))
    }

    pub(crate) fn count(&self, options: &Options) -> u16 {
        if let Some(Chosen::Count(count)) = options.get(self.name) {
            *count
        } else {
            0
        }
    }

    pub(crate) fn is(&self, word: &str, options: &Options) -> bool {
        matches!(options.get(self.name), Some(Chosen::Word(chosen)) if chosen == word)
    }
}
