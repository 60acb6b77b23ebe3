//! Registers whose writes are unique, after Gibbons and Korach ("Testing Shared Memories", 1997).
//!
//! A write and the reads of its value are neighbours in any linearization. Such a cluster must
//! come before another if one of its operations ends before one of the other's starts. A history
//! is linearizable unless a read precedes its write, or two clusters must each precede the other.

use crate::history::{INITIAL, Kind, Operation};
use crate::verdict::{Cause, Violation};

/// `register` is sorted by value.
pub(crate) fn applies(register: &[Operation]) -> bool {
    register.chunk_by(|a, b| a.value == b.value).all(|cluster| {
        let writes = cluster.iter().filter(|op| op.kind != Kind::Read).count();
        cluster.iter().all(|op| op.kind != Kind::Cas)
            && writes <= usize::from(cluster[0].value != INITIAL)
    })
}

#[derive(Clone, Copy)]
struct Zone {
    /// The earliest end. The initial value has none, being there before everything.
    first_end: Option<u64>,
    last_start: u64,
    value: u32,
}

impl Zone {
    fn precedes(&self, other: &Zone) -> bool {
        self.first_end < Some(other.last_start)
    }
}

/// Kept between keys, to spare the allocations.
#[derive(Default)]
pub(crate) struct Zones {
    /// Clusters that precede themselves, and so hold the register for a stretch of time.
    forward: Vec<Zone>,
    /// Clusters that could take place in one instant.
    backward: Vec<Zone>,
}

impl Zones {
    /// `register` is sorted by value.
    pub fn check(&mut self, register: &[Operation]) -> Option<Violation> {
        self.forward.clear();
        self.backward.clear();
        for cluster in register.chunk_by(|a, b| a.value == b.value) {
            let [write, first, last] = extremes(cluster);
            let value = cluster[0].value;
            if value != INITIAL && (write.kind == Kind::Read || first.end < write.start) {
                return Some(Violation::new(
                    vec![
                        if write.kind == Kind::Read {
                            first
                        } else {
                            write
                        },
                        first,
                    ],
                    Cause::Unwritten(value),
                ));
            }
            let zone = Zone {
                first_end: (value != INITIAL).then_some(first.end),
                last_start: last.start,
                value,
            };
            if zone.precedes(&zone) {
                self.forward.push(zone)
            } else {
                self.backward.push(zone)
            }
        }
        self.forward.sort_unstable_by_key(|zone| zone.first_end);
        let overlapping = self
            .forward
            .windows(2)
            .map(|pair| (&pair[0], &pair[1]))
            .find(|(a, b)| b.precedes(a));
        // Forward zones are now known to be disjoint, so only the last to begin can hold another.
        let enclosed = || {
            self.backward.iter().find_map(|inner| {
                let outer = self.forward
                    [..self.forward.partition_point(|outer| outer.precedes(inner))]
                    .last()?;
                inner.precedes(outer).then_some((outer, inner))
            })
        };
        let (older, newer) = overlapping.or_else(enclosed)?;
        let evidence = [older.value, newer.value].into_iter().flat_map(|value| {
            let start = register.partition_point(|op| op.value < value);
            let length = register[start..].partition_point(|op| op.value == value);
            let [write, first, last] = extremes(&register[start..start + length]);
            if value == INITIAL {
                vec![last]
            } else {
                vec![write, first, last]
            }
        });
        Some(Violation::new(
            evidence.collect(),
            Cause::Cycle(older.value, newer.value),
        ))
    }
}

/// The write if there is one, the first operation to end, and the last to start.
fn extremes(cluster: &[Operation]) -> [Operation; 3] {
    let [mut write, mut first, mut last] = [&cluster[0]; 3];
    for op in cluster {
        if op.kind == Kind::Write {
            write = op;
        }
        if op.end < first.end {
            first = op;
        }
        if op.start > last.start {
            last = op;
        }
    }
    [*write, *first, *last]
}
