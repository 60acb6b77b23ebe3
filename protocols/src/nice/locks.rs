//! A secondary's part of two-phase commit. Several puts may lock one key, and the primary orders them. A get
//! waits for those that came before it, since any of them may have committed elsewhere.

use std::collections::{BTreeMap, VecDeque};

use netlr_api::wire::Header;
use netlr_api::{Key, Nanos};

pub(super) struct Prepared {
    pub header: Header,
    pub value: Box<[u8]>,
    /// When the primary was last told of it.
    pub told: Nanos,
    ticket: u64,
}

#[derive(Default)]
struct Lock {
    /// Both in the order of their tickets. `puts` is never empty.
    puts: Vec<Prepared>,
    gets: VecDeque<(u64, Header)>,
}

#[derive(Default)]
pub(super) struct Locks {
    locks: BTreeMap<Key, Lock>,
    last_ticket: u64,
    waiting: usize,
}

fn is_same(a: &Header, b: &Header) -> bool {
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
        self.locks
            .get(&put.key.get())
            .is_some_and(|lock| lock.puts.iter().any(|one| is_same(&one.header, put)))
    }

    pub fn lock(&mut self, now: Nanos, header: &Header, value: &[u8]) {
        self.last_ticket += 1;
        let put = Prepared {
            header: *header,
            value: value.into(),
            told: now,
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

    /// Returns the put's value, and the gets that wait no longer.
    pub fn unlock(&mut self, put: &Header) -> Option<(Box<[u8]>, Vec<Header>)> {
        let lock = self.locks.get_mut(&put.key.get())?;
        let value = lock
            .puts
            .remove(lock.puts.iter().position(|one| is_same(&one.header, put))?)
            .value;
        let oldest = lock.puts.first().map_or(u64::MAX, |put| put.ticket);
        let free = lock.gets.partition_point(|(ticket, _)| *ticket < oldest);
        let gets = lock.gets.drain(..free).map(|(_, get)| get).collect();
        self.waiting -= free;
        if lock.puts.is_empty() {
            assert!(lock.gets.is_empty(), "a get waits only for a put");
            self.locks.remove(&put.key.get());
        }
        Some((value, gets))
    }

    pub fn puts(&mut self) -> impl Iterator<Item = &mut Prepared> {
        self.locks.values_mut().flat_map(|lock| &mut lock.puts)
    }

    /// The last put of each key, with its gets.
    pub fn into_keys(self) -> impl Iterator<Item = (Prepared, impl Iterator<Item = Header>)> {
        self.locks.into_values().filter_map(|mut lock| {
            Some((lock.puts.pop()?, lock.gets.into_iter().map(|(_, get)| get)))
        })
    }
}
