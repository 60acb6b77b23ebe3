//! Which operation comes next, and what it writes.

use std::sync::Arc;

use netlr_api::{Access, Key};
use netlr_plan::Settings;
use rand::RngExt;

use crate::keys::Keys;
use crate::{Rng, Trace};

pub(crate) struct Step {
    pub key: Key,
    pub access: Access,
    /// A read-modify-write: the read's answer starts a write.
    pub then_writes: bool,
    /// An atomic one: the write's answer has the value that it replaced.
    pub swaps: bool,
}

pub(crate) struct Workload {
    keys: Keys,
    /// Of writes, then with inserts, then with read-modify-writes.
    shares: [f64; 3],
    is_atomic: bool,
    rng: Rng,
    /// Clients take turns at the requests of a trace, and at new keys.
    clients: u16,
    trace: Arc<Trace>,
    next_request: usize,
    /// The keys that were there at the start.
    loaded: Key,
    first_insert: Key,
    next_insert: Key,
    /// This client's inserts, up to the newest that has been answered.
    inserted: Key,
}

impl Workload {
    pub fn new(settings: &Settings, client: u16, trace: Arc<Trace>, rng: Rng) -> Self {
        let workload = &settings.workload;
        let writes = workload.writers.map_or(settings.write_ratio(), |writers| {
            f64::from(client < writers)
        });
        let first_insert = workload.keys.saturating_add(Key::from(client) + 1);
        Self {
            keys: Keys::new(workload.distribution, workload.keys),
            shares: [
                writes,
                writes + workload.insert_ratio,
                writes + workload.insert_ratio + workload.rmw_ratio,
            ],
            is_atomic: workload.atomic_rmw,
            rng,
            clients: settings.clients,
            trace,
            next_request: client.into(),
            loaded: workload.keys,
            first_insert,
            next_insert: first_insert,
            inserted: 0,
        }
    }

    #[inline]
    pub fn next(&mut self) -> Step {
        if let Some((access, key)) = self.trace.request(self.next_request) {
            self.next_request += usize::from(self.clients);
            return Step {
                key,
                access,
                then_writes: false,
                swaps: false,
            };
        }
        let chance = self.rng.random::<f64>();
        let [writes, inserts, all] = self.shares;
        let key = if (writes..inserts).contains(&chance) {
            self.insert()
        } else {
            self.draw()
        };
        let modifies = (inserts..all).contains(&chance);
        let swaps = modifies && self.is_atomic;
        let access = if chance < inserts || swaps {
            Access::Write
        } else {
            Access::Read
        };
        Step {
            key,
            access,
            then_writes: modifies && !swaps,
            swaps,
        }
    }

    fn insert(&mut self) -> Key {
        let key = self.next_insert;
        self.next_insert = key.saturating_add(self.clients.into());
        key
    }

    /// A client cannot know how far the others are with their inserts, so it draws none of theirs.
    #[inline]
    fn draw(&mut self) -> Key {
        match self.keys.draw(&mut self.rng) {
            place if place <= self.loaded => place,
            place => self.first_insert + (place - self.loaded - 1) * Key::from(self.clients),
        }
    }

    /// Keys are drawn up to the newest insert that has been answered, so that a read does not race it, as in YCSB.
    #[inline]
    pub fn written(&mut self, key: Key) {
        if let Some(past) = key.checked_sub(self.first_insert) {
            self.inserted = self.inserted.max(past / Key::from(self.clients) + 1);
            self.keys.grow(self.loaded.saturating_add(self.inserted));
        }
    }
}

/// A value is the number of the write that made it, then its key over and over. Keys start with
/// the number 0.
pub fn fill_value(value: &mut [u8], key: Key, write: u32) {
    let (words, rest) = value.as_chunks_mut();
    words.fill(key.to_le_bytes());
    rest.iter_mut()
        .zip(key.to_le_bytes())
        .for_each(|(byte, own)| *byte = own);
    value
        .iter_mut()
        .zip(write.to_le_bytes())
        .for_each(|(byte, own)| *byte = own);
}

/// The write that made `value`, unless it is damaged or is another key's.
pub(crate) fn write_of(value: &[u8], key: Key, size: usize) -> Option<u32> {
    let (number, rest) = value.split_at(value.len().min(4));
    let (words, rest) = rest.as_chunks();
    let key = key.to_le_bytes();
    let sound = value.len() == size
        && words.iter().all(|word| *word == key)
        && rest.iter().eq(&key[..rest.len()]);
    sound.then(|| {
        number
            .iter()
            .rev()
            .fold(0, |write, byte| write << 8 | u32::from(*byte))
    })
}
