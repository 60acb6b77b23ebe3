//! Checks authenticity, the weakest consistency model: a read returns the initial value, or a value
//! whose write had begun when the read ended.

use crate::history::{INITIAL, Kind, NEVER, Operation};
use crate::verdict::{Cause, Violation};

/// Returns the first violation in `register`, which must be sorted by value and then by start.
pub(crate) fn check(register: &[Operation]) -> Option<Violation> {
    let writes: Vec<&Operation> = register.iter().filter(|op| op.kind != Kind::Read).collect();
    for read in register.iter().filter(|op| op.end != NEVER) {
        let Some(value) = read.observed() else {
            continue;
        };
        if value == INITIAL {
            continue;
        }
        let earliest_write = writes.get(writes.partition_point(|write| write.value < value));
        let is_written =
            earliest_write.is_some_and(|write| write.value == value && write.start <= read.end);
        if !is_written {
            return Some(Violation::new(vec![*read], Cause::Unwritten(value)));
        }
    }
    None
}
