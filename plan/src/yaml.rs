//! YAML to a value, within limits. The library's own let a small file take all memory, or hours.

use std::fmt;

use serde::de::{self, DeserializeSeed, EnumAccess, MapAccess, SeqAccess, VariantAccess, Visitor};
use serde_yaml::Value;

const MAX_DEPTH: usize = 32;
/// With every alias spelled out, as the bytes of the texts and one for each value.
const MAX_WEIGHT: usize = 2 << 20;
/// Brackets in plain texts count too, so this is far above `MAX_DEPTH`.
const MAX_OPEN_BRACKETS: usize = 256;

/// The line if it is known, and the cause.
type Mistake = (Option<usize>, String);

pub(crate) fn parse(text: &str) -> Result<Value, Mistake> {
    check_brackets(text)?;
    let line = |error: &serde_yaml::Error| error.location().map(|at| at.line());
    let mut scale = Scale::default();
    if let (Err(error), Some(excess)) = (
        (&mut scale).deserialize(serde_yaml::Deserializer::from_str(text)),
        scale.excess,
    ) {
        return Err((line(&error), excess));
    }
    let invalid = |error: serde_yaml::Error| {
        let cause = error.to_string();
        let message = match cause.split_once("duplicate entry with key ") {
            Some((_, rest)) => {
                let key = rest
                    .rsplit_once(" at line")
                    .map_or(rest, |(key, _)| key)
                    .trim_matches('"');
                format!("`{key}` is given twice in the mapping that starts here; keep one")
            }
            None if cause.starts_with("repetition limit") => too_heavy(),
            None if text
                .lines()
                .any(|line| line.trim_start_matches(' ').starts_with('\t')) =>
            {
                format!("this is not valid YAML: {cause}; indent with spaces, not tabs")
            }
            None => format!("this is not valid YAML: {cause}"),
        };
        (line(&error), message)
    };
    let mut root: Value = serde_yaml::from_str(text).map_err(invalid)?;
    merge(&mut root).map_err(invalid)?;
    Ok(root)
}

/// From the inside out, since the library leaves the merge key of what it has merged.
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

fn too_heavy() -> String {
    "its aliases repeat too much: spelled out, a file may have 2 MiB; use fewer".into()
}

/// The library's scanner takes the square of the depth, before anything else can count that.
fn check_brackets(text: &str) -> Result<(), Mistake> {
    let mut open = 0usize;
    let mut quote = None;
    for (number, line) in (1..).zip(text.lines()) {
        // Outside brackets, a quote may be part of a plain text, and never close.
        quote = quote.filter(|_| open > 0);
        for (before, letter) in std::iter::once(' ').chain(line.chars()).zip(line.chars()) {
            match (quote, letter) {
                (Some(mark), _) => {
                    quote = quote.filter(|_| letter != mark || mark == '"' && before == '\\')
                }
                (None, '"' | '\'') if " [{,:'".contains(before) => quote = Some(letter),
                (None, '#') if before == ' ' => break,
                (None, '[' | '{') if open == MAX_OPEN_BRACKETS => {
                    return Err((Some(number), too_deep()));
                }
                (None, '[' | '{') => open += 1,
                (None, ']' | '}') => open = open.saturating_sub(1),
                _ => {}
            }
        }
    }
    Ok(())
}

/// Weighs a document without building it.
#[derive(Default)]
struct Scale {
    weight: usize,
    depth: usize,
    excess: Option<String>,
}

impl Scale {
    fn add<E: de::Error>(&mut self, weight: usize) -> Result<(), E> {
        self.weight += weight;
        self.excess = (self.depth > MAX_DEPTH)
            .then(too_deep)
            .or((self.weight > MAX_WEIGHT).then(too_heavy));
        self.excess
            .as_ref()
            .map_or(Ok(()), |excess| Err(E::custom(excess)))
    }
}

impl<'de> DeserializeSeed<'de> for &mut Scale {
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

impl<'de> Visitor<'de> for &mut Scale {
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
        tagged
            .variant_seed(&mut *self)?
            .1
            .newtype_variant_seed(self)
    }
}
