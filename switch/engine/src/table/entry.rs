//! Converts keys and actions between the control plane's form and the form that a table stores.

use netlr_control::{Entry, Match, PRIORITY, Value};
use netlr_p4::ir::{self, Invocation, MatchKind, Named, Pattern};

use super::{Key, value_and_mask};
use crate::request::{Result, check_fits, invalid, number};

pub(super) fn decode_key(schema: &ir::Table, entry: &Entry) -> Result<Key> {
    let known = |name: &str| {
        schema.keys.iter().any(|(key, _)| key.name == name)
            || name == PRIORITY && schema.has_priority()
    };
    if let Some((name, _)) = entry.key.iter().find(|(name, _)| !known(name)) {
        return invalid(format!("the table has no key `{name}`"));
    }
    let given = |name: &str| {
        entry
            .key
            .iter()
            .find(|(given, _)| given == name)
            .map(|(_, value)| value)
    };
    let mut all = Vec::new();
    for (key, kind) in &schema.keys {
        all.extend(patterns(key, *kind, given(&key.name))?);
    }
    let priority = match given(PRIORITY) {
        None => 0,
        Some(Match::Exact(priority)) => check_fits(*priority, PRIORITY, 32)? as u64,
        Some(_) => return invalid(format!("`{PRIORITY}` must be exact")),
    };
    Ok(Key::new(all, priority, schema))
}

/// Returns a pattern for each word of one key field. A field that is not given matches anything,
/// unless it is exact.
fn patterns(key: &Named, kind: MatchKind, given: Option<&Match>) -> Result<Vec<Pattern>> {
    let ones = |bits: u32| u128::MAX.unbounded_shr(128 - bits);
    let fit = |value: &u128| check_fits(*value, &key.name, key.bits);
    let (value, mask) = match (kind, given) {
        (MatchKind::Exact, Some(Match::Exact(value))) => (fit(value)?, ones(key.bits)),
        (MatchKind::Ternary, Some(Match::Ternary { value, mask })) => (fit(value)?, fit(mask)?),
        (MatchKind::Lpm, Some(Match::Lpm { value, prefix })) if *prefix <= key.bits => {
            (fit(value)?, ones(key.bits) ^ ones(key.bits - prefix))
        }
        (MatchKind::Range, Some(Match::Range { low, high })) if low <= high => {
            return Ok(vec![Pattern::Range {
                low: *low as u64,
                high: fit(high)? as u64,
            }]);
        }
        (MatchKind::Range, None) => {
            return Ok(vec![Pattern::Range {
                low: 0,
                high: ir::mask(key.bits),
            }]);
        }
        (MatchKind::Ternary | MatchKind::Lpm, None) => (0, 0),
        _ => {
            return invalid(format!(
                "the key `{}` needs a valid {kind:?} match on {} bits",
                key.name, key.bits
            ));
        }
    };
    Ok(key
        .words(value & mask)
        .zip(key.words(mask))
        .map(|(value, mask)| Pattern::Masked { value, mask })
        .collect())
}

pub(super) fn decode_invocation(
    schema: &ir::Table,
    action: Option<&str>,
    data: &[&(String, Value)],
) -> Result<Invocation> {
    let name = action.unwrap_or_default();
    let value = |parameter: &Named| {
        data.iter()
            .find(|(given, _)| *given == parameter.name)
            .map(|(_, value)| value)
    };
    // Actions without a name are told apart by their parameters.
    let suits = |action: &ir::Action| match name {
        "" => {
            action.name.is_empty()
                && !action.default_only
                && action.parameters.iter().all(|it| value(it).is_some())
        }
        _ => action.name == name,
    };
    let Some(action) = schema.actions.iter().position(suits) else {
        return match (name, schema.role) {
            ("", ir::Role::Indirect { .. }) => invalid(format!(
                "an entry needs `{}`, or a selector's group",
                ir::MEMBER_ID
            )),
            _ => invalid(format!("the table has no action `{name}`")),
        };
    };
    let parameters = &schema.actions[action].parameters;
    if let Some((extra, _)) = data
        .iter()
        .find(|(given, _)| parameters.iter().all(|parameter| parameter.name != *given))
    {
        return invalid(format!(
            "`{extra}` is neither a parameter of this action nor a field of the table"
        ));
    }
    let mut arguments = Vec::new();
    for parameter in parameters {
        let Some(value) = value(parameter) else {
            return invalid(format!("`{name}` needs one value for `{}`", parameter.name));
        };
        arguments.extend(parameter.words(number(value, &parameter.name, parameter.bits)?));
    }
    Ok(Invocation { action, arguments })
}

/// Takes the one or two words of a key field or an argument from `words`, and returns their value.
pub(crate) fn join(field: &Named, words: &mut impl Iterator<Item = u64>) -> u128 {
    words
        .take(field.bits.div_ceil(64) as usize)
        .fold(0, |value, word| value << 64 | u128::from(word))
}

/// Returns an entry as a read reports it. The default entry has no `key`.
pub(super) fn encode_entry(
    schema: &ir::Table,
    key: Option<&Key>,
    invocation: &Invocation,
) -> Entry {
    let action = &schema.actions[invocation.action];
    let mut arguments = invocation.arguments.iter().copied();
    let mut entry = Entry {
        action: Some(action.name.clone()).filter(|name| !name.is_empty()),
        ..Entry::new(&schema.name)
    };
    for parameter in &action.parameters {
        entry = entry.data(&parameter.name, join(parameter, &mut arguments));
    }
    let Some(key) = key else { return entry };
    let mut patterns = &key.patterns[..];
    for (field, kind) in &schema.keys {
        let (own, rest) = patterns.split_at(field.bits.div_ceil(64) as usize);
        patterns = rest;
        let value = join(
            field,
            &mut own.iter().map(|pattern| value_and_mask(pattern).0),
        );
        let mask = join(
            field,
            &mut own.iter().map(|pattern| value_and_mask(pattern).1),
        );
        let found = match (kind, own[0]) {
            (MatchKind::Exact, _) => Match::Exact(value),
            (MatchKind::Ternary, _) => Match::Ternary { value, mask },
            (MatchKind::Lpm, _) => Match::Lpm {
                value,
                prefix: mask.count_ones(),
            },
            (MatchKind::Range, Pattern::Range { high, .. }) => Match::Range {
                low: value,
                high: high.into(),
            },
            (MatchKind::Range, _) => Match::Range {
                low: value,
                high: value | !mask & u128::from(ir::mask(field.bits)),
            },
        };
        entry = entry.key(&field.name, found);
    }
    if schema.has_priority() {
        entry.exact(PRIORITY, key.rank)
    } else {
        entry
    }
}
