//! Converts between entries that use names and BF Runtime's messages, which use ids. A number is
//! encoded in exactly as many bytes as its field has, because a driver demands that.

use netlr_control::schema::Type;
use netlr_control::{ControlError, Entry, Match, Refusal, Value};

use crate::json::{Action, Field, Table};
use crate::proto::{
    Booleans, Data, DataField, Datum, Exact, Integers, Key, KeyField, Pair, Pattern, Prefix,
    TableEntry,
};

type Result<T, E = String> = std::result::Result<T, E>;

fn invalid(table: &Table) -> impl Fn(String) -> ControlError {
    |cause| ControlError {
        table: table.name.clone(),
        kind: Refusal::Invalid,
        cause,
    }
}

fn bits(field: &Field) -> Result<u32> {
    match field.kind() {
        Type::Bits(bits @ ..=128) | Type::Integer(bits @ ..=128) => Ok(bits),
        Type::Bool => Ok(1),
        _ => Err(format!(
            "`{}` is not a numeric field of up to 128 bits",
            field.name
        )),
    }
}

pub fn to_bytes(field: &Field, number: u128) -> Result<Vec<u8>> {
    let bits = bits(field)?;
    match number.unbounded_shr(bits) {
        0 => Ok(number.to_be_bytes()[16 - bits.div_ceil(8) as usize..].to_vec()),
        _ => Err(format!(
            "{number} does not fit the {bits} bits of `{}`",
            field.name
        )),
    }
}

fn to_number(field: &Field, bytes: &[u8]) -> Result<u128> {
    let size = bits(field)?.div_ceil(8) as usize;
    if bytes.len() != size {
        return Err(format!(
            "`{}` takes {size} bytes, not {}",
            field.name,
            bytes.len()
        ));
    }
    Ok(bytes
        .iter()
        .fold(0, |number, byte| number << 8 | u128::from(*byte)))
}

/// Returns the data fields of an entry: the action's parameters, then the table's common fields.
fn fields<'a>(table: &'a Table, action: Option<&'a Action>) -> impl Iterator<Item = &'a Field> {
    action
        .into_iter()
        .flat_map(|action| &action.data)
        .chain(table.common_fields())
}

pub fn encode(table: &Table, entry: &Entry) -> Result<TableEntry, ControlError> {
    let fields = entry
        .key
        .iter()
        .map(|(name, value)| encode_key(table, name, value))
        .collect::<Result<Vec<_>>>()
        .map_err(invalid(table))?;
    let key = if fields.is_empty() {
        None
    } else {
        Some(Key { fields })
    };
    let data = encode_data(table, entry).map_err(invalid(table))?;
    Ok(TableEntry {
        table: table.id,
        key,
        data: Some(data),
        ..TableEntry::default()
    })
}

fn encode_key(table: &Table, name: &str, value: &Match) -> Result<KeyField> {
    let field = table
        .key
        .iter()
        .find(|field| field.name == name)
        .ok_or(format!("the table has no key `{name}`"))?;
    let bytes = |number: &u128| to_bytes(field, *number);
    let pattern = match value {
        Match::Exact(value) => Pattern::Exact(Exact {
            value: bytes(value)?,
        }),
        Match::Name(name) => Pattern::Exact(Exact {
            value: name.clone().into_bytes(),
        }),
        Match::Ternary { value, mask } => Pattern::Ternary(Pair {
            first: bytes(value)?,
            second: bytes(mask)?,
        }),
        Match::Lpm { value, prefix } => Pattern::Lpm(Prefix {
            value: bytes(value)?,
            length: *prefix,
        }),
        Match::Range { low, high } => Pattern::Range(Pair {
            first: bytes(low)?,
            second: bytes(high)?,
        }),
    };
    Ok(KeyField {
        id: field.id,
        pattern: Some(pattern),
    })
}

fn encode_data(table: &Table, entry: &Entry) -> Result<Data> {
    let find = |name: &String| {
        table
            .action_specs
            .iter()
            .find(|action| action.name == *name)
            .ok_or(format!("the table has no action `{name}`"))
    };
    let action = entry.action.as_ref().map(find).transpose()?;
    let mut data = Data {
        action: action.map_or(0, |action| action.id),
        fields: Vec::new(),
    };
    for (name, value) in &entry.data {
        let field = fields(table, action).find(|field| field.name == *name);
        let field = field.ok_or_else(|| format!("the table has no field `{name}`"))?;
        let each = encode_value(field, value)?.into_iter();
        data.fields.extend(each.map(|datum| DataField {
            id: field.id,
            datum: Some(datum),
        }));
    }
    Ok(data)
}

/// Encodes a field's value. A register's list, with a value for each pipe, becomes several fields
/// with the same id.
fn encode_value(field: &Field, value: &Value) -> Result<Vec<Datum>> {
    let bytes = |number: u128| to_bytes(field, number).map(Datum::Bytes);
    let datum = match (value, field.kind()) {
        (Value::Name(name), _) => Datum::Text(name.clone()),
        (Value::Number(number), Type::Bool) => Datum::Boolean(*number != 0),
        (Value::Number(number), _) => bytes(*number)?,
        (Value::List(list), _) if field.in_register() => {
            return list.iter().map(|one| bytes((*one).into())).collect();
        }
        (Value::List(list), Type::Bool) => Datum::Booleans(Booleans {
            values: list.iter().map(|one| *one != 0).collect(),
        }),
        (Value::List(list), _) => {
            let values = list
                .iter()
                .map(|one| u32::try_from(*one))
                .collect::<Result<_, _>>();
            Datum::Integers(Integers {
                values: values.map_err(|_| {
                    format!(
                        "each value in the list `{}` must fit in 32 bits",
                        field.name
                    )
                })?,
            })
        }
    };
    Ok(vec![datum])
}

/// Decodes an entry that a client sent. A field with no value, which is how a read asks for that
/// field, is left out.
pub fn decode(table: &Table, message: &TableEntry) -> Result<Entry, ControlError> {
    decode_entry(table, message, false).map_err(invalid(table))
}

/// Decodes an entry that a device returned. Fields of types that we never ask for are left out.
pub fn decode_answer(table: &Table, message: &TableEntry) -> Result<Entry, ControlError> {
    decode_entry(table, message, true).map_err(invalid(table))
}

fn decode_entry(table: &Table, message: &TableEntry, is_answer: bool) -> Result<Entry> {
    let mut entry = Entry::new(&table.name);
    for key in message.key.iter().flat_map(|key| &key.fields) {
        entry.key.push(decode_key(table, key)?);
    }
    let Some(data) = &message.data else {
        return Ok(entry);
    };
    let action = table
        .action_specs
        .iter()
        .find(|action| action.id == data.action);
    if action.is_none() && data.action != 0 {
        return Err(format!(
            "the table has no action with the id {}",
            data.action
        ));
    }
    entry.action = action.map(|action| action.name.clone());
    for DataField { id, datum } in &data.fields {
        let field = fields(table, action).find(|field| field.id == *id);
        let field = field.ok_or_else(|| format!("the table has no field with the id {id}"))?;
        let Some(datum) = datum else {
            continue;
        };
        if is_answer && matches!(field.kind(), Type::Other(_)) {
            continue;
        }
        let value = decode_value(field, datum)?;
        let earlier = entry.data.iter_mut().find(|(name, _)| *name == field.name);
        // An answer repeats a register's field for each pipe, and the values become one list.
        match (value, earlier) {
            (Value::Number(next), Some((_, Value::List(pipes)))) if is_answer => {
                pipes.push(next as u64)
            }
            (Value::Number(first), None) if is_answer && field.in_register() => {
                entry = entry.list(&field.name, [first as u64]);
            }
            (value, None) => entry = entry.with(&field.name, value),
            (_, Some(_)) => return Err(format!("`{}` is given twice", field.name)),
        }
    }
    Ok(entry)
}

fn decode_key(table: &Table, KeyField { id, pattern }: &KeyField) -> Result<(String, Match)> {
    let field = table
        .key
        .iter()
        .find(|field| field.id == *id)
        .ok_or(format!("the table has no key with the id {id}"))?;
    let number = |bytes: &[u8]| to_number(field, bytes);
    let value = match pattern {
        Some(Pattern::Exact(Exact { value })) if matches!(field.kind(), Type::Name(_)) => {
            Match::Name(String::from_utf8_lossy(value).into_owned())
        }
        Some(Pattern::Exact(Exact { value })) => Match::Exact(number(value)?),
        Some(Pattern::Ternary(pair)) => Match::Ternary {
            value: number(&pair.first)?,
            mask: number(&pair.second)?,
        },
        Some(Pattern::Lpm(prefix)) => Match::Lpm {
            value: number(&prefix.value)?,
            prefix: prefix.length,
        },
        Some(Pattern::Range(pair)) => Match::Range {
            low: number(&pair.first)?,
            high: number(&pair.second)?,
        },
        None => {
            return Err(format!(
                "`{}` needs an exact, ternary, LPM or range match",
                field.name
            ));
        }
    };
    Ok((field.name.clone(), value))
}

fn decode_value(field: &Field, datum: &Datum) -> Result<Value> {
    Ok(match datum {
        Datum::Bytes(bytes) => Value::Number(to_number(field, bytes)?),
        Datum::Boolean(boolean) => Value::Number((*boolean).into()),
        Datum::Text(text) => Value::Name(text.clone()),
        Datum::Integers(list) => Value::List(list.values.iter().map(|one| (*one).into()).collect()),
        Datum::Booleans(list) => Value::List(list.values.iter().map(|one| (*one).into()).collect()),
    })
}
