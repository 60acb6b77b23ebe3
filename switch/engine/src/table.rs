//! Match tables: look-up, and the control plane's changes.

use std::cell::RefCell;

use netlr_control::{Entry, Match, PRIORITY, Request};
use netlr_p4::ir::{self, Invocation, MatchKind, Named, Pattern};
use rustc_hash::FxHashMap;

use crate::fitting;

pub(crate) struct Table {
    entries: Entries,
    default: Invocation,
}

enum Entries {
    /// Exact keys that fit one word together, with the width of each.
    Packed(FxHashMap<u64, Invocation>, Box<[u32]>),
    /// Longer exact keys, with room for the one being looked up.
    Exact(FxHashMap<Box<[u64]>, Invocation>, RefCell<Vec<u64>>),
    /// The first row that matches wins.
    Ranked(Vec<(Key, Invocation)>),
}

#[derive(PartialEq)]
struct Key {
    /// The lowest comes first.
    rank: u64,
    patterns: Vec<Pattern>,
}

impl Key {
    fn new(patterns: Vec<Pattern>, priority: u64, schema: &ir::Table) -> Self {
        let rank = match has_priority(schema) {
            true => priority,
            // The longest prefix leaves the fewest bits open.
            false => patterns.iter().map(|pattern| u64::from(masked(pattern).1.count_zeros())).sum(),
        };
        Self { rank, patterns }
    }

    fn values(&self) -> Box<[u64]> {
        self.patterns.iter().map(|pattern| masked(pattern).0).collect()
    }
}

fn masked(pattern: &Pattern) -> (u64, u64) {
    match *pattern {
        Pattern::Masked { value, mask } => (value, mask),
        Pattern::Range { low, .. } => (low, 0),
    }
}

#[inline]
fn pack(values: impl IntoIterator<Item = u64>, widths: &[u32]) -> u64 {
    values.into_iter().zip(widths).fold(0, |packed, (value, bits)| packed.rotate_left(*bits) | value)
}

fn has_priority(schema: &ir::Table) -> bool {
    schema.keys.iter().any(|(_, kind)| matches!(kind, MatchKind::Ternary | MatchKind::Range))
}

impl Entries {
    fn new(schema: &ir::Table) -> Self {
        let widths: Box<[u32]> = schema.keys.iter().map(|(key, _)| key.bits).collect();
        match schema.keys.iter().all(|(_, kind)| *kind == MatchKind::Exact) {
            true if widths.iter().sum::<u32>() <= 64 => Entries::Packed(FxHashMap::default(), widths),
            true => Entries::Exact(FxHashMap::default(), RefCell::default()),
            false => Entries::Ranked(Vec::new()),
        }
    }

    fn len(&self) -> usize {
        match self {
            Entries::Packed(map, _) => map.len(),
            Entries::Exact(map, _) => map.len(),
            Entries::Ranked(rows) => rows.len(),
        }
    }

    fn contains(&self, key: &Key) -> bool {
        match self {
            Entries::Packed(map, widths) => map.contains_key(&pack(key.values(), widths)),
            Entries::Exact(map, _) => map.contains_key(&key.values()),
            Entries::Ranked(rows) => rows.iter().any(|(known, _)| known == key),
        }
    }

    /// Puts in, replaces or removes.
    fn set(&mut self, key: Key, invocation: Option<Invocation>) {
        match (self, invocation) {
            (Entries::Packed(map, widths), Some(invocation)) => {
                drop(map.insert(pack(key.values(), widths), invocation))
            }
            (Entries::Packed(map, widths), None) => drop(map.remove(&pack(key.values(), widths))),
            (Entries::Exact(map, _), Some(invocation)) => drop(map.insert(key.values(), invocation)),
            (Entries::Exact(map, _), None) => drop(map.remove(&key.values())),
            (Entries::Ranked(rows), None) => rows.retain(|(known, _)| *known != key),
            (Entries::Ranked(rows), Some(invocation)) => {
                match rows.iter_mut().find(|(known, _)| *known == key) {
                    Some(row) => row.1 = invocation,
                    None => rows
                        .insert(rows.partition_point(|(known, _)| known.rank <= key.rank), (key, invocation)),
                }
            }
        }
    }
}

impl Table {
    pub fn new(schema: &ir::Table) -> Self {
        let mut entries = Entries::new(schema);
        for (index, (patterns, invocation)) in
            schema.entries.as_deref().unwrap_or_default().iter().enumerate().rev()
        {
            entries.set(Key::new(patterns.clone(), index as u64, schema), Some(invocation.clone()));
        }
        Self { entries, default: schema.default.clone() }
    }

    /// What to run, and whether an entry matched.
    #[inline]
    pub fn lookup(&self, values: impl Iterator<Item = u64> + Clone) -> (&Invocation, bool) {
        let found = match &self.entries {
            Entries::Packed(map, widths) => map.get(&pack(values, widths)),
            Entries::Exact(map, key) => {
                let mut key = key.borrow_mut();
                key.clear();
                key.extend(values);
                map.get(&key[..])
            }
            Entries::Ranked(rows) => rows
                .iter()
                .find(|(key, _)| {
                    key.patterns.iter().zip(values.clone()).all(|(pattern, value)| pattern.matches(value))
                })
                .map(|(_, invocation)| invocation),
        };
        (found.unwrap_or(&self.default), found.is_some())
    }

    pub fn control(&mut self, schema: &ir::Table, request: &Request) -> Result<(), String> {
        match request {
            Request::Read(_) => return Err("only registers and counters can be read".into()),
            Request::Modify(entry) if entry.key.is_empty() => match schema.default_is_constant {
                true => return Err("its default action is `const`".into()),
                false => self.default = invocation(schema, entry)?,
            },
            _ if schema.entries.is_some() => return Err("its entries are `const`".into()),
            Request::Delete(entry) if entry.key.is_empty() => self.entries = Entries::new(schema),
            Request::Insert(_) if schema.keys.is_empty() => {
                return Err("it has no key, so only a default action".into());
            }
            Request::Insert(entry) | Request::Modify(entry) | Request::Delete(entry) => {
                let key = key(schema, entry)?;
                check_presence(request, self.entries.contains(&key))?;
                let invocation = match request {
                    Request::Delete(_) => None,
                    Request::Insert(_) if self.entries.len() >= schema.size => {
                        return Err(format!("it is full at {} entries; raise its `size`", schema.size));
                    }
                    _ => Some(invocation(schema, entry)?),
                };
                self.entries.set(key, invocation);
            }
        }
        Ok(())
    }
}

pub(crate) fn check_presence(request: &Request, present: bool) -> Result<(), String> {
    match (matches!(request, Request::Insert(_)), present) {
        (true, true) => Err("an entry with this key exists already".into()),
        (false, false) => Err("no entry has this key".into()),
        _ => Ok(()),
    }
}

fn key(schema: &ir::Table, entry: &Entry) -> Result<Key, String> {
    let known = |name: &str| {
        schema.keys.iter().any(|(key, _)| key.name == name) || name == PRIORITY && has_priority(schema)
    };
    if let Some((name, _)) = entry.key.iter().find(|(name, _)| !known(name)) {
        return Err(format!("it has no key `{name}`"));
    }
    let given = |name: &str| entry.key.iter().find(|(given, _)| given == name).map(|(_, value)| *value);
    let patterns = schema.keys.iter().map(|(key, kind)| pattern(key, *kind, given(&key.name)));
    let priority = match given(PRIORITY) {
        None => 0,
        Some(Match::Exact(priority)) => priority,
        Some(_) => return Err(format!("`{PRIORITY}` must be exact")),
    };
    Ok(Key::new(patterns.collect::<Result<_, _>>()?, priority, schema))
}

fn pattern(key: &Named, kind: MatchKind, given: Option<Match>) -> Result<Pattern, String> {
    let all = ir::mask(key.bits);
    let (value, mask) = match (kind, given) {
        (MatchKind::Exact, Some(Match::Exact(value))) => (value, all),
        (MatchKind::Ternary, Some(Match::Ternary { value, mask })) => (value, fitting(mask, key)?),
        (MatchKind::Lpm, Some(Match::Lpm { value, prefix })) if prefix <= key.bits => {
            (value, all ^ ir::mask(key.bits - prefix))
        }
        (MatchKind::Range, Some(Match::Range { low, high })) if low <= high => {
            return Ok(Pattern::Range { low, high: fitting(high, key)? });
        }
        (MatchKind::Ternary | MatchKind::Lpm | MatchKind::Range, None) => return Ok(Pattern::ANY),
        _ => return Err(format!("the key `{}` needs a valid {kind:?} match on {} bits", key.name, key.bits)),
    };
    Ok(Pattern::Masked { value: fitting(value, key)? & mask, mask })
}

fn invocation(schema: &ir::Table, entry: &Entry) -> Result<Invocation, String> {
    let name = entry.action.as_deref().unwrap_or_default();
    let action = schema
        .actions
        .iter()
        .position(|action| action.name == name)
        .ok_or_else(|| format!("it has no action `{name}`"))?;
    let parameters = &schema.actions[action].parameters;
    if let Some((extra, _)) =
        entry.data.iter().find(|(given, _)| parameters.iter().all(|parameter| parameter.name != *given))
    {
        return Err(format!("`{name}` has no parameter `{extra}`"));
    }
    let argument = |parameter: &Named| match entry.get(&parameter.name) {
        Some([value]) => fitting(*value, parameter),
        _ => Err(format!("`{name}` needs one value for `{}`", parameter.name)),
    };
    Ok(Invocation { action, arguments: parameters.iter().map(argument).collect::<Result<_, _>>()? })
}
