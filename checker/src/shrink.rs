//! Shrinks a history that the search rejected to the few operations that show the violation.
//!
//! Leaving out a read can only make a history easier to linearize. The same is true of a write
//! whose value no remaining operation observes. So if the remaining operations are not
//! linearizable, the whole history is not either.

use std::ops::Range;

use rustc_hash::FxHashSet;

use crate::history::{Kind, NEVER, Operation};
use crate::search::{SearchResult, sweep};

/// The steps that shrinking may take. They are apart from the search's budget, so that shrinking
/// never affects a verdict.
const BUDGET: u64 = 40_000_000;

/// Returns a small part of `register` that is not linearizable. The search must have failed at
/// `time`.
pub(crate) fn shrink(register: &[Operation], time: u64) -> Vec<Operation> {
    // An operation that ends after `time` was still unanswered then.
    let as_known_then = |op: &Operation| {
        if op.end > time {
            Operation { end: NEVER, ..*op }
        } else {
            *op
        }
    };
    let mut kept: Vec<Operation> = register
        .iter()
        .filter(|op| op.start <= time)
        .map(as_known_then)
        .collect();
    kept.sort_by_key(|op| op.start);
    let mut budget = BUDGET;
    let fails = |ops: &[Operation], budget: &mut u64| {
        *budget = budget.saturating_sub(ops.len() as u64);
        matches!(sweep(ops, budget), SearchResult::FailsAt(_))
    };
    let mut anchor = None;
    if let Some((reset, rest)) = after_last_reset(&kept)
        && fails(&rest, &mut budget)
    {
        anchor = Some(reset);
        kept = rest;
    }
    // Try to remove ever shorter ranges, until no single operation can be removed.
    let mut stride = kept.len().next_power_of_two();
    loop {
        let before = kept.len();
        for at in (0..kept.len()).step_by(stride).rev() {
            budget = budget.saturating_sub(kept.len() as u64);
            if budget == 0 {
                return kept;
            }
            let candidate = without(&kept, at..at + stride, anchor);
            if candidate.len() < kept.len() && fails(&candidate, &mut budget) {
                kept = candidate;
            }
        }
        if stride == 1 && kept.len() == before {
            return kept;
        }
        stride = stride.div_ceil(2);
    }
}

/// Returns `ops` without the reads in `range`, and without the writes in `range` whose values no
/// remaining operation observes. The `anchor` write always stays.
fn without(ops: &[Operation], range: Range<usize>, anchor: Option<Operation>) -> Vec<Operation> {
    let remaining = ops
        .iter()
        .enumerate()
        .filter(|(index, op)| !range.contains(index) || op.kind != Kind::Read);
    let observed: FxHashSet<u32> = remaining
        .clone()
        .filter_map(|(_, op)| op.observed())
        .collect();
    let mut kept = Vec::new();
    for (index, op) in remaining {
        if !range.contains(&index) || observed.contains(&op.value) || anchor == Some(*op) {
            kept.push(*op);
        }
    }
    kept
}

/// Returns the last *reset*, and the history from there on. `ops` must be sorted by start.
///
/// A reset is a write that overlaps no answered operation. It sets the register whatever came
/// before, so it must stay in the evidence.
fn after_last_reset(ops: &[Operation]) -> Option<(Operation, Vec<Operation>)> {
    let answered: Vec<&Operation> = ops.iter().filter(|op| op.end != NEVER).collect();
    let mut latest_end = None;
    let mut reset = None;
    for (index, op) in answered.iter().enumerate() {
        let overlaps_nothing = latest_end < Some(op.start)
            && answered
                .get(index + 1)
                .is_some_and(|next| next.start > op.end);
        if op.kind == Kind::Write && overlaps_nothing {
            reset = Some(**op);
        }
        latest_end = latest_end.max(Some(op.end));
    }
    let reset = reset?;
    // Earlier unanswered operations are kept, because they may still take effect.
    let (mut rest, earlier): (Vec<Operation>, Vec<Operation>) =
        ops.iter().partition(|op| op.end >= reset.start);
    // The last earlier write of each observed value is kept too, to show where the value came from.
    let mut wanted: FxHashSet<u32> = rest.iter().filter_map(Operation::observed).collect();
    for op in earlier.iter().rev() {
        if op.kind == Kind::Write && wanted.remove(&op.value) {
            rest.push(*op);
        }
    }
    rest.sort_by_key(|op| op.start);
    Some((reset, rest))
}
