//! Cutting a history that the search refused down to the operations that show why.
//!
//! Leaving out a read can only make a history easier to linearize, and so can leaving out a write
//! whose value nothing left observes. So what remains proves the violation of the whole.

use std::ops::Range;

use rustc_hash::FxHashSet;

use crate::history::{Kind, NEVER, Operation};
use crate::search::{SearchResult, observed, sweep};

/// A budget of its own, so that a verdict never depends on it.
const BUDGET: u64 = 40_000_000;

/// The history is known to fail at `time`.
pub(crate) fn shrink(register: &[Operation], time: u64) -> Vec<Operation> {
    let until = |op: &Operation| {
        if op.end > time {
            Operation { end: NEVER, ..*op }
        } else {
            *op
        }
    };
    let mut kept: Vec<Operation> = register
        .iter()
        .filter(|op| op.start <= time)
        .map(until)
        .collect();
    kept.sort_by_key(|op| op.start);
    let mut budget = BUDGET;
    let fails = |ops: &[Operation], budget: &mut u64| {
        *budget = budget.saturating_sub(ops.len() as u64);
        matches!(sweep(ops, budget), SearchResult::FailsAt(_))
    };
    let mut anchor = None;
    if let Some((reset, rest)) =
        after_last_reset(&kept).filter(|(_, rest)| fails(rest, &mut budget))
    {
        anchor = Some(reset);
        kept = rest;
    }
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

/// Without the reads in `range`, and the writes there that nothing else observes.
fn without(ops: &[Operation], range: Range<usize>, anchor: Option<Operation>) -> Vec<Operation> {
    let stays = |(index, op): &(usize, &Operation)| !range.contains(index) || op.kind != Kind::Read;
    let seen: FxHashSet<u32> = ops
        .iter()
        .enumerate()
        .filter(stays)
        .filter_map(|(_, op)| observed(op))
        .collect();
    let needed = |(index, op): &(usize, &Operation)| {
        !range.contains(index) || seen.contains(&op.value) || anchor == Some(**op)
    };
    ops.iter()
        .enumerate()
        .filter(stays)
        .filter(needed)
        .map(|(_, op)| *op)
        .collect()
}

/// The last write that overlaps no answered operation, and the history from there on. That write
/// sets the register whatever came before, so it must stay in the evidence.
fn after_last_reset(ops: &[Operation]) -> Option<(Operation, Vec<Operation>)> {
    let answered: Vec<&Operation> = ops.iter().filter(|op| op.end != NEVER).collect();
    let mut latest_end = None;
    let mut reset = None;
    for (index, op) in answered.iter().enumerate() {
        let alone = latest_end < Some(op.start)
            && answered
                .get(index + 1)
                .is_some_and(|next| next.start > op.end);
        if op.kind == Kind::Write && alone {
            reset = Some(**op);
        }
        latest_end = latest_end.max(Some(op.end));
    }
    let reset = reset?;
    // Unanswered operations may yet happen. The last write of a value shows where it came from.
    let (mut rest, earlier): (Vec<Operation>, Vec<Operation>) =
        ops.iter().partition(|op| op.end >= reset.start);
    let mut wanted: FxHashSet<u32> = rest.iter().filter_map(observed).collect();
    rest.extend(
        earlier
            .iter()
            .rev()
            .filter(|op| op.kind == Kind::Write && wanted.remove(&op.value)),
    );
    rest.sort_by_key(|op| op.start);
    Some((reset, rest))
}
