//! Checks any register by a search: Lowe's just-in-time linearization ("Testing for
//! Linearizability", 2017).
//!
//! The search sweeps over the history once, in time order. An operation is *open* between its start
//! and its end, and *placed* once it has taken effect. An operation is placed only when its own
//! end, or the end of another operation, requires that. So the memory that the search needs depends
//! on the history's concurrency, and not on its length.

use rustc_hash::FxHashSet;

use crate::history::{INITIAL, Kind, NEVER, Operation};

/// The limit on the memory for the configurations of one moment.
const MAX_BYTES: usize = 256 << 20;
/// The approximate memory that a hash set needs for one configuration, apart from its bit set.
const CONFIGURATION_BYTES: usize = 96;

/// One possible state at a moment: the register's value, and the open operations that are placed.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Configuration {
    value: u32,
    /// A bit for each position in the list of open operations. The last word is never zero, so that
    /// equal sets compare as equal.
    placed: Vec<u64>,
}

impl Configuration {
    fn is_placed(&self, position: usize) -> bool {
        self.placed
            .get(position / 64)
            .is_some_and(|word| word >> (position % 64) & 1 == 1)
    }

    fn toggle(&mut self, position: usize) {
        self.placed
            .resize(self.placed.len().max(position / 64 + 1), 0);
        self.placed[position / 64] ^= 1 << (position % 64);
        while self.placed.pop_if(|word| *word == 0).is_some() {}
    }

    /// Places every open read that returned the current value. A read does not change the register,
    /// so placing it early rules out no linearization.
    fn place_reads(&mut self, open: &[Option<Operation>]) {
        for (position, op) in open.iter().enumerate() {
            let reads_value = op.is_some_and(|op| op.kind == Kind::Read && op.value == self.value);
            if reads_value && !self.is_placed(position) {
                self.toggle(position);
            }
        }
    }

    /// Pushes onto `stack` each configuration that results from placing one more write or
    /// compare-and-set.
    fn push_successors(&self, open: &[Option<Operation>], stack: &mut Vec<Configuration>) {
        let mut tried_unanswered = FxHashSet::default();
        for (position, op) in open.iter().enumerate() {
            let Some(op) = op else { continue };
            let is_enabled = match op.kind {
                Kind::Read => false,
                Kind::Write => true,
                Kind::Cas => op.expected == self.value,
            };
            if !is_enabled || self.is_placed(position) {
                continue;
            }
            // Unanswered operations of the same kind and value are interchangeable, so only the
            // first of them is tried.
            if op.end == NEVER && !tried_unanswered.insert((op.kind == Kind::Cas, op.value)) {
                continue;
            }
            let mut next = self.clone();
            next.value = op.value;
            next.toggle(position);
            stack.push(next);
        }
    }
}

pub(crate) enum SearchResult {
    Linearizable,
    /// No configuration remains after the operation that ends at this time.
    FailsAt(u64),
    OutOfBudget,
}

/// The start or the end of an operation. Events sort by time, with starts before ends.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Event {
    time: u64,
    is_end: bool,
    /// The operation's index in the register.
    index: usize,
}

/// Returns the events of the operations that can affect the verdict, in order.
fn sorted_events(register: &[Operation]) -> Vec<Event> {
    let observed: FxHashSet<u32> = register.iter().filter_map(Operation::observed).collect();
    let mut events = Vec::new();
    for (index, op) in register.iter().enumerate() {
        if op.end != NEVER {
            events.push(Event {
                time: op.start,
                is_end: false,
                index,
            });
            events.push(Event {
                time: op.end,
                is_end: true,
                index,
            });
        } else if op.kind != Kind::Read && observed.contains(&op.value) {
            // An unanswered write matters only if some operation saw its value.
            events.push(Event {
                time: op.start,
                is_end: false,
                index,
            });
        }
    }
    events.sort_unstable();
    events
}

/// Searches for a linearization of `register`, and subtracts the steps that it takes from `budget`.
pub(crate) fn sweep(register: &[Operation], budget: &mut u64) -> SearchResult {
    // An operation keeps its position in `open` until it ends. The position is then used again.
    let mut open = Vec::<Option<Operation>>::new();
    let mut positions = vec![0; register.len()];
    let mut configurations = vec![Configuration {
        value: INITIAL,
        placed: Vec::new(),
    }];
    for Event {
        time,
        is_end,
        index,
    } in sorted_events(register)
    {
        if is_end {
            match place(configurations, positions[index], &open, budget) {
                None => return SearchResult::OutOfBudget,
                Some(survivors) if survivors.is_empty() => return SearchResult::FailsAt(time),
                Some(survivors) => configurations = survivors,
            }
            open[positions[index]] = None;
        } else {
            let free = open.iter().position(Option::is_none).unwrap_or(open.len());
            if free == open.len() {
                open.push(None);
            }
            open[free] = Some(register[index]);
            positions[index] = free;
            *budget = budget.saturating_sub(open.len() as u64 / 8);
        }
    }
    SearchResult::Linearizable
}

/// Returns every configuration that is reachable from those in `stack`, and in which the operation
/// at position `ending` has taken effect. That position's bit is cleared in the results.
///
/// Returns `None` if the search runs out of steps or memory.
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
        let stored = visited.len() + survivors.len() + stack.len();
        if stored * (CONFIGURATION_BYTES + open.len() / 8) > MAX_BYTES {
            return None;
        }
        configuration.place_reads(open);
        if configuration.is_placed(ending) {
            configuration.toggle(ending);
            survivors.insert(configuration);
        } else if visited.insert(configuration.clone()) {
            configuration.push_successors(open, &mut stack);
        }
    }
    Some(drop_dominated(survivors, open, budget))
}

/// Drops each configuration that equals another one, except that it has placed one more unanswered
/// operation. The other configuration can still place that operation later.
fn drop_dominated(
    configurations: FxHashSet<Configuration>,
    open: &[Option<Operation>],
    budget: &mut u64,
) -> Vec<Configuration> {
    let unanswered: Vec<usize> = (0..open.len())
        .filter(|position| open[*position].is_some_and(|op| op.end == NEVER))
        .collect();
    let is_dominated = |configuration: &Configuration| {
        let mut without_one = configuration.clone();
        unanswered
            .iter()
            .filter(|position| configuration.is_placed(**position))
            .any(|&position| {
                without_one.toggle(position);
                let found = configurations.contains(&without_one);
                without_one.toggle(position);
                found
            })
    };
    *budget = budget.saturating_sub((configurations.len() * unanswered.len()) as u64);
    configurations
        .iter()
        .filter(|configuration| !is_dominated(configuration))
        .cloned()
        .collect()
}
