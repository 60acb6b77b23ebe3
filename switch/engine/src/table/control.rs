//! What the control plane does with a match table.

use netlr_control::{Entry, Refusal, Request};
use netlr_p4::ir::{self, Invocation};

use super::entry::{answer, invocation, key};
use super::{Entries, Key, Table, indexed};
use crate::array::Array;
use crate::request::{Result, check_presence, invalid, no_entry};

impl Table {
    /// `direct` is the table's direct arrays.
    pub fn control(
        &mut self,
        schema: &ir::Table,
        direct: &mut [&mut dyn Array],
        request: &Request,
    ) -> Result<Vec<Entry>> {
        let read = |key: Option<&Key>, found: &Invocation| {
            let mut entry = answer(schema, key, found);
            entry
                .data
                .extend(direct.iter().flat_map(|array| array.data(index(found))));
            entry
        };
        let last = schema.size as u64;
        match request {
            Request::Read(entry) if entry.key.is_empty() => {
                return Ok(self
                    .entries
                    .all()
                    .iter()
                    .map(|(key, found)| read(Some(key), found))
                    .collect());
            }
            Request::Read(entry) => {
                let key = key(schema, entry)?;
                return self
                    .entries
                    .get(&key)
                    .map_or_else(no_entry, |found| Ok(vec![read(Some(&key), found)]));
            }
            Request::ReadDefault(_) => return Ok(vec![read(None, &self.default)]),
            Request::ResetDefault(_) => {
                self.default = indexed(schema, schema.default.clone(), last);
                direct.iter_mut().for_each(|array| array.reset(last));
            }
            Request::Modify(entry) if entry.key.is_empty() => {
                if schema.default_is_constant && !keeps_action(entry, direct) {
                    return invalid("its default action is `const`");
                }
                self.default = write(schema, direct, entry, Some(&self.default), last)?;
            }
            Request::Modify(entry) if schema.entries.is_none() || keeps_action(entry, direct) => {
                let key = key(schema, entry)?;
                let Some(old) = self.entries.get(&key) else {
                    return no_entry();
                };
                let new = write(schema, direct, entry, Some(old), index(old))?;
                self.entries.set(key, Some(new));
            }
            Request::Delete(entry) if schema.entries.is_none() && entry.key.is_empty() => {
                self.entries = Entries::new(schema);
                self.free = Vec::new();
            }
            Request::Delete(entry) if schema.entries.is_none() => {
                let key = key(schema, entry)?;
                let Some(old) = self.entries.get(&key) else {
                    return no_entry();
                };
                self.free.extend((!direct.is_empty()).then(|| index(old)));
                self.entries.set(key, None);
            }
            Request::Insert(_) if schema.keys.is_empty() => {
                return invalid("it has no key, so only a default action");
            }
            Request::Insert(entry) if schema.entries.is_none() => {
                let key = key(schema, entry)?;
                check_presence(request, self.entries.get(&key).is_some())?;
                if self.entries.len() >= schema.size {
                    return Err((
                        Refusal::Full,
                        format!("it is full at {} entries; raise its `size`", schema.size),
                    ));
                }
                let index = self
                    .free
                    .last()
                    .copied()
                    .unwrap_or(self.entries.len() as u64);
                self.entries
                    .set(key, Some(write(schema, direct, entry, None, index)?));
                self.free.pop();
            }
            _ => return invalid("its entries are `const`"),
        }
        Ok(Vec::new())
    }

    /// The values of a parameter that stands in for an action, such as a member's id.
    pub fn references(&self, schema: &ir::Table, parameter: &str) -> Vec<u64> {
        let entries = self.entries.all();
        let all = entries
            .iter()
            .map(|(_, found)| *found)
            .chain([&self.default]);
        let refers = |found: &&Invocation| matches!(&schema.actions[found.action].parameters[..], [only] if only.name == parameter);
        all.filter(refers).map(|found| found.arguments[0]).collect()
    }
}

/// An entry's index in its table's direct arrays, if there are any.
fn index(invocation: &Invocation) -> u64 {
    invocation.arguments.last().copied().unwrap_or_default()
}

/// Whether it gives only the fields of direct arrays.
fn keeps_action(entry: &Entry, direct: &[&mut dyn Array]) -> bool {
    let is_direct = |(name, value): &(String, _)| {
        direct
            .iter()
            .any(|array| array.accept(name, value).is_some())
    };
    entry.action.is_none() && !direct.is_empty() && entry.data.iter().all(is_direct)
}

/// Sets the direct arrays at `index`, and gives what the entry runs. If it fails, it has changed nothing.
fn write(
    schema: &ir::Table,
    direct: &mut [&mut dyn Array],
    entry: &Entry,
    old: Option<&Invocation>,
    index: u64,
) -> Result<Invocation> {
    let mut arguments = Vec::new();
    let mut values = Vec::new();
    for given @ (name, value) in &entry.data {
        match direct
            .iter()
            .enumerate()
            .find_map(|(at, array)| Some((at, array.accept(name, value)?)))
        {
            Some((at, accepted)) => values.push((at, accepted?)),
            None => arguments.push(given),
        }
    }
    let new = match old {
        Some(old) if keeps_action(entry, direct) => old.clone(),
        _ => indexed(
            schema,
            invocation(schema, entry.action.as_deref(), &arguments)?,
            index,
        ),
    };
    let action = &schema.actions[new.action];
    if action.default_only && !entry.key.is_empty() && entry.action.is_some() {
        return invalid(format!("`{}` can only be its default action", action.name));
    }
    if old.is_none() {
        direct.iter_mut().for_each(|array| array.reset(index));
    }
    for (at, (field, value)) in values {
        direct[at].write(index, field, value);
    }
    Ok(new)
}
