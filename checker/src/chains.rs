//! Checks a register with unique values and compare-and-set operations, without a search.
//!
//! A compare-and-set directly follows the value that it found. A *chain* is a write, the
//! compare-and-sets that replace its value one after another, and the reads of all those values.
//! The operations of a chain are adjacent in any linearization, and their order is known. If that
//! order agrees with real time, the whole chain can be treated as one cluster of [`crate::unique`].

use rustc_hash::FxHashMap;

use crate::history::{INITIAL, Kind, NEVER, Operation, with_value};
use crate::unique::Zones;

/// Returns true if the chains prove that `register`, which must be sorted by value, is
/// linearizable. False means that the register is not linearizable, or that this method does not
/// apply to it.
pub(crate) fn is_linearizable(register: &[Operation], zones: &mut Zones) -> bool {
    flatten(register).is_some_and(|flat| zones.check(&flat).is_none())
}

/// Returns a history in which each chain is its first write, and reads of that write's value.
///
/// Returns `None` if the operations do not form chains whose order agrees with real time.
fn flatten(register: &[Operation]) -> Option<Vec<Operation>> {
    let mut successors = successors(register)?;
    let mut flat = Vec::with_capacity(register.len());
    let written = register
        .iter()
        .filter(|op| op.kind == Kind::Write)
        .map(|op| op.value);
    for first_value in [INITIAL].into_iter().chain(written) {
        let mut next_value = Some(first_value);
        let mut latest_start = 0;
        while let Some(value) = next_value {
            let cluster = with_value(register, value);
            latest_start = extend_chain(cluster, value, latest_start)?;
            flat.extend(cluster.iter().map(|op| Operation {
                value: first_value,
                kind: match op.kind {
                    Kind::Cas => Kind::Read,
                    kind => kind,
                },
                ..*op
            }));
            next_value = successors.remove(&value);
        }
    }
    // An operation that belongs to no chain depends on a value that was never written.
    (flat.len() == register.len()).then_some(flat)
}

/// Maps each value that a compare-and-set found to the value that replaced it.
///
/// Returns `None` if a compare-and-set is unanswered, or if two of them found the same value.
fn successors(register: &[Operation]) -> Option<FxHashMap<u32, u32>> {
    let mut successors = FxHashMap::default();
    for op in register.iter().filter(|op| op.kind == Kind::Cas) {
        if op.end == NEVER {
            return None;
        }
        let other_successor = successors.insert(op.expected, op.value);
        if other_successor.is_some() {
            return None;
        }
    }
    Some(successors)
}

/// Checks that `cluster`, the operations with `value`, can come next in a chain whose latest start
/// so far is `latest_start`. If so, returns the latest start of the longer chain.
fn extend_chain(cluster: &[Operation], value: u32, latest_start: u64) -> Option<u64> {
    let writes = || cluster.iter().filter(|op| op.kind != Kind::Read);
    let expected_writes = if value == INITIAL { 0 } else { 1 };
    if writes().count() != expected_writes {
        return None;
    }
    let earliest_effect = writes().map(|op| op.start).fold(latest_start, u64::max);
    if cluster.iter().any(|op| op.end < earliest_effect) {
        return None;
    }
    Some(
        cluster
            .iter()
            .map(|op| op.start)
            .fold(earliest_effect, u64::max),
    )
}
