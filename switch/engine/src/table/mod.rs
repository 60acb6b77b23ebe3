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
    /// The indices in the direct arrays that deleted entries have freed.
    free: Vec<u64>,
}

enum Entries {
    /// Exact keys whose fields fit in one word together. The slice has each field's width.
    Packed(FxHashMap<u64, Invocation>, Box<[u32]>),
    /// Longer exact keys. The vector is a scratch buffer for the key being looked up, which saves
    /// an allocation for each packet.
    Exact(FxHashMap<Box<[u64]>, Invocation>, RefCell<Vec<u64>>),
    /// Ternary, range and LPM keys, sorted by rank. The first row that matches wins.
    Ranked(Vec<(Key, Invocation)>),
}

#[derive(Clone, PartialEq)]
struct Key {
    /// Of the entries that match, the one with the lowest rank wins.
    rank: u64,
    /// A pattern for each word of each key field.
    patterns: Vec<Pattern>,
}

impl Key {
    fn new(patterns: Vec<Pattern>, priority: u64, schema: &ir::Table) -> Self {
        let rank = if schema.has_priority() {
            priority
        } else {
            // The longest prefix has the fewest wildcard bits, and so the lowest rank.
            let wildcard_bits = |pattern| u64::from(value_and_mask(pattern).1.count_zeros());
            patterns.iter().map(wildcard_bits).sum()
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
            .map(|pattern| value_and_mask(pattern).0)
            .collect()
    }
}

/// Returns a pattern's value and mask. A range gives its low end and an empty mask.
fn value_and_mask(pattern: &Pattern) -> (u64, u64) {
    match *pattern {
        Pattern::Masked { value, mask } => (value, mask),
        Pattern::Range { low, .. } => (low, 0),
    }
}

/// Appends an entry's index in its table's direct arrays to its arguments, if the table has such
/// arrays.
fn with_direct_index(schema: &ir::Table, mut invocation: Invocation, index: u64) -> Invocation {
    if !schema.direct.is_empty() {
        invocation.arguments.push(index);
    }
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
        let all_exact = schema
            .keys
            .iter()
            .all(|(_, kind)| *kind == MatchKind::Exact);
        if !all_exact {
            Entries::Ranked(Vec::new())
        } else if widths.iter().sum::<u32>() <= 64 {
            Entries::Packed(FxHashMap::default(), widths)
        } else {
            Entries::Exact(FxHashMap::default(), RefCell::default())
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

    /// Returns all entries: ranked ones in order of rank, and exact ones in order of key.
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

    /// Inserts or replaces the entry for `key`, or removes it if `invocation` is `None`.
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
        let constant_entries = schema.entries.as_deref().unwrap_or_default();
        // In reverse, so that the first of two entries with the same key is the one that stays.
        for (index, (patterns, invocation)) in constant_entries.iter().enumerate().rev() {
            let key = Key::new(patterns.clone(), index as u64, schema);
            let invocation = with_direct_index(schema, invocation.clone(), index as u64);
            entries.set(key, Some(invocation));
        }
        Self {
            entries,
            default: with_direct_index(schema, schema.default.clone(), schema.size as u64),
            free: Vec::new(),
        }
    }

    /// Returns the action call to run, and whether an entry matched.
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
