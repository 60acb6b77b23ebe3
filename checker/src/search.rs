//! Any register, by search: Lowe's just-in-time linearization ("Testing for Linearizability", 2017).
//!
//! The history is swept once. At each moment a configuration is the register's value and the open
//! operations that have already taken effect. An operation is placed only when its end, or that
//! of another, demands it, so memory depends on concurrency and not on length.

use rustc_hash::FxHashSet;

use crate::history::{INITIAL, Kind, NEVER, Operation};
use crate::shrink::shrink;
use crate::verdict::{Cause, Verdict, Violation};

/// For the configurations of one moment.
const MAX_BYTES: usize = 256 << 20;
/// Roughly what a set spends on each, beside its bits.
const CONFIGURATION_BYTES: usize = 96;

#[derive(Clone, PartialEq, Eq, Hash)]
struct Configuration {
    value: u32,
    /// A bit for each seat among the open operations.
    placed: Vec<u64>,
}

impl Configuration {
    fn has(&self, seat: usize) -> bool {
        self.placed
            .get(seat / 64)
            .is_some_and(|word| word >> (seat % 64) & 1 == 1)
    }

    fn toggle(&mut self, seat: usize) {
        self.placed.resize(self.placed.len().max(seat / 64 + 1), 0);
        self.placed[seat / 64] ^= 1 << (seat % 64);
        while self.placed.pop_if(|word| *word == 0).is_some() {}
    }

    /// A read that can be placed is placed: it changes nothing, so nothing is lost by that.
    fn place_reads(&mut self, open: &[Option<Operation>]) {
        for (seat, op) in open.iter().enumerate() {
            if op.is_some_and(|op| op.kind == Kind::Read && op.value == self.value)
                && !self.has(seat)
            {
                self.toggle(seat);
            }
        }
    }
}

pub(crate) enum SearchResult {
    Linearizable,
    /// No configuration survives this time.
    FailsAt(u64),
    OutOfBudget,
}

pub(crate) fn check(register: &[Operation], budget: &mut u64) -> Verdict {
    match sweep(register, budget) {
        SearchResult::Linearizable => Verdict::Linearizable,
        SearchResult::FailsAt(time) => Verdict::Violation(Violation::new(shrink(register, time), Cause::NoOrder)),
        SearchResult::OutOfBudget => Verdict::Unknown(
            "a key with repeated values or compare-and-set has too many concurrent operations to search"
                .into(),
        ),
    }
}

pub(crate) fn sweep(register: &[Operation], budget: &mut u64) -> SearchResult {
    // An unanswered write whose value nobody saw might as well not have happened.
    let seen: FxHashSet<u32> = register.iter().filter_map(observed).collect();
    let matters =
        |op: &Operation| op.end != NEVER || op.kind != Kind::Read && seen.contains(&op.value);
    let mut events = Vec::new();
    for (index, op) in register.iter().enumerate().filter(|(_, op)| matters(op)) {
        events.push((op.start, false, index));
        events.extend((op.end != NEVER).then_some((op.end, true, index)));
    }
    events.sort_unstable();

    let mut open = Vec::<Option<Operation>>::new();
    let mut seats = vec![0; register.len()];
    let mut configurations = vec![Configuration {
        value: INITIAL,
        placed: Vec::new(),
    }];
    for (time, ends, index) in events {
        if !ends {
            seats[index] = open.iter().position(Option::is_none).unwrap_or(open.len());
            open.resize(open.len().max(seats[index] + 1), None);
            open[seats[index]] = Some(register[index]);
            *budget = budget.saturating_sub(open.len() as u64 / 8);
            continue;
        }
        match place(configurations, seats[index], &open, budget) {
            None => return SearchResult::OutOfBudget,
            Some(survivors) if survivors.is_empty() => return SearchResult::FailsAt(time),
            Some(survivors) => configurations = survivors,
        }
        open[seats[index]] = None;
    }
    SearchResult::Linearizable
}

pub(crate) fn observed(op: &Operation) -> Option<u32> {
    match op.kind {
        Kind::Read => Some(op.value),
        Kind::Cas => Some(op.expected),
        Kind::Write => None,
    }
}

/// Every way to have the operation in `ending` take effect, with its seat then cleared.
fn place(
    mut stack: Vec<Configuration>,
    ending: usize,
    open: &[Option<Operation>],
    budget: &mut u64,
) -> Option<Vec<Configuration>> {
    let mut visited = FxHashSet::default();
    let mut survivors = FxHashSet::default();
    while let Some(mut configuration) = stack.pop() {
        *budget = budget.checked_sub(open.len() as u64 + 8)?;
        if (visited.len() + survivors.len() + stack.len()) * (CONFIGURATION_BYTES + open.len() / 8)
            > MAX_BYTES
        {
            return None;
        }
        configuration.place_reads(open);
        if configuration.has(ending) {
            configuration.toggle(ending);
            survivors.insert(configuration);
        } else if visited.insert(configuration.clone()) {
            // Of unanswered operations that are alike, it does not matter which goes first.
            let mut tried = FxHashSet::default();
            for (seat, op) in open
                .iter()
                .enumerate()
                .filter_map(|(seat, op)| Some((seat, (*op)?)))
            {
                let enabled = op.kind == Kind::Write
                    || op.kind == Kind::Cas && op.expected == configuration.value;
                if enabled
                    && !configuration.has(seat)
                    && (op.end != NEVER || tried.insert((op.kind == Kind::Cas, op.value)))
                {
                    let mut next = Configuration {
                        value: op.value,
                        ..configuration.clone()
                    };
                    next.toggle(seat);
                    stack.push(next);
                }
            }
        }
    }
    Some(undominated(survivors, open, budget))
}

/// Drops a configuration if another is the same, but has used fewer unanswered operations.
fn undominated(
    configurations: FxHashSet<Configuration>,
    open: &[Option<Operation>],
    budget: &mut u64,
) -> Vec<Configuration> {
    let unanswered: Vec<usize> = (0..open.len())
        .filter(|seat| open[*seat].is_some_and(|op| op.end == NEVER))
        .collect();
    let dominated = |configuration: &Configuration| {
        let mut spared = configuration.clone();
        unanswered
            .iter()
            .filter(|seat| configuration.has(**seat))
            .any(|&seat| {
                spared.toggle(seat);
                let found = configurations.contains(&spared);
                spared.toggle(seat);
                found
            })
    };
    *budget = budget.saturating_sub((configurations.len() * unanswered.len()) as u64);
    configurations
        .iter()
        .filter(|configuration| !dominated(configuration))
        .cloned()
        .collect()
}
