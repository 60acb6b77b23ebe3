//! A parsed YAML file that can report the line of each of its values.

use std::collections::HashSet;
use std::fmt;
use std::path::{Path, PathBuf};

use serde::de::{self, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_yaml::Value;

use crate::units::{self, flow};
use crate::{PlanError, yaml};

/// The optional key that says which version of the file format a file needs.
pub(crate) const FORMAT: &str = "format";
/// The newest file format that this version reads.
const NEWEST_FORMAT: u64 = 1;

#[derive(Clone, Debug)]
pub struct Document {
    name: String,
    text: String,
    directory: PathBuf,
    root: Value,
}

/// A value in a document, and its path from the root.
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

    /// Parses `text`. File paths in the text are relative to the working directory.
    pub fn parse(name: &str, text: &str) -> Result<Self, PlanError> {
        let root = yaml::parse(text)
            .map_err(|error| PlanError::new(place(name, error.line), error.cause))?;
        let document = Self {
            name: name.to_owned(),
            text: text.to_owned(),
            directory: PathBuf::new(),
            root,
        };
        document.check_format()?;
        Ok(document)
    }

    /// Refuses a newer file format. This check comes first, because a newer format may have keys
    /// that this version would report as mistakes.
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

    /// Wraps the value of one command-line argument. Its errors have no line numbers.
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

    /// Resolves a file path that the document contains, relative to the document's folder.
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

    /// Returns a mapping's keys, in lower case, with their values. Null counts as an empty mapping.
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

    /// Returns a list's items, or `None` if the value is not a list.
    pub fn items(&self) -> Option<Vec<Node<'a>>> {
        let items = self.value.as_sequence()?.iter().enumerate();
        Some(
            items
                .map(|(index, item)| self.child(index.to_string(), item))
                .collect(),
        )
    }

    /// Returns a list's items. Any other value counts as a list of one.
    pub fn one_or_many(&self) -> Vec<Node<'a>> {
        self.items().unwrap_or_else(|| vec![self.clone()])
    }

    /// Parses this value, which belongs to `key`. An error names the key and its line.
    pub fn parse<T>(
        &self,
        key: &str,
        parse: impl FnOnce(&Value) -> Result<T, String>,
    ) -> Result<T, PlanError> {
        parse(self.value).map_err(|cause| self.key_error(key, cause))
    }

    /// Returns an error about `key` at this value's line.
    pub fn key_error(&self, key: &str, cause: impl fmt::Display) -> PlanError {
        self.error(format!("`{key}`: {cause}"))
    }

    /// Returns an error at this value's line.
    pub fn error(&self, message: impl Into<String>) -> PlanError {
        let Document { name, text, .. } = self.document;
        // A value that came through a merge key (`<<`) is not in the text at its own path, so we
        // fall back to its nearest ancestor that is.
        let line = (1..=self.path.len())
            .rev()
            .find_map(|length| line_of(text, &self.path[..length]));
        PlanError::new(place(name, line), message)
    }
}

/// Returns the line of the value at `path` in the YAML `text`.
fn line_of(text: &str, path: &[String]) -> Option<usize> {
    let error = Seek(path)
        .deserialize(serde_yaml::Deserializer::from_str(text))
        .err()?;
    if !error.to_string().contains(FOUND) {
        return None;
    }
    Some(error.location()?.line())
}

fn place(name: &str, line: Option<usize>) -> String {
    line.map_or(name.into(), |line| format!("{name}:{line}"))
}

const FOUND: &str = "the value sought";

/// Finds the position of the value at a path. The YAML library reports positions only in errors, so
/// this visitor raises an error when it reaches the end of the path.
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

/// Compares a mapping's key with one step of the path. At the last step it raises the error at the
/// key, because the value can start on a later line.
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
        let matches = key.trim() == self.name;
        if matches && self.last {
            Err(E::custom(FOUND))
        } else {
            Ok(matches)
        }
    }
}
