//! Regularity: a read returns a write that began before the read ended, and that no completed write
//! had replaced when the read began. With several writers this is the weak form of Shao, Welch, Pierce
//! and Lee ("Multiwriter Consistency Conditions for Shared Memory Registers", 2011).

use crate::history::{INITIAL, Kind, NEVER, Operation};
use crate::search::observed;
use crate::verdict::{Cause, Violation};

/// Each write, with the one that is highest by `rank` among it and those before it in its run.
fn with_highest<'a>(
    writes: &[&'a Operation],
    rank: fn(&Operation) -> (u32, u64),
) -> Vec<(&'a Operation, &'a Operation)> {
    let mut highest = writes.first().copied();
    let next = |write: &&'a Operation| {
        let best = highest
            .filter(|best| rank(best) > rank(write))
            .unwrap_or(write);
        highest = Some(best);
        (*write, best)
    };
    writes.iter().map(next).collect()
}

pub(crate) fn check(register: &[Operation]) -> Option<Violation> {
    let mut writes: Vec<&Operation> = register.iter().filter(|op| op.kind != Kind::Read).collect();
    writes.sort_by_key(|write| write.end);
    let last_to_start = with_highest(&writes, |write| (0, write.start));
    writes.sort_by_key(|write| (write.value, write.start));
    let last_to_end = with_highest(&writes, |write| (write.value, write.end));

    register
        .iter()
        .filter(|op| op.end != NEVER)
        .find_map(|read| {
            let value = observed(read)?;
            let completed = last_to_start
                [..last_to_start.partition_point(|(write, _)| write.end < read.start)]
                .last();
            let begun = last_to_end
                .partition_point(|(write, _)| (write.value, write.start) <= (value, read.end));
            let source = last_to_end[..begun]
                .last()
                .map(|(_, last)| *last)
                .filter(|write| write.value == value);
            if source.is_none() && value != INITIAL {
                return Some(Violation::new(vec![*read], Cause::Unwritten(value)));
            }
            let (_, newer) = completed
                .filter(|(_, newer)| source.is_none_or(|source| source.end < newer.start))?;
            let evidence = source.into_iter().chain([*newer, read]).copied().collect();
            Some(Violation::new(evidence, Cause::Cycle(value, newer.value)))
        })
}
