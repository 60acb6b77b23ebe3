//! Checks regularity: a read returns the value of a write that began before the read ended, and
//! that no completed write had replaced when the read began.
//!
//! With several writers, this is the weak regularity of Shao, Welch, Pierce and Lee
//! ("Multiwriter Consistency Conditions for Shared Memory Registers", 2011).

use crate::history::{INITIAL, Kind, NEVER, Operation};
use crate::verdict::{Cause, Violation};

/// One write of a sorted list, with the highest-ranked write up to and including it.
struct RunningMax<'a> {
    write: &'a Operation,
    highest: &'a Operation,
}

/// Returns the running maximum of `writes` by `rank`. Of two equal writes, the later one wins.
fn running_max<'a, R: Ord>(
    writes: &[&'a Operation],
    rank: impl Fn(&Operation) -> R,
) -> Vec<RunningMax<'a>> {
    let mut entries: Vec<RunningMax<'a>> = Vec::with_capacity(writes.len());
    for &write in writes {
        let highest = match entries.last() {
            Some(previous) if rank(previous.highest) > rank(write) => previous.highest,
            _ => write,
        };
        entries.push(RunningMax { write, highest });
    }
    entries
}

/// The writes of one register, sorted in two ways so that a read needs only two binary searches.
struct WriteIndex<'a> {
    /// The writes sorted by end, and ranked by start.
    by_end: Vec<RunningMax<'a>>,
    /// The writes sorted by value and start, and ranked by value and end.
    by_value: Vec<RunningMax<'a>>,
}

impl<'a> WriteIndex<'a> {
    fn new(register: &'a [Operation]) -> Self {
        let mut writes: Vec<&Operation> =
            register.iter().filter(|op| op.kind != Kind::Read).collect();
        writes.sort_by_key(|write| write.end);
        let by_end = running_max(&writes, |write| write.start);
        writes.sort_by_key(|write| (write.value, write.start));
        let by_value = running_max(&writes, |write| (write.value, write.end));
        Self { by_end, by_value }
    }

    /// Returns the write that started last, among those that ended before `time`.
    fn newest_completed(&self, time: u64) -> Option<&'a Operation> {
        let count = self.by_end.partition_point(|entry| entry.write.end < time);
        Some(self.by_end[..count].last()?.highest)
    }

    /// Returns the write of `value` that ended last, among those that had started by `time`.
    fn source(&self, value: u32, time: u64) -> Option<&'a Operation> {
        let count = self
            .by_value
            .partition_point(|entry| (entry.write.value, entry.write.start) <= (value, time));
        let write = self.by_value[..count].last()?.highest;
        (write.value == value).then_some(write)
    }
}

/// Returns the first violation of regularity in `register`.
pub(crate) fn check(register: &[Operation]) -> Option<Violation> {
    let writes = WriteIndex::new(register);
    register
        .iter()
        .filter(|op| op.end != NEVER)
        .find_map(|op| check_read(op, &writes))
}

/// Returns a violation if `read` saw a value that was not yet written, or was already replaced.
fn check_read(read: &Operation, writes: &WriteIndex<'_>) -> Option<Violation> {
    let value = read.observed()?;
    let source = writes.source(value, read.end);
    if source.is_none() && value != INITIAL {
        return Some(Violation::new(vec![*read], Cause::Unwritten(value)));
    }
    let newer = writes.newest_completed(read.start)?;
    // The initial value has no source, and any completed write replaces it.
    let is_replaced = source.is_none_or(|source| source.end < newer.start);
    if !is_replaced {
        return None;
    }
    let evidence = source.into_iter().chain([newer, read]).copied().collect();
    Some(Violation::new(evidence, Cause::Cycle(value, newer.value)))
}
