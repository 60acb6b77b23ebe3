//! The operations in flight, and the attempts made for them.

use std::collections::VecDeque;

use netlr_api::{Access, Key, Nanos};

/// One operation of the workload, from its first attempt until it ends.
pub(crate) struct Operation {
    pub due: Nanos,
    pub first_sent: Nanos,
    pub key: Key,
    /// The access of the operation's next attempt. It changes halfway through a read-modify-write.
    pub access: Access,
    /// Whether a write follows once the read has been answered.
    pub then_writes: bool,
    /// Whether the write's reply returns the value that it replaced.
    pub swaps: bool,
    pub refusals: u32,
    /// Whether the operation has yet to end.
    pub open: bool,
}

/// Returns the access under which an operation is measured. A read-modify-write counts as a write.
pub(crate) fn counted_as(access: Access, then_writes: bool) -> Access {
    if then_writes { Access::Write } else { access }
}

/// One request that was sent for an operation.
pub(crate) struct Attempt {
    /// The operation's number.
    pub operation: u64,
    pub sent: Nanos,
    pub key: Key,
    pub access: Access,
    pub answered: bool,
}

/// A queue whose items are numbered in the order in which they were added. Only the oldest item can
/// be removed.
pub(crate) struct Window<T> {
    /// The number of the oldest item.
    first: u64,
    items: VecDeque<T>,
}

impl<T> Window<T> {
    pub fn starting_at(first: u64) -> Self {
        Self {
            first,
            items: VecDeque::new(),
        }
    }

    /// Adds an item, and returns its number.
    pub fn push(&mut self, item: T) -> u64 {
        self.items.push_back(item);
        self.first + self.items.len() as u64 - 1
    }

    pub fn get(&mut self, number: u64) -> Option<&mut T> {
        let offset = number.checked_sub(self.first)?;
        self.items.get_mut(usize::try_from(offset).ok()?)
    }

    pub fn oldest(&self) -> Option<(u64, &T)> {
        self.items.front().map(|item| (self.first, item))
    }

    /// Removes the oldest item if it is `done`, and returns it with its number.
    pub fn pop_if(&mut self, done: impl FnOnce(&T) -> bool) -> Option<(u64, T)> {
        let item = self.items.pop_front_if(|item| done(item))?;
        self.first += 1;
        Some((self.first - 1, item))
    }
}
