//! The operations in flight, and the attempts made for them.

use std::collections::VecDeque;

use netlr_api::{Access, Key, Nanos};

pub(crate) struct Operation {
    pub due: Nanos,
    pub first_sent: Nanos,
    pub key: Key,
    /// Of the attempts that it makes now.
    pub access: Access,
    pub then_writes: bool,
    pub swaps: bool,
    pub refusals: u32,
    pub open: bool,
}

/// A read-modify-write counts as a write.
pub(crate) fn counted_as(access: Access, then_writes: bool) -> Access {
    if then_writes { Access::Write } else { access }
}

pub(crate) struct Attempt {
    pub operation: u64,
    pub sent: Nanos,
    pub key: Key,
    pub access: Access,
    pub answered: bool,
}

/// Items numbered in the order they came, of which only the oldest can leave.
pub(crate) struct Window<T> {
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

    pub fn push(&mut self, item: T) -> u64 {
        self.items.push_back(item);
        self.first + self.items.len() as u64 - 1
    }

    pub fn get(&mut self, number: u64) -> Option<&mut T> {
        self.items
            .get_mut(usize::try_from(number.checked_sub(self.first)?).ok()?)
    }

    pub fn oldest(&self) -> Option<(u64, &T)> {
        self.items.front().map(|item| (self.first, item))
    }

    pub fn pop_if(&mut self, done: impl FnOnce(&T) -> bool) -> Option<(u64, T)> {
        let item = self.items.pop_front_if(|item| done(item))?;
        self.first += 1;
        Some((self.first - 1, item))
    }
}
