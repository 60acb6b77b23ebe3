//! Chooses a client's next operation, and builds and checks the values that it writes.

use std::sync::Arc;

use netlr_api::{Access, Key};
use netlr_plan::Settings;
use rand::RngExt;

use crate::keys::KeySampler;
use crate::{Rng, Trace};

/// The next operation that a client should start.
pub(crate) struct Step {
    pub key: Key,
    pub access: Access,
    /// Whether this is a read-modify-write in two steps, in which the read's reply starts a write.
    pub then_writes: bool,
    /// Whether this is an atomic read-modify-write, whose reply has the value that it replaced.
    pub swaps: bool,
}

/// The cumulative shares of the kinds of operation. A uniform random number below `writes` chooses a
/// write, one from there up to `inserts` an insert, one from there up to `read_modify_writes` a
/// read-modify-write, and any higher number a read.
#[derive(Clone, Copy)]
struct Thresholds {
    writes: f64,
    inserts: f64,
    read_modify_writes: f64,
}

pub(crate) struct Workload {
    keys: KeySampler,
    thresholds: Thresholds,
    rmw_is_atomic: bool,
    rng: Rng,
    /// The number of clients. They take turns at the requests of a trace, and at new keys.
    clients: u16,
    trace: Arc<Trace>,
    /// The index of this client's next request in the trace.
    next_request: usize,
    /// The number of keys that exist at the start.
    initial_keys: Key,
    first_insert: Key,
    next_insert: Key,
    /// The number of this client's inserts, up to the newest one that has been answered.
    inserted: Key,
}

impl Workload {
    pub fn new(settings: &Settings, client: u16, trace: Arc<Trace>, rng: Rng) -> Self {
        let workload = &settings.workload;
        let writes = match workload.writers {
            Some(writers) if client < writers => 1.0,
            Some(_) => 0.0,
            None => settings.write_ratio(),
        };
        let first_insert = workload.keys.saturating_add(Key::from(client) + 1);
        Self {
            keys: KeySampler::new(workload.distribution, workload.keys),
            thresholds: Thresholds {
                writes,
                inserts: writes + workload.insert_ratio,
                read_modify_writes: writes + workload.insert_ratio + workload.rmw_ratio,
            },
            rmw_is_atomic: workload.atomic_rmw,
            rng,
            clients: settings.clients,
            trace,
            next_request: client.into(),
            initial_keys: workload.keys,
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
        let Thresholds {
            writes,
            inserts,
            read_modify_writes,
        } = self.thresholds;
        let key = if (writes..inserts).contains(&chance) {
            self.new_key()
        } else {
            self.existing_key()
        };
        let is_rmw = (inserts..read_modify_writes).contains(&chance);
        let swaps = is_rmw && self.rmw_is_atomic;
        let access = if chance < inserts || swaps {
            Access::Write
        } else {
            Access::Read
        };
        Step {
            key,
            access,
            then_writes: is_rmw && !swaps,
            swaps,
        }
    }

    fn new_key(&mut self) -> Key {
        let key = self.next_insert;
        self.next_insert = key.saturating_add(self.clients.into());
        key
    }

    /// Draws an initial key, or one that this client has inserted. A client cannot know how far the
    /// other clients are with their inserts, so it draws none of their keys.
    #[inline]
    fn existing_key(&mut self) -> Key {
        match self.keys.draw(&mut self.rng) {
            rank if rank <= self.initial_keys => rank,
            rank => self.first_insert + (rank - self.initial_keys - 1) * Key::from(self.clients),
        }
    }

    /// Notes that a write to `key` succeeded. As in YCSB, keys are drawn only up to the newest
    /// insert that has been answered, so that a read does not race with the insert.
    #[inline]
    pub fn on_written(&mut self, key: Key) {
        if let Some(past) = key.checked_sub(self.first_insert) {
            self.inserted = self.inserted.max(past / Key::from(self.clients) + 1);
            self.keys
                .grow(self.initial_keys.saturating_add(self.inserted));
        }
    }
}

/// Fills `value` with the number of the write that makes it, followed by `key` over and over. The
/// initial value of a key has the write number 0.
pub fn fill_value(value: &mut [u8], key: Key, write: u32) {
    let (words, rest) = value.as_chunks_mut();
    words.fill(key.to_le_bytes());
    for (byte, key_byte) in rest.iter_mut().zip(key.to_le_bytes()) {
        *byte = key_byte;
    }
    for (byte, number_byte) in value.iter_mut().zip(write.to_le_bytes()) {
        *byte = number_byte;
    }
}

/// Returns the number of the write that made `value`, which should have `size` bytes. Returns `None`
/// if the value is damaged, or belongs to another key.
pub(crate) fn write_number_of(value: &[u8], key: Key, size: usize) -> Option<u32> {
    let (number, rest) = value.split_at(value.len().min(4));
    let (words, rest) = rest.as_chunks();
    let key = key.to_le_bytes();
    let is_intact = value.len() == size
        && words.iter().all(|word| *word == key)
        && rest.iter().eq(&key[..rest.len()]);
    if !is_intact {
        return None;
    }
    // The number is little-endian, and a very short value has fewer than four bytes of it.
    Some(
        number
            .iter()
            .rev()
            .fold(0, |write, byte| write << 8 | u32::from(*byte)),
    )
}
