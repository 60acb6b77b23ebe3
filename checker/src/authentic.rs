//! The weakest promise: a read returns the initial value, or one whose write had begun when the read ended.

use crate::history::{INITIAL, Kind, NEVER, Operation};
use crate::search::observed;
use crate::verdict::{Cause, Violation};

/// `register` is sorted by value, and then by start.
pub(crate) fn check(register: &[Operation]) -> Option<Violation> {
    let writes: Vec<&Operation> = register.iter().filter(|op| op.kind != Kind::Read).collect();
    register
        .iter()
        .filter(|op| op.end != NEVER)
        .find_map(|read| {
            let value = observed(read).filter(|value| *value != INITIAL)?;
            let first = writes.get(writes.partition_point(|write| write.value < value));
            let is_written =
                first.is_some_and(|write| write.value == value && write.start <= read.end);
            (!is_written).then(|| Violation::new(vec![*read], Cause::Unwritten(value)))
        })
}
