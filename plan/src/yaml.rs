//! Parses YAML within limits on size and depth. The library's own limits let a small file use all
//! memory, or take hours.

use std::fmt;

use serde::de::{self, DeserializeSeed, EnumAccess, MapAccess, SeqAccess, VariantAccess, Visitor};
use serde_yaml::Value;

const MAX_DEPTH: usize = 32;
/// The largest size of a document with every alias expanded. The size is the bytes of all strings,
/// plus one for each value.
const MAX_SIZE: usize = 2 << 20;
/// Brackets in unquoted strings count too, so this limit is far above `MAX_DEPTH`.
const MAX_OPEN_BRACKETS: usize = 256;

/// The reason why a text could not be parsed.
pub(crate) struct YamlError {
    pub line: Option<usize>,
    pub cause: String,
}

pub(crate) fn parse(text: &str) -> Result<Value, YamlError> {
    check_brackets(text)?;
    let line = |error: &serde_yaml::Error| error.location().map(|at| at.line());
    let mut meter = SizeMeter::default();
    let measured = (&mut meter).deserialize(serde_yaml::Deserializer::from_str(text));
    if let (Err(error), Some(cause)) = (measured, meter.excess) {
        return Err(YamlError {
            line: line(&error),
            cause,
        });
    }
    let invalid = |error: serde_yaml::Error| YamlError {
        line: line(&error),
        cause: explain(&error, text),
    };
    let mut root: Value = serde_yaml::from_str(text).map_err(invalid)?;
    merge(&mut root).map_err(invalid)?;
    Ok(root)
}

/// Rewords an error of the library, and adds a fix where one is known.
fn explain(error: &serde_yaml::Error, text: &str) -> String {
    let cause = error.to_string();
    if let Some((_, rest)) = cause.split_once("duplicate entry with key ") {
        let quoted = rest.rsplit_once(" at line").map_or(rest, |(key, _)| key);
        let key = quoted.trim_matches('"');
        return format!("`{key}` is given twice in the mapping that starts here; keep one");
    }
    if cause.starts_with("repetition limit") {
        return too_large();
    }
    let is_tabbed = |line: &str| line.trim_start_matches(' ').starts_with('\t');
    if text.lines().any(is_tabbed) {
        return format!("this is not valid YAML: {cause}; indent with spaces, not tabs");
    }
    format!("this is not valid YAML: {cause}")
}

/// Applies merge keys (`<<`), innermost first. Otherwise the library would leave unapplied the
/// merge keys of a mapping that it has merged in.
fn merge(value: &mut Value) -> Result<(), serde_yaml::Error> {
    match value {
        Value::Mapping(map) => map.values_mut().try_for_each(merge)?,
        Value::Sequence(items) => items.iter_mut().try_for_each(merge)?,
        _ => {}
    }
    value.apply_merge()
}

fn too_deep() -> String {
    format!(
        "this is nested more than {MAX_DEPTH} deep; is a bracket left open, or an alias inside its own anchor?"
    )
}

fn too_large() -> String {
    "its aliases repeat too much: spelled out, a file may have 2 MiB; use fewer".into()
}

/// Refuses deeply nested brackets before the library sees them. Its scanner takes time quadratic in
/// the depth, and runs before `SizeMeter` can count the depth.
fn check_brackets(text: &str) -> Result<(), YamlError> {
    let mut open = 0usize;
    let mut quote = None;
    for (number, line) in (1..).zip(text.lines()) {
        // Outside brackets, a quote may be part of an unquoted string, and never close.
        if open == 0 {
            quote = None;
        }
        for (before, letter) in std::iter::once(' ').chain(line.chars()).zip(line.chars()) {
            match (quote, letter) {
                (Some(mark), _) => {
                    let is_escaped = mark == '"' && before == '\\';
                    if letter == mark && !is_escaped {
                        quote = None;
                    }
                }
                (None, '"' | '\'') if " [{,:'".contains(before) => quote = Some(letter),
                (None, '#') if before == ' ' => break,
                (None, '[' | '{') if open == MAX_OPEN_BRACKETS => {
                    return Err(YamlError {
                        line: Some(number),
                        cause: too_deep(),
                    });
                }
                (None, '[' | '{') => open += 1,
                (None, ']' | '}') => open = open.saturating_sub(1),
                _ => {}
            }
        }
    }
    Ok(())
}

/// Measures a document's expanded size and depth, without building the document.
#[derive(Default)]
struct SizeMeter {
    size: usize,
    depth: usize,
    /// The message for the limit that was exceeded, if any.
    excess: Option<String>,
}

impl SizeMeter {
    fn add<E: de::Error>(&mut self, size: usize) -> Result<(), E> {
        self.size += size;
        self.excess = if self.depth > MAX_DEPTH {
            Some(too_deep())
        } else if self.size > MAX_SIZE {
            Some(too_large())
        } else {
            None
        };
        match &self.excess {
            Some(excess) => Err(E::custom(excess)),
            None => Ok(()),
        }
    }
}

impl<'de> DeserializeSeed<'de> for &mut SizeMeter {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        self.depth += 1;
        deserializer.deserialize_any(&mut *self)?;
        self.depth -= 1;
        Ok(())
    }
}

macro_rules! scalars {
    ($($method:ident($($kind:ty)?)),*) => {$(
        fn $method<E: de::Error>(self $(, _: $kind)?) -> Result<(), E> {
            self.add(1)
        }
    )*};
}

impl<'de> Visitor<'de> for &mut SizeMeter {
    type Value = ();

    scalars!(
        visit_unit(),
        visit_none(),
        visit_bool(bool),
        visit_i64(i64),
        visit_u64(u64),
        visit_f64(f64)
    );

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<(), E> {
        self.add(1 + text.len())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        self.add(1)?;
        while items.next_element_seed(&mut *self)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        self.add(1)?;
        while map.next_key_seed(&mut *self)?.is_some() {
            map.next_value_seed(&mut *self)?;
        }
        Ok(())
    }

    fn visit_enum<A: EnumAccess<'de>>(self, tagged: A) -> Result<(), A::Error> {
        let ((), variant) = tagged.variant_seed(&mut *self)?;
        variant.newtype_variant_seed(self)
    }
}
