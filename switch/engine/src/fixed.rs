//! Tables with one integer key, whose entries are stored as the control plane wrote them. Multicast
//! groups, mirror sessions, selectors and port metadata are such tables.

use std::collections::BTreeMap;

use netlr_control::schema::{Field, MatchKind, Table, Type};
use netlr_control::{Entry, Refusal, Request, Value};
use netlr_p4::ir;

use crate::request::{self, Result, invalid, width};

pub(crate) struct FixedTable {
    pub schema: Table,
    /// The entries by key. A stored entry has a value for every field.
    pub entries: BTreeMap<u64, Entry>,
}

/// Returns the schema of a field that the P4 program declares.
pub(crate) fn field(named: &ir::Named) -> Field {
    Field::new(&named.name, Type::Bits(named.bits))
}

/// Returns the schema of a table with one exact key.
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

impl FixedTable {
    pub fn new(schema: Table) -> Self {
        Self {
            schema,
            entries: BTreeMap::new(),
        }
    }

    /// Carries out a request. `check` may refuse a new or changed entry before it is stored.
    pub fn control(
        &mut self,
        request: &Request,
        check: impl FnOnce(&Entry) -> Result<()>,
    ) -> Result<Vec<Entry>> {
        let entry = request.entry();
        let key = &self.schema.keys[0].0;
        let id = || request::index(entry, &key.name, 1 << width(&key.kind));
        match request {
            Request::ReadDefault(_) | Request::ResetDefault(_) => return request::no_default(),
            Request::Read(_) if entry.key.is_empty() => {
                return Ok(self.entries.values().cloned().collect());
            }
            Request::Read(_) => {
                return match self.entries.get(&id()?) {
                    Some(found) => Ok(vec![found.clone()]),
                    None => request::no_entry(),
                };
            }
            Request::Delete(_) if entry.key.is_empty() => self.entries.clear(),
            Request::Delete(_) => {
                let removed = self.entries.remove(&id()?);
                request::check_presence(request, removed.is_some())?
            }
            Request::Insert(_) | Request::Modify(_) => {
                let id = id()?;
                request::check_presence(request, self.entries.contains_key(&id))?;
                if matches!(request, Request::Insert(_))
                    && self.entries.len() as u64 >= self.schema.size
                {
                    return Err((
                        Refusal::Full,
                        format!("the table is full at {} entries", self.schema.size),
                    ));
                }
                let whole = self.complete(entry, self.entries.get(&id))?;
                check(&whole)?;
                self.entries.insert(id, whole);
            }
        }
        Ok(Vec::new())
    }

    /// Returns `entry` with all of its fields. A field that is not given keeps its value in `old`,
    /// or else is 0, an empty list or its first choice.
    fn complete(&self, entry: &Entry, old: Option<&Entry>) -> Result<Entry> {
        let mut actions = self.schema.actions.iter();
        let action = actions.find(|action| Some(&action.name) == entry.action.as_ref());
        let action_fields = match action {
            Some(action) => &action.fields[..],
            None if self.schema.actions.is_empty() && entry.action.is_none() => &[],
            None => {
                return invalid(format!(
                    "the table has no action `{}`",
                    entry.action.as_deref().unwrap_or_default()
                ));
            }
        };
        let fields = || action_fields.iter().chain(&self.schema.data);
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

fn check_value(field: &Field, value: &Value) -> Result<()> {
    let name = &field.name;
    match (value, &field.kind) {
        (Value::Name(given), Type::Name(names)) if names.contains(given) => Ok(()),
        (_, Type::Name(names)) => invalid(format!("`{name}` takes one of {}", names.join(", "))),
        (Value::List(values), kind) if field.repeated => values.iter().try_for_each(|value| {
            request::check_fits((*value).into(), name, width(kind)).map(drop)
        }),
        _ if field.repeated => invalid(format!("`{name}` takes a list")),
        (_, kind) => request::number(value, name, width(kind)).map(drop),
    }
}

/// Returns the list in an entry's field, which is empty if the entry has no such list.
pub(crate) fn list<'a>(entry: &'a Entry, name: &str) -> &'a [u64] {
    entry.numbers(name).unwrap_or_default()
}
