//! Checks a register whose writes have unique values, by the method of Gibbons and Korach ("Testing
//! Shared Memories", 1997).
//!
//! A *cluster* is a write and the reads of its value, which are adjacent in any linearization. One
//! cluster must precede another if one of its operations ends before one of the other's starts. A
//! history is linearizable unless a read precedes its write, or two clusters must each precede the
//! other.

use crate::history::{INITIAL, Kind, Operation, with_value};
use crate::verdict::{Cause, Violation};

/// Returns whether `register`, which must be sorted by value, has only unique writes and no
/// compare-and-set.
pub(crate) fn applies(register: &[Operation]) -> bool {
    clusters(register).all(|cluster| {
        let writes = cluster.iter().filter(|op| op.kind != Kind::Read).count();
        let allowed_writes = if cluster[0].value == INITIAL { 0 } else { 1 };
        cluster.iter().all(|op| op.kind != Kind::Cas) && writes <= allowed_writes
    })
}

/// Splits a register that is sorted by value into the operations of each value.
fn clusters(register: &[Operation]) -> impl Iterator<Item = &[Operation]> {
    register.chunk_by(|a, b| a.value == b.value)
}

/// The time between a cluster's earliest end and its latest start.
#[derive(Clone, Copy)]
struct Zone {
    /// The earliest end. It is `None` for the initial value, which precedes every operation.
    first_end: Option<u64>,
    last_start: u64,
    value: u32,
}

impl Zone {
    fn precedes(&self, other: &Zone) -> bool {
        self.first_end < Some(other.last_start)
    }
}

/// The zones of one register. The buffers are reused from key to key, to save allocations.
#[derive(Default)]
pub(crate) struct Zones {
    /// The zones whose earliest end is before their latest start. The register must hold such a
    /// zone's value for all that time.
    forward: Vec<Zone>,
    /// The zones whose operations all overlap, and so could take effect in one instant.
    backward: Vec<Zone>,
}

impl Zones {
    /// Returns a violation in `register`, which must be sorted by value, if there is one.
    pub fn check(&mut self, register: &[Operation]) -> Option<Violation> {
        self.forward.clear();
        self.backward.clear();
        for cluster in clusters(register) {
            let Extremes {
                write,
                first_to_end,
                last_to_start,
            } = Extremes::of(cluster);
            let value = cluster[0].value;
            if value != INITIAL {
                let cause = Cause::Unwritten(value);
                if write.kind == Kind::Read {
                    return Some(Violation::new(vec![*first_to_end], cause));
                }
                if first_to_end.end < write.start {
                    return Some(Violation::new(vec![*write, *first_to_end], cause));
                }
            }
            let zone = Zone {
                first_end: (value != INITIAL).then_some(first_to_end.end),
                last_start: last_to_start.start,
                value,
            };
            if zone.precedes(&zone) {
                self.forward.push(zone)
            } else {
                self.backward.push(zone)
            }
        }
        self.forward.sort_unstable_by_key(|zone| zone.first_end);
        let (older, newer) = self.find_overlap().or_else(|| self.find_enclosure())?;

        let mut evidence = Vec::new();
        for value in [older.value, newer.value] {
            let extremes = Extremes::of(with_value(register, value));
            if value != INITIAL {
                evidence.extend([*extremes.write, *extremes.first_to_end]);
            }
            evidence.push(*extremes.last_to_start);
        }
        Some(Violation::new(
            evidence,
            Cause::Cycle(older.value, newer.value),
        ))
    }

    /// Returns two forward zones that overlap, the earlier one first. `forward` must be sorted.
    fn find_overlap(&self) -> Option<(&Zone, &Zone)> {
        self.forward
            .windows(2)
            .map(|pair| (&pair[0], &pair[1]))
            .find(|(earlier, later)| later.precedes(earlier))
    }

    /// Returns a forward zone and a backward zone that lies inside it.
    ///
    /// The forward zones must be sorted and disjoint. Then only the last of them to begin before a
    /// backward zone can enclose that zone.
    fn find_enclosure(&self) -> Option<(&Zone, &Zone)> {
        self.backward.iter().find_map(|inner| {
            let begun = self.forward.partition_point(|outer| outer.precedes(inner));
            let outer = self.forward[..begun].last()?;
            inner.precedes(outer).then_some((outer, inner))
        })
    }
}

/// The operations of a cluster that decide its zone.
struct Extremes<'a> {
    /// The cluster's write, or its first operation if it has no write.
    write: &'a Operation,
    first_to_end: &'a Operation,
    last_to_start: &'a Operation,
}

impl<'a> Extremes<'a> {
    fn of(cluster: &'a [Operation]) -> Self {
        let mut extremes = Self {
            write: &cluster[0],
            first_to_end: &cluster[0],
            last_to_start: &cluster[0],
        };
        for op in cluster {
            if op.kind == Kind::Write {
                extremes.write = op;
            }
            if op.end < extremes.first_to_end.end {
                extremes.first_to_end = op;
            }
            if op.start > extremes.last_to_start.start {
                extremes.last_to_start = op;
            }
        }
        extremes
    }
}
