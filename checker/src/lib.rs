//! Linearizability, or a weaker promise, of a history of operations on registers.
//!
//! Each key is a register of its own, and is checked alone. Where its writes are unique that takes
//! O(n log n); repeated values need a search, which has a budget.

mod authentic;
mod chains;
pub mod file;
mod history;
mod json;
mod regular;
mod search;
mod shrink;
mod unique;
mod verdict;

pub use history::{DAMAGED, INITIAL, Kind, NEVER, Operation};
pub use verdict::{Verdict, Violation};

/// The steps that the search may take for one history: some ten seconds, and under 1 GiB.
pub const SEARCH_BUDGET: u64 = 200_000_000;

/// Reorders `history`. A violation in any key wins over an `Unknown` in another.
pub fn check(history: &mut [Operation], mut budget: u64) -> Verdict {
    history.sort_unstable_by_key(|op| u64::from(op.key) << 32 | u64::from(op.value));
    let mut verdict = Verdict::Linearizable;
    let mut zones = unique::Zones::default();
    let mut hard = Vec::new();
    for register in history.chunk_by(|a, b| a.key == b.key) {
        if !unique::applies(register) {
            hard.extend((!chains::is_linearizable(register, &mut zones)).then_some(register));
        } else if let Some(violation) = zones.check(register) {
            return Verdict::Violation(violation);
        }
    }
    // The small ones first, so that a large one does not use up their budget.
    hard.sort_by_key(|register| register.len());
    for register in hard {
        match search::check(register, &mut budget) {
            Verdict::Linearizable => {}
            unknown @ Verdict::Unknown(_) => verdict = unknown,
            violation => return violation,
        }
    }
    verdict
}

/// Reorders `history`. What is not regular is not linearizable either.
pub fn check_regular(history: &mut [Operation]) -> Verdict {
    history.sort_unstable_by_key(|op| (op.key, op.start));
    history
        .chunk_by(|a, b| a.key == b.key)
        .find_map(regular::check)
        .map_or(Verdict::Regular, Verdict::Violation)
}

/// Reorders `history`. What is not authentic is not regular either.
pub fn check_authentic(history: &mut [Operation]) -> Verdict {
    history.sort_unstable_by_key(|op| (op.key, op.value, op.start));
    history
        .chunk_by(|a, b| a.key == b.key)
        .find_map(authentic::check)
        .map_or(Verdict::Authentic, Verdict::Violation)
}
