//! Carries out control-plane requests on a match table.

use netlr_control::{Entry, Refusal, Request};
use netlr_p4::ir::{self, Invocation};

use super::entry::{decode_invocation, decode_key, encode_entry};
use super::{Entries, Key, Table, with_direct_index};
use crate::array::Array;
use crate::request::{Result, check_presence, invalid, no_entry};

impl Table {
    /// Carries out a request. `direct` holds the counters, meters and registers attached to the
    /// table.
    pub fn control(
        &mut self,
        schema: &ir::Table,
        direct: &mut [&mut dyn Array],
        request: &Request,
    ) -> Result<Vec<Entry>> {
        let read = |key: Option<&Key>, found: &Invocation| {
            let mut entry = encode_entry(schema, key, found);
            for array in direct.iter() {
                entry.data.extend(array.data(direct_index(found)));
            }
            entry
        };
        // The default action has the last element of each direct array.
        let last = schema.size as u64;
        match request {
            Request::Read(entry) if entry.key.is_empty() => {
                let entries = self.entries.all();
                return Ok(entries
                    .iter()
                    .map(|(key, found)| read(Some(key), found))
                    .collect());
            }
            Request::Read(entry) => {
                let key = decode_key(schema, entry)?;
                return match self.entries.get(&key) {
                    Some(found) => Ok(vec![read(Some(&key), found)]),
                    None => no_entry(),
                };
            }
            Request::ReadDefault(_) => return Ok(vec![read(None, &self.default)]),
            Request::ResetDefault(_) => {
                self.default = with_direct_index(schema, schema.default.clone(), last);
                direct.iter_mut().for_each(|array| array.reset(last));
            }
            Request::Modify(entry) if entry.key.is_empty() => {
                if schema.default_is_constant && !keeps_action(entry, direct) {
                    return invalid(
                        "the table's default action is `const`, so it cannot be changed",
                    );
                }
                self.default = write(schema, direct, entry, Some(&self.default), last)?;
            }
            Request::Modify(entry) if schema.entries.is_none() || keeps_action(entry, direct) => {
                let key = decode_key(schema, entry)?;
                let Some(old) = self.entries.get(&key) else {
                    return no_entry();
                };
                let new = write(schema, direct, entry, Some(old), direct_index(old))?;
                self.entries.set(key, Some(new));
            }
            Request::Delete(entry) if schema.entries.is_none() && entry.key.is_empty() => {
                self.entries = Entries::new(schema);
                self.free = Vec::new();
            }
            Request::Delete(entry) if schema.entries.is_none() => {
                let key = decode_key(schema, entry)?;
                let Some(old) = self.entries.get(&key) else {
                    return no_entry();
                };
                if !direct.is_empty() {
                    self.free.push(direct_index(old));
                }
                self.entries.set(key, None);
            }
            Request::Insert(_) if schema.keys.is_empty() => {
                return invalid("the table has no key, so it can have only a default action");
            }
            Request::Insert(entry) if schema.entries.is_none() => {
                let key = decode_key(schema, entry)?;
                check_presence(request, self.entries.get(&key).is_some())?;
                if self.entries.len() >= schema.size {
                    return Err((
                        Refusal::Full,
                        format!(
                            "the table is full at {} entries; raise its `size`",
                            schema.size
                        ),
                    ));
                }
                let next_unused = self.entries.len() as u64;
                let index = self.free.last().copied().unwrap_or(next_unused);
                let new = write(schema, direct, entry, None, index)?;
                self.entries.set(key, Some(new));
                self.free.pop();
            }
            _ => return invalid("the table's entries are `const`, so they cannot be changed"),
        }
        Ok(Vec::new())
    }

    /// Returns the values that the entries have for a parameter that stands in for an action, such
    /// as a member's id.
    pub fn references(&self, schema: &ir::Table, parameter: &str) -> Vec<u64> {
        let entries = self.entries.all();
        let all = entries
            .iter()
            .map(|(_, found)| *found)
            .chain([&self.default]);
        let refers = |found: &&Invocation| {
            let parameters = &schema.actions[found.action].parameters;
            matches!(&parameters[..], [only] if only.name == parameter)
        };
        all.filter(refers).map(|found| found.arguments[0]).collect()
    }
}

/// Returns an entry's index in its table's direct arrays. The result means nothing if the table has
/// none.
fn direct_index(invocation: &Invocation) -> u64 {
    invocation.arguments.last().copied().unwrap_or_default()
}

/// Returns whether `entry` sets only fields of direct arrays, and so leaves the action as it is.
fn keeps_action(entry: &Entry, direct: &[&mut dyn Array]) -> bool {
    let is_direct = |(name, value): &(String, _)| {
        direct
            .iter()
            .any(|array| array.parse_field(name, value).is_some())
    };
    entry.action.is_none() && !direct.is_empty() && entry.data.iter().all(is_direct)
}

/// Sets the direct arrays at `index`, and returns the action call that the entry runs. On failure,
/// nothing has changed.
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
        let mut arrays = direct.iter().enumerate();
        let parsed = arrays.find_map(|(at, array)| Some((at, array.parse_field(name, value)?)));
        match parsed {
            Some((at, field)) => values.push((at, field?)),
            None => arguments.push(given),
        }
    }
    let new = match old {
        Some(old) if keeps_action(entry, direct) => old.clone(),
        _ => {
            let invocation = decode_invocation(schema, entry.action.as_deref(), &arguments)?;
            with_direct_index(schema, invocation, index)
        }
    };
    let action = &schema.actions[new.action];
    if action.default_only && !entry.key.is_empty() && entry.action.is_some() {
        return invalid(format!(
            "`{}` can only be the table's default action",
            action.name
        ));
    }
    if old.is_none() {
        direct.iter_mut().for_each(|array| array.reset(index));
    }
    for (at, (field, value)) in values {
        direct[at].write(index, field, value);
    }
    Ok(new)
}
