//! The optimiser of flat code. The engine pays for each instruction that it runs, so every pass
//! here removes some.

mod facts;
mod liveness;
mod prune;
mod shortcut;
mod specialise;

use crate::code::Code;

/// The passes keep a bit for each pair of an instruction and a slot, so a program with more pairs
/// than this is not optimised.
const MAX_PAIRS: usize = 1 << 25;

pub(crate) fn run(code: &mut Code) {
    if code.instructions.len().saturating_mul(code.slots) <= MAX_PAIRS {
        prune::run(code);
        specialise::run(code);
        prune::run(code);
        shortcut::run(code);
        prune::run(code);
        prune::inline_ends(code);
    }
}
