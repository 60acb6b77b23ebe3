//! A protocol's own settings.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The values that an experiment gives a protocol's options. Read one with its [`ProtocolOption`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Options(#[doc(hidden)] pub BTreeMap<String, Chosen>);

/// The value of one option.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[doc(hidden)]
pub enum Chosen {
    Flag(bool),
    Count(u32),
    Word(String),
}

/// A setting of a protocol, which an experiment sets or sweeps as `options.NAME`.
///
/// ```
/// # use netlr_api::{Cluster, ProtocolOption};
/// const BATCH: ProtocolOption = ProtocolOption::integer("batch", 1, 64, 8);
///
/// fn batch_size(cluster: &Cluster) -> u32 {
///     BATCH.value(&cluster.options)
/// }
/// ```
pub struct ProtocolOption {
    #[doc(hidden)]
    pub name: &'static str,
    #[doc(hidden)]
    pub values: Values,
}

/// The values that an option can have.
#[doc(hidden)]
pub enum Values {
    Flag,
    Integer { least: u32, most: u32, default: u32 },
    Replicas { least: u16, default: u16 },
    Words(&'static [&'static str]),
}

impl ProtocolOption {
    /// An option that is true by default. Read it with [`is_on`](Self::is_on).
    ///
    /// `explore` leaves flags on, so a flag may turn off something that safety needs.
    pub const fn flag(name: &'static str) -> Self {
        Self {
            name,
            values: Values::Flag,
        }
    }

    /// A whole number from `least` to `most`. Read it with [`value`](Self::value).
    ///
    /// `explore` leaves it at its default.
    pub const fn integer(name: &'static str, least: u32, most: u32, default: u32) -> Self {
        assert!(
            least <= default && default <= most,
            "an option's default must be in its range"
        );
        Self {
            name,
            values: Values::Integer {
                least,
                most,
                default,
            },
        }
    }

    /// A number of replicas, from `least` to all of them. Where there are fewer than `default`, the
    /// default is all. Read it with [`count`](Self::count).
    ///
    /// `explore` draws it at random, and no higher than the protocol's previous option of this
    /// kind.
    pub const fn replicas(name: &'static str, least: u16, default: u16) -> Self {
        Self {
            name,
            values: Values::Replicas { least, default },
        }
    }

    /// One of some words in lower case, of which the first is the default. Read it with
    /// [`is`](Self::is).
    ///
    /// `explore` draws it at random.
    pub const fn word(name: &'static str, words: &'static [&'static str]) -> Self {
        assert!(!words.is_empty(), "an option needs at least one word");
        Self {
            name,
            values: Values::Words(words),
        }
    }

    /// Whether a [`flag`](Self::flag) is on.
    #[track_caller]
    pub fn is_on(&self, options: &Options) -> bool {
        *self.chosen(options) == Chosen::Flag(true)
    }

    /// The value of an [`integer`](Self::integer).
    #[track_caller]
    pub fn value(&self, options: &Options) -> u32 {
        match self.chosen(options) {
            Chosen::Count(count) => *count,
            _ => panic!("the option `{}` is no number", self.name),
        }
    }

    /// The value of a number of [`replicas`](Self::replicas).
    #[track_caller]
    pub fn count(&self, options: &Options) -> u16 {
        self.value(options) as u16
    }

    /// Whether a [`word`](Self::word) option has this value. False if the protocol lacks the
    /// option.
    pub fn is(&self, word: &str, options: &Options) -> bool {
        matches!(options.0.get(self.name), Some(Chosen::Word(chosen)) if chosen == word)
    }

    /// Panics if the option is missing, because a default would hide that no experiment can set it.
    #[track_caller]
    fn chosen<'a>(&self, options: &'a Options) -> &'a Chosen {
        match options.0.get(self.name) {
            Some(chosen) => chosen,
            None => panic!(
                "the option `{}` is not listed in `Protocol::options`",
                self.name
            ),
        }
    }

    #[doc(hidden)]
    pub fn default(&self, replicas: u16) -> Chosen {
        match self.values {
            Values::Flag => Chosen::Flag(true),
            Values::Integer { default, .. } => Chosen::Count(default),
            Values::Replicas { default, .. } => Chosen::Count(default.min(replicas).into()),
            Values::Words(words) => Chosen::Word(words[0].into()),
        }
    }
}
