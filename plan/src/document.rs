//! A YAML file that can say on which line each of its values stands.

use std::collections::HashSet;
use std::fmt;
use std::path::{Path, PathBuf};

use serde::de::{self, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_yaml::Value;

use crate::units::{self, flow};
use crate::{PlanError, yaml};

/// The key by which a file may say which version of the format it needs, and the newest that there is.
pub(crate) const FORMAT: &str = "format";
const NEWEST_FORMAT: u64 = 1;

#[derive(Clone, Debug)]
pub struct Document {
    name: String,
    text: String,
    directory: PathBuf,
    root: Value,
}

/// A value, and the way to it from the root.
#[derive(Clone)]
pub(crate) struct Node<'a> {
    pub document: &'a Document,
    pub value: &'a Value,
    path: Vec<String>,
}

impl Document {
    pub fn read(path: &Path) -> Result<Self, PlanError> {
        let directory = path.parent().unwrap_or(Path::new("")).to_owned();
        let text = netlr_text::read(path)
            .map_err(|error| PlanError::new(path.display(), error.to_string()))?;
        Ok(Self {
            directory,
            ..Self::parse(&path.display().to_string(), &text)?
        })
    }

    /// Paths in it are relative to the working directory.
    pub fn parse(name: &str, text: &str) -> Result<Self, PlanError> {
        let root =
            yaml::parse(text).map_err(|(line, cause)| PlanError::new(place(name, line), cause))?;
        let document = Self {
            name: name.to_owned(),
            text: text.to_owned(),
            directory: PathBuf::new(),
            root,
        };
        document.check_format()?;
        Ok(document)
    }

    /// Before any other key, since a newer format may have keys that this one would call mistakes.
    fn check_format(&self) -> Result<(), PlanError> {
        let entries = self.root().entries().unwrap_or_default();
        let Some((_, node)) = entries.iter().find(|(key, _)| key == FORMAT) else {
            return Ok(());
        };
        match units::whole(node.value, &[], 1..=u64::MAX) {
            Ok(..=NEWEST_FORMAT) => Ok(()),
            Ok(format) => Err(node.error(format!(
                "the file has format {format}, and this version reads up to {NEWEST_FORMAT}; upgrade netlr-bench"
            ))),
            Err(_) => Err(node.error(format!("`{FORMAT}` is a version; write `{FORMAT}: {NEWEST_FORMAT}`"))),
        }
    }

    /// The value of one command-line argument, which has no lines to name.
    pub(crate) fn argument(name: String, root: Value) -> Self {
        Self {
            name,
            text: String::new(),
            directory: PathBuf::new(),
            root,
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn root(&self) -> Node<'_> {
        Node {
            document: self,
            value: &self.root,
            path: Vec::new(),
        }
    }

    /// A path that the file names.
    pub(crate) fn path(&self, written: &str) -> PathBuf {
        match (written.strip_prefix("~/"), std::env::home_dir()) {
            (Some(rest), Some(home)) => home.join(rest),
            _ => self.directory.join(written),
        }
    }
}

impl<'a> Node<'a> {
    fn child(&self, step: String, value: &'a Value) -> Node<'a> {
        Node {
            document: self.document,
            value,
            path: [&self.path[..], &[step]].concat(),
        }
    }

    /// A mapping's keys, in lower case, with their values. An empty value is an empty mapping.
    pub fn entries(&self) -> Result<Vec<(String, Node<'a>)>, PlanError> {
        let mut entries = Vec::new();
        let mut seen = HashSet::new();
        match self.value {
            Value::Null => {}
            Value::Mapping(map) => {
                for (key, value) in map {
                    let name = flow(key).to_lowercase();
                    let node = self.child(flow(key), value);
                    if !seen.insert(name.clone()) {
                        return Err(node.error(format!("`{name}` is given twice; keep one")));
                    }
                    entries.push((name, node));
                }
            }
            other => {
                return Err(self.error(format!(
                    "expected `key: value` pairs, found `{}`",
                    flow(other)
                )));
            }
        }
        Ok(entries)
    }

    pub fn items(&self) -> Option<Vec<Node<'a>>> {
        let items = self.value.as_sequence()?.iter().enumerate();
        Some(
            items
                .map(|(index, item)| self.child(index.to_string(), item))
                .collect(),
        )
    }

    pub fn error(&self, message: impl Into<String>) -> PlanError {
        let Document { name, text, .. } = self.document;
        // A value that came through a merge key is not where its path says, but its parent is.
        let line = (1..=self.path.len()).rev().find_map(|length| {
            let found =
                Seek(&self.path[..length]).deserialize(serde_yaml::Deserializer::from_str(text));
            found
                .err()
                .filter(|error| error.to_string().contains(FOUND))?
                .location()
        });
        PlanError::new(place(name, line.map(|at| at.line())), message)
    }
}

fn place(name: &str, line: Option<usize>) -> String {
    line.map_or(name.into(), |line| format!("{name}:{line}"))
}

const FOUND: &str = "the value sought";

/// The YAML library gives a position only with an error, so this raises one at the end of a path.
struct Seek<'a>(&'a [String]);

impl<'de> DeserializeSeed<'de> for Seek<'_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Seek<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_empty() {
            FOUND
        } else {
            "a collection"
        })
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let [step, rest @ ..] = self.0 else {
            return Err(de::Error::custom(FOUND));
        };
        while let Some(matches) = map.next_key_seed(SeekKey {
            name: step,
            last: rest.is_empty(),
        })? {
            if matches {
                map.next_value_seed(Seek(rest))?;
            } else {
                map.next_value::<IgnoredAny>()?;
            }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        let [step, rest @ ..] = self.0 else {
            return Err(de::Error::custom(FOUND));
        };
        for _ in 0..step.parse().unwrap_or(0) {
            items.next_element::<IgnoredAny>()?;
        }
        items.next_element_seed(Seek(rest)).map(drop)
    }
}

/// At the path's last step it is the key that is sought, since a value can start a line later.
struct SeekKey<'a> {
    name: &'a str,
    last: bool,
}

impl<'de> DeserializeSeed<'de> for SeekKey<'_> {
    type Value = bool;

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<bool, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl Visitor<'_> for SeekKey<'_> {
    type Value = bool;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a key")
    }

    fn visit_str<E: de::Error>(self, key: &str) -> Result<bool, E> {
        match key.trim() == self.name {
            true if self.last => Err(E::custom(FOUND)),
            matches => Ok(matches),
        }
    }
}
