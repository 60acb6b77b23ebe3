//! A secondary's locks in two-phase commit.
//!
//! Several puts may lock one key, and the primary orders them. A get waits for the puts that came
//! before it, since any of them may have committed at another node.

use std::collections::{BTreeMap, VecDeque};

use netlr_api::wire::Header;
use netlr_api::{Key, Nanos};

/// A put that waits for the primary's decision.
pub(super) struct LockedPut {
    pub header: Header,
    pub value: Box<[u8]>,
    /// When the secondary last sent the primary a `Prepared` for this put.
    pub last_reported: Nanos,
    /// The put's place in the order of arrival at this node.
    ticket: u64,
}

#[derive(Default)]
struct Lock {
    /// The puts that lock the key, in the order of their tickets. There is always at least one.
    puts: Vec<LockedPut>,
    /// The gets that wait, in order, each with the ticket of the last put that came before it.
    gets: VecDeque<(u64, Header)>,
}

#[derive(Default)]
pub(super) struct Locks {
    locks: BTreeMap<Key, Lock>,
    last_ticket: u64,
    /// The number of gets that wait, over all keys.
    waiting: usize,
}

fn is_same_request(a: &Header, b: &Header) -> bool {
    (a.client, a.request) == (b.client, b.request)
}

impl Locks {
    pub fn is_empty(&self) -> bool {
        self.locks.is_empty()
    }

    pub fn waiting(&self) -> usize {
        self.waiting
    }

    pub fn is_locked(&self, key: Key) -> bool {
        self.locks.contains_key(&key)
    }

    pub fn holds(&self, put: &Header) -> bool {
        self.locks.get(&put.key.get()).is_some_and(|lock| {
            lock.puts
                .iter()
                .any(|one| is_same_request(&one.header, put))
        })
    }

    pub fn lock(&mut self, now: Nanos, header: &Header, value: &[u8]) {
        self.last_ticket += 1;
        let put = LockedPut {
            header: *header,
            value: value.into(),
            last_reported: now,
            ticket: self.last_ticket,
        };
        self.locks
            .entry(header.key.get())
            .or_default()
            .puts
            .push(put);
    }

    pub fn wait(&mut self, get: &Header) {
        if let Some(lock) = self.locks.get_mut(&get.key.get()) {
            lock.gets.push_back((self.last_ticket, *get));
            self.waiting += 1;
        }
    }

    /// Removes a put's lock. Returns the put's value, and the gets that can now be served.
    pub fn unlock(&mut self, put: &Header) -> Option<(Box<[u8]>, Vec<Header>)> {
        let lock = self.locks.get_mut(&put.key.get())?;
        let is_this_put = |locked: &LockedPut| is_same_request(&locked.header, put);
        let position = lock.puts.iter().position(is_this_put)?;
        let value = lock.puts.remove(position).value;
        let oldest = lock.puts.first().map_or(u64::MAX, |put| put.ticket);
        let unblocked = lock.gets.partition_point(|(ticket, _)| *ticket < oldest);
        let gets = lock.gets.drain(..unblocked).map(|(_, get)| get).collect();
        self.waiting -= unblocked;
        if lock.puts.is_empty() {
            assert!(lock.gets.is_empty(), "a get waits only for a put");
            self.locks.remove(&put.key.get());
        }
        Some((value, gets))
    }

    pub fn puts(&mut self) -> impl Iterator<Item = &mut LockedPut> {
        self.locks.values_mut().flat_map(|lock| &mut lock.puts)
    }

    /// Returns the last put of each locked key, with the gets that wait for the key.
    pub fn into_keys(self) -> impl Iterator<Item = (LockedPut, impl Iterator<Item = Header>)> {
        self.locks.into_values().filter_map(|mut lock| {
            let last_put = lock.puts.pop()?;
            let gets = lock.gets.into_iter().map(|(_, get)| get);
            Some((last_put, gets))
        })
    }
}
