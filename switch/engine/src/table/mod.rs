//! Match tables, and their look-up.

mod control;
mod entry;

use std::cell::RefCell;

use netlr_p4::ir::{self, Invocation, MatchKind, Pattern};
use rustc_hash::FxHashMap;

pub(crate) use entry::join;

pub(crate) struct Table {
    entries: Entries,
    default: Invocation,
    /// The indices in the direct arrays that deleted entries have left.
    free: Vec<u64>,
}

enum Entries {
    /// Exact keys that fit one word together, with the width of each.
    Packed(FxHashMap<u64, Invocation>, Box<[u32]>),
    /// Longer exact keys, with room for the one being looked up.
    Exact(FxHashMap<Box<[u64]>, Invocation>, RefCell<Vec<u64>>),
    /// The first row that matches wins.
    Ranked(Vec<(Key, Invocation)>),
}

#[derive(Clone, PartialEq)]
struct Key {
    /// The lowest comes first.
    rank: u64,
    /// One for each word of each key.
    patterns: Vec<Pattern>,
}

impl Key {
    fn new(patterns: Vec<Pattern>, priority: u64, schema: &ir::Table) -> Self {
        let rank = match schema.has_priority() {
            true => priority,
            // The longest prefix leaves the fewest bits open.
            false => patterns
                .iter()
                .map(|pattern| u64::from(masked(pattern).1.count_zeros()))
                .sum(),
        };
        Self { rank, patterns }
    }

    fn exact(values: impl IntoIterator<Item = u64>) -> Self {
        let pattern = |value| Pattern::Masked {
            value,
            mask: u64::MAX,
        };
        Self {
            rank: 0,
            patterns: values.into_iter().map(pattern).collect(),
        }
    }

    fn values(&self) -> Box<[u64]> {
        self.patterns
            .iter()
            .map(|pattern| masked(pattern).0)
            .collect()
    }
}

fn masked(pattern: &Pattern) -> (u64, u64) {
    match *pattern {
        Pattern::Masked { value, mask } => (value, mask),
        Pattern::Range { low, .. } => (low, 0),
    }
}

/// Adds an entry's index in its table's direct arrays, if there are any.
fn indexed(schema: &ir::Table, mut invocation: Invocation, index: u64) -> Invocation {
    invocation
        .arguments
        .extend((!schema.direct.is_empty()).then_some(index));
    invocation
}

#[inline]
fn pack(values: impl IntoIterator<Item = u64>, widths: &[u32]) -> u64 {
    values
        .into_iter()
        .zip(widths)
        .fold(0, |packed, (value, bits)| packed.rotate_left(*bits) | value)
}

fn unpack(mut packed: u64, widths: &[u32]) -> Vec<u64> {
    let mut values = vec![0; widths.len()];
    for (value, bits) in values.iter_mut().zip(widths).rev() {
        *value = packed & ir::mask(*bits);
        packed = packed.unbounded_shr(*bits);
    }
    values
}

impl Entries {
    fn new(schema: &ir::Table) -> Self {
        let widths: Box<[u32]> = schema.keys.iter().map(|(key, _)| key.bits).collect();
        match schema
            .keys
            .iter()
            .all(|(_, kind)| *kind == MatchKind::Exact)
        {
            true if widths.iter().sum::<u32>() <= 64 => {
                Entries::Packed(FxHashMap::default(), widths)
            }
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

    fn get(&self, key: &Key) -> Option<&Invocation> {
        match self {
            Entries::Packed(map, widths) => map.get(&pack(key.values(), widths)),
            Entries::Exact(map, _) => map.get(&key.values()),
            Entries::Ranked(rows) => rows
                .iter()
                .find(|(known, _)| known == key)
                .map(|(_, found)| found),
        }
    }

    /// In the order of their ranks, or else of their keys.
    fn all(&self) -> Vec<(Key, &Invocation)> {
        let mut all: Vec<_> = match self {
            Entries::Packed(map, widths) => map
                .iter()
                .map(|(key, found)| (Key::exact(unpack(*key, widths)), found))
                .collect(),
            Entries::Exact(map, _) => map
                .iter()
                .map(|(key, found)| (Key::exact(key.clone()), found))
                .collect(),
            Entries::Ranked(rows) => {
                return rows
                    .iter()
                    .map(|(key, found)| (key.clone(), found))
                    .collect();
            }
        };
        all.sort_by_cached_key(|(key, _)| key.values());
        all
    }

    /// Puts in, replaces or removes.
    fn set(&mut self, key: Key, invocation: Option<Invocation>) {
        match (self, invocation) {
            (Entries::Packed(map, widths), Some(invocation)) => {
                drop(map.insert(pack(key.values(), widths), invocation))
            }
            (Entries::Packed(map, widths), None) => drop(map.remove(&pack(key.values(), widths))),
            (Entries::Exact(map, _), Some(invocation)) => {
                drop(map.insert(key.values(), invocation))
            }
            (Entries::Exact(map, _), None) => drop(map.remove(&key.values())),
            (Entries::Ranked(rows), None) => rows.retain(|(known, _)| *known != key),
            (Entries::Ranked(rows), Some(invocation)) => {
                match rows.iter_mut().find(|(known, _)| *known == key) {
                    Some(row) => row.1 = invocation,
                    None => rows.insert(
                        rows.partition_point(|(known, _)| known.rank <= key.rank),
                        (key, invocation),
                    ),
                }
            }
        }
    }
}

impl Table {
    pub fn new(schema: &ir::Table) -> Self {
        let mut entries = Entries::new(schema);
        for (index, (patterns, invocation)) in schema
            .entries
            .as_deref()
            .unwrap_or_default()
            .iter()
            .enumerate()
            .rev()
        {
            entries.set(
                Key::new(patterns.clone(), index as u64, schema),
                Some(indexed(schema, invocation.clone(), index as u64)),
            );
        }
        Self {
            entries,
            default: indexed(schema, schema.default.clone(), schema.size as u64),
            free: Vec::new(),
        }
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
                    key.patterns
                        .iter()
                        .zip(values.clone())
                        .all(|(pattern, value)| pattern.matches(value))
                })
                .map(|(_, invocation)| invocation),
        };
        (found.unwrap_or(&self.default), found.is_some())
    }
}
