//! A table with one number for a key, whose entries are kept as the control plane wrote them.

use std::collections::BTreeMap;

use netlr_control::schema::{Field, MatchKind, Table, Type};
use netlr_control::{Entry, Refusal, Request, Value};

use crate::request::{self, Result, invalid};

pub(crate) struct Fixed {
    pub schema: Table,
    /// Each has all of its fields.
    pub entries: BTreeMap<u64, Entry>,
}

/// The schema of a table with one exact key.
pub(crate) fn schema(name: &str, kind: &str, size: u64, key: Field, data: Vec<Field>) -> Table {
    Table {
        name: name.into(),
        kind: kind.into(),
        size,
        keys: vec![(key, MatchKind::Exact)],
        data,
        ..Table::default()
    }
}

impl Fixed {
    pub fn new(schema: Table) -> Self {
        Self {
            schema,
            entries: BTreeMap::new(),
        }
    }

    /// `check` sees an entry before it is kept.
    pub fn control(
        &mut self,
        request: &Request,
        check: impl FnOnce(&Entry) -> Result<()>,
    ) -> Result<Vec<Entry>> {
        let entry = request.entry();
        let key = &self.schema.keys[0].0;
        let id = || request::index(entry, &key.name, 1 << bits(&key.kind));
        match request {
            Request::ReadDefault(_) | Request::ResetDefault(_) => return request::no_default(),
            Request::Read(_) if entry.key.is_empty() => {
                return Ok(self.entries.values().cloned().collect());
            }
            Request::Read(_) => {
                return self
                    .entries
                    .get(&id()?)
                    .map_or_else(request::no_entry, |found| Ok(vec![found.clone()]));
            }
            Request::Delete(_) if entry.key.is_empty() => self.entries.clear(),
            Request::Delete(_) => {
                request::check_presence(request, self.entries.remove(&id()?).is_some())?
            }
            Request::Insert(_) | Request::Modify(_) => {
                let id = id()?;
                request::check_presence(request, self.entries.contains_key(&id))?;
                if matches!(request, Request::Insert(_))
                    && self.entries.len() as u64 >= self.schema.size
                {
                    return Err((
                        Refusal::Full,
                        format!("it is full at {} entries", self.schema.size),
                    ));
                }
                let whole = self.complete(entry, self.entries.get(&id))?;
                check(&whole)?;
                self.entries.insert(id, whole);
            }
        }
        Ok(Vec::new())
    }

    /// A field that is not given stays as it was, or is 0.
    fn complete(&self, entry: &Entry, old: Option<&Entry>) -> Result<Entry> {
        let own = match self
            .schema
            .actions
            .iter()
            .find(|action| Some(&action.name) == entry.action.as_ref())
        {
            Some(action) => &action.fields[..],
            None if self.schema.actions.is_empty() && entry.action.is_none() => &[],
            None => {
                return invalid(format!(
                    "it has no action `{}`",
                    entry.action.as_deref().unwrap_or_default()
                ));
            }
        };
        let fields = || own.iter().chain(&self.schema.data);
        if let Some((name, _)) = entry
            .data
            .iter()
            .find(|(name, _)| fields().all(|field| field.name != *name))
        {
            return request::no_field(name);
        }
        let old = old.filter(|old| old.action == entry.action);
        let value = |field: &Field| {
            let value = match entry.value(&field.name).or_else(|| old?.value(&field.name)) {
                Some(value) => check_value(field, value).map(|()| value.clone())?,
                None if field.repeated => Value::List(Vec::new()),
                None if let Type::Name(names) = &field.kind => Value::Name(names[0].clone()),
                None => Value::Number(0),
            };
            Ok((field.name.clone(), value))
        };
        Ok(Entry {
            data: fields().map(value).collect::<Result<_>>()?,
            ..entry.clone()
        })
    }
}

fn bits(kind: &Type) -> u32 {
    match kind {
        Type::Bits(bits) | Type::Integer(bits) => *bits,
        _ => 1,
    }
}

fn check_value(field: &Field, value: &Value) -> Result<()> {
    let name = &field.name;
    match (value, &field.kind) {
        (Value::Name(given), Type::Name(names)) if names.contains(given) => Ok(()),
        (_, Type::Name(names)) => invalid(format!("`{name}` takes one of {}", names.join(", "))),
        (Value::List(values), kind) if field.repeated => values
            .iter()
            .try_for_each(|value| request::fitting((*value).into(), name, bits(kind)).map(drop)),
        _ if field.repeated => invalid(format!("`{name}` takes a list")),
        (_, kind) => request::number(value, name, bits(kind)).map(drop),
    }
}

/// A field that holds a list, or else nothing.
pub(crate) fn list<'a>(entry: &'a Entry, name: &str) -> &'a [u64] {
    entry.numbers(name).unwrap_or_default()
}
