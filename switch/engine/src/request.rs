//! Helpers that every kind of table uses to read a control-plane request, or to refuse it.

use std::ops::Range;

use netlr_control::schema::Type;
use netlr_control::{Entry, Match, Refusal, Request, Value};

/// An error is a refusal's kind and its cause. `Switch::control` adds the table's name.
pub(crate) type Result<T> = std::result::Result<T, (Refusal, String)>;

pub(crate) fn invalid<T>(cause: impl Into<String>) -> Result<T> {
    Err((Refusal::Invalid, cause.into()))
}

pub(crate) fn unsupported<T>(name: &str) -> Result<T> {
    Err((
        Refusal::Unsupported,
        format!("the software switch does not support `{name}`"),
    ))
}

pub(crate) fn no_default<T>() -> Result<T> {
    Err((
        Refusal::Unsupported,
        "the table has no default entry".into(),
    ))
}

pub(crate) fn no_entry<T>() -> Result<T> {
    Err((Refusal::NotFound, "no entry has this key".into()))
}

/// Refuses an insert of a key that is present, and any other request for a key that is absent.
pub(crate) fn check_presence(request: &Request, present: bool) -> Result<()> {
    match (matches!(request, Request::Insert(_)), present) {
        (true, true) => Err((
            Refusal::Exists,
            "an entry with this key exists already".into(),
        )),
        (false, false) => no_entry(),
        _ => Ok(()),
    }
}

/// Returns the value of a table's one exact key, which must be less than `size`.
pub(crate) fn index(entry: &Entry, name: &str, size: u64) -> Result<u64> {
    match &entry.key[..] {
        [(given, Match::Exact(index))] if given == name && *index < size.into() => {
            Ok(*index as u64)
        }
        [(given, Match::Exact(index))] if given == name => {
            invalid(format!("`{name}` must be less than {size}, and is {index}"))
        }
        _ => invalid(format!("the key must be an exact `{name}`")),
    }
}

/// Returns the index that an entry names, or all indices if the entry has no key.
pub(crate) fn indices(entry: &Entry, name: &str, size: u64) -> Result<Range<u64>> {
    if entry.key.is_empty() {
        Ok(0..size)
    } else {
        index(entry, name, size).map(|index| index..index + 1)
    }
}

/// Returns the width in bits of a field that holds a number or a boolean.
pub(crate) fn width(kind: &Type) -> u32 {
    match kind {
        Type::Bits(bits) | Type::Integer(bits) => *bits,
        _ => 1,
    }
}

/// Returns `value` if it fits in `bits` bits.
pub(crate) fn check_fits(value: u128, name: &str, bits: u32) -> Result<u128> {
    match value.unbounded_shr(bits) {
        0 => Ok(value),
        _ => invalid(format!("{value} does not fit the {bits} bits of `{name}`")),
    }
}

pub(crate) fn number(value: &Value, name: &str, bits: u32) -> Result<u128> {
    match value {
        Value::Number(value) => check_fits(*value, name, bits),
        _ => invalid(format!("`{name}` takes one number")),
    }
}

pub(crate) fn no_field<T>(name: &str) -> Result<T> {
    invalid(format!("the table has no field `{name}`"))
}
