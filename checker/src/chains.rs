//! Registers with unique values and compare-and-set, without a search.
//!
//! A compare-and-set follows at once on the value that it found. So a write, the values that replace
//! it in turn and the reads of them all are neighbours in any linearization, in a known order. If that
//! order respects time, the whole chain can stand as one cluster of [`crate::unique`].

use rustc_hash::FxHashMap;

use crate::history::{INITIAL, Kind, NEVER, Operation};
use crate::unique::Zones;

/// `register` is sorted by value. False if it is not linearizable, or not of this kind.
pub(crate) fn is_linearizable(register: &[Operation], zones: &mut Zones) -> bool {
    flatten(register).is_some_and(|flat| zones.check(&flat).is_none())
}

/// The history in which every other operation of a chain is a read of its first value.
fn flatten(register: &[Operation]) -> Option<Vec<Operation>> {
    let mut successors = FxHashMap::default();
    for op in register.iter().filter(|op| op.kind == Kind::Cas) {
        (op.end != NEVER && successors.insert(op.expected, op.value).is_none()).then_some(())?;
    }
    let cluster = |value: u32| {
        let rest = &register[register.partition_point(|op| op.value < value)..];
        &rest[..rest.partition_point(|op| op.value == value)]
    };
    let mut flat = Vec::with_capacity(register.len());
    let written = register
        .iter()
        .filter(|op| op.kind == Kind::Write)
        .map(|op| op.value);
    for first in [INITIAL].into_iter().chain(written) {
        let mut next = Some(first);
        let mut latest_start = 0;
        while let Some(value) = next {
            let ops = cluster(value);
            let writes = || ops.iter().filter(|op| op.kind != Kind::Read);
            (writes().count() == usize::from(value != INITIAL)).then_some(())?;
            latest_start = writes()
                .map(|write| write.start)
                .fold(latest_start, u64::max);
            ops.iter().all(|op| op.end >= latest_start).then_some(())?;
            latest_start = ops.iter().map(|op| op.start).fold(latest_start, u64::max);
            let kind = |op: &Operation| {
                if op.kind == Kind::Cas {
                    Kind::Read
                } else {
                    op.kind
                }
            };
            flat.extend(ops.iter().map(|op| Operation {
                value: first,
                kind: kind(op),
                ..*op
            }));
            next = successors.remove(&value);
        }
    }
    // What no chain reaches has a value that was never written.
    (flat.len() == register.len()).then_some(flat)
}
