//! Checks a history of operations on registers for linearizability, or for a weaker consistency
//! model.
//!
//! Each key is a separate register, and is checked on its own. If every write to a key has a unique
//! value, the check takes O(n log n) time. Repeated values need a search, which has a budget of
//! steps.

mod authentic;
mod chains;
pub mod file;
mod history;
mod json;
mod names;
mod regular;
mod search;
mod shrink;
mod unique;
mod verdict;

use search::SearchResult;
use verdict::Cause;

pub use history::{DAMAGED, INITIAL, Kind, NEVER, Operation};
pub use verdict::{Verdict, Violation};

/// The number of steps that the search may take for one history. That many steps take about ten
/// seconds, and less than 1 GiB of memory.
pub const SEARCH_BUDGET: u64 = 200_000_000;

/// The reason for an `Unknown` verdict.
const TOO_CONCURRENT: &str =
    "a key with repeated values or compare-and-set has too many concurrent operations to search";

/// Checks whether `history` is linearizable, in at most `budget` steps of search.
///
/// The function reorders `history`. A violation in any key takes precedence over an `Unknown`
/// verdict for another key.
pub fn check(history: &mut [Operation], mut budget: u64) -> Verdict {
    // Sort by key and then by value, packed into one number.
    history.sort_unstable_by_key(|op| u64::from(op.key) << 32 | u64::from(op.value));
    let mut zones = unique::Zones::default();
    let mut to_search = Vec::new();
    for register in registers(history) {
        if unique::applies(register) {
            if let Some(violation) = zones.check(register) {
                return Verdict::Violation(violation);
            }
        } else if !chains::is_linearizable(register, &mut zones) {
            to_search.push(register);
        }
    }

    // Small registers are searched first, so that a large one does not use up their budget.
    to_search.sort_by_key(|register| register.len());
    let mut verdict = Verdict::Linearizable;
    for register in to_search {
        match search::sweep(register, &mut budget) {
            SearchResult::Linearizable => {}
            SearchResult::FailsAt(time) => {
                let evidence = shrink::shrink(register, time);
                return Verdict::Violation(Violation::new(evidence, Cause::NoOrder));
            }
            SearchResult::OutOfBudget => verdict = Verdict::Unknown(TOO_CONCURRENT.into()),
        }
    }
    verdict
}

/// Checks whether `history` is regular: no read returns a value that a completed write had already
/// replaced when the read began.
///
/// The function reorders `history`. A history that is not regular is not linearizable either.
pub fn check_regular(history: &mut [Operation]) -> Verdict {
    history.sort_unstable_by_key(|op| (op.key, op.start));
    registers(history)
        .find_map(regular::check)
        .map_or(Verdict::Regular, Verdict::Violation)
}

/// Checks whether `history` is authentic: every read returns the initial value, or a value whose
/// write had begun when the read ended.
///
/// The function reorders `history`. A history that is not authentic is not regular either.
pub fn check_authentic(history: &mut [Operation]) -> Verdict {
    history.sort_unstable_by_key(|op| (op.key, op.value, op.start));
    registers(history)
        .find_map(authentic::check)
        .map_or(Verdict::Authentic, Verdict::Violation)
}

/// Splits a history that is sorted by key into the operations of each key.
fn registers(history: &[Operation]) -> impl Iterator<Item = &[Operation]> {
    history.chunk_by(|a, b| a.key == b.key)
}
