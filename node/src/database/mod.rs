//! Keeps a replica's values in its own database server, which listens on a Unix socket in a private
//! folder.

mod engine;
mod mongodb;
mod mysql;
mod redis;
mod server;

use std::collections::VecDeque;
use std::fs;
use std::time::Instant;

use anyhow::{Context, Result};
use netlr_api::driver::{Effect, KeyMap};
use netlr_api::{Effects, Key, Sizes};
use netlr_checker::INITIAL;
use netlr_loadgen::fill_value;
use netlr_plan::{Store, Workload};

pub(crate) use engine::Engine;
use engine::{Call, Driver};
use server::{Folder, Server};

/// The bytes of values in one command while the keys are loaded.
const LOAD_BYTES: usize = 1 << 18;
/// The number of keys in one call of [`Driver::warm_up`].
const WARM_UP_KEYS: usize = 8192;

impl Engine {
    /// Returns the engine of a store, or `None` for the store in the replica's own memory.
    pub fn of(store: Store) -> Option<&'static Engine> {
        match store {
            Store::Memory => None,
            Store::Redis => Some(&redis::ENGINE),
            Store::Mysql => Some(&mysql::ENGINE),
            Store::Mongodb => Some(&mongodb::ENGINE),
        }
    }
}

/// A running database server, and the replica's connection to it.
pub(crate) struct Database {
    name: &'static str,
    driver: Box<dyn Driver>,
    /// Declared before `_folder`, so that the server ends before its folder is removed.
    _server: Server,
    _folder: Folder,
    sizes: Sizes,
    /// The last key that was loaded. Higher keys are inserted during the trial. If one is read
    /// before it is written, it gets its initial value then.
    last_loaded_key: Key,
    /// The number of wipes so far. A key is reset to its initial value only when it is first read
    /// after a wipe. Resetting all keys at once would stall the replica, and the stall would count
    /// as the protocol's recovery time.
    wipes: u32,
    /// For each written key, how many wipes came before its value.
    written: KeyMap<u32>,
    /// The values that the last batch read, in order.
    values: VecDeque<Vec<u8>>,
    pub round_trips: u64,
    pub commands: u64,
}

fn initial_value(sizes: Sizes, key: Key) -> Vec<u8> {
    let mut value = vec![0; sizes.of(key)];
    fill_value(&mut value, key, INITIAL);
    value
}

impl Database {
    /// Starts the server and loads every key. The server ends with the calling thread, at the
    /// latest.
    pub fn start(
        engine: &Engine,
        workload: &Workload,
        mut on_progress: impl FnMut() -> Result<()>,
    ) -> Result<Self> {
        let name = engine.name;
        let sizes = workload.value_size;
        let folder = Folder::new().with_context(|| format!("cannot make a folder for {name}"))?;
        on_progress()?;
        let (server, mut driver) = (engine.start)(&folder, engine.mebibytes(workload))?;
        // Remove the socket, so that no other client can connect.
        fs::remove_file(folder.socket())?;

        let start = Instant::now();
        let step = (LOAD_BYTES / (sizes.max + 16)).max(1);
        for first in (1..=workload.keys).step_by(step) {
            on_progress()?;
            let items = Vec::from_iter(
                (first..=workload.keys)
                    .take(step)
                    .map(|key| (key, initial_value(sizes, key))),
            );
            driver
                .load(&items)
                .with_context(|| format!("cannot load the keys into {name}"))?;
        }
        for first in (1..=workload.keys).step_by(WARM_UP_KEYS) {
            on_progress()?;
            driver.warm_up(&Vec::from_iter((first..=workload.keys).take(WARM_UP_KEYS)))?;
        }
        eprintln!(
            "{name}: pid {}, {} keys loaded in {:.1?}",
            server.id(),
            workload.keys,
            start.elapsed()
        );
        Ok(Self {
            name,
            driver,
            _server: server,
            _folder: folder,
            sizes,
            last_loaded_key: workload.keys,
            wipes: 0,
            written: KeyMap::default(),
            values: VecDeque::new(),
            round_trips: 0,
            commands: 0,
        })
    }

    fn set(&mut self, calls: &mut Vec<Call>, key: Key, value: Vec<u8>) {
        calls.push(Call::Set(key, value));
        *self.written.or_default(key) = self.wipes;
    }

    fn get(&mut self, calls: &mut Vec<Call>, key: Key) {
        let needs_initial_value = match self.written.get(key) {
            Some(wipes_at_write) => *wipes_at_write < self.wipes,
            None => key > self.last_loaded_key,
        };
        if needs_initial_value {
            self.set(calls, key, initial_value(self.sizes, key));
        }
        calls.push(Call::Get(key));
    }

    /// Runs all store calls of `effects` as one batch. The host's flush then only collects the
    /// results.
    pub fn execute(&mut self, effects: &Effects) -> Result<()> {
        let mut calls = Vec::new();
        for effect in effects.iter() {
            match effect {
                Effect::Send { values_of, .. } => {
                    for key in values_of {
                        self.get(&mut calls, *key);
                    }
                }
                Effect::Put { key, value } => self.set(&mut calls, key, value.to_vec()),
                Effect::Wipe => self.wipes += 1,
                Effect::Control(..) => {}
            }
        }
        if !calls.is_empty() {
            let (values, round_trips) = self
                .driver
                .call(&calls)
                .with_context(|| format!("its {} has failed", self.name))?;
            self.values = values.into();
            self.round_trips += round_trips;
            self.commands += calls.len() as u64;
        }
        Ok(())
    }
}

/// [`Database::execute`] has already made the calls, so these methods only hand out what was read.
impl netlr_model::Store for Database {
    fn append_value(&mut self, _: Key, to: &mut Vec<u8>) {
        to.extend(self.values.pop_front().unwrap_or_default());
    }

    fn put(&mut self, _: Key, _: &[u8]) {}

    fn wipe(&mut self) {}
}

#[cfg(test)]
mod tests {
    use netlr_api::NodeId;
    use netlr_api::wire::Header;
    use netlr_model::{MemoryStore, Store as _};

    use super::*;

    #[test]
    fn redis_is_a_store() {
        assert_eq!(compare_with_memory_store(Store::Redis), 5);
    }

    #[test]
    fn mysql_is_a_store() {
        assert_eq!(compare_with_memory_store(Store::Mysql), 5);
    }

    #[test]
    #[ignore = "needs TEST_MONGODB, and mongod on the PATH"]
    fn mongodb_is_a_store() {
        compare_with_memory_store(Store::Mongodb);
        takes_a_batch_of_the_largest_values(Store::Mongodb);
    }

    /// Together the values exceed what MongoDB allows in one command, or in one reply.
    fn takes_a_batch_of_the_largest_values(store: Store) {
        let keys = Vec::from_iter(1..=40);
        let workload = Workload {
            keys: 40,
            value_size: Sizes::fixed(1 << 20),
            ..Workload::default()
        };
        let mut database =
            Database::start(Engine::of(store).unwrap(), &workload, || Ok(())).unwrap();
        let value = vec![7; 1 << 20];
        let mut effects = Effects::default();
        keys.iter().for_each(|key| {
            effects.push(Effect::Put {
                key: *key,
                value: &value,
            })
        });
        effects.push(Effect::Send {
            to: NodeId(0),
            header: &Header::default(),
            body: &[],
            values_of: &keys,
        });
        database.execute(&effects).unwrap();
        for key in keys {
            let mut read = Vec::new();
            database.append_value(key, &mut read);
            assert!(read == value, "key {key}");
        }
    }

    /// Asserts that the database behaves like the store in memory. Returns its number of round
    /// trips.
    fn compare_with_memory_store(store: Store) -> u64 {
        let workload = Workload {
            keys: 2,
            value_size: Sizes::fixed(6),
            ..Workload::default()
        };
        let mut database =
            Database::start(Engine::of(store).unwrap(), &workload, || Ok(())).unwrap();
        let mut memory = MemoryStore::new(workload.value_size);
        let header = Header::default();
        let keys = [1, 2, 3];
        let read = Effect::Send {
            to: NodeId(0),
            header: &header,
            body: &[],
            values_of: &keys,
        };
        let put = |key, value: &'static [u8; 6]| Effect::Put { key, value };
        let steps = [
            vec![read],
            vec![put(1, b"first "), put(2, b"\r\n\0\xff$*"), read],
            vec![read, Effect::Wipe, put(2, b"second"), read],
            vec![put(3, b"third "), Effect::Wipe, Effect::Wipe],
            vec![read, read],
        ];
        for step in steps {
            let mut effects = Effects::default();
            let mut got = Vec::new();
            let mut wanted = Vec::new();
            step.iter().for_each(|effect| effects.push(*effect));
            database.execute(&effects).unwrap();
            for effect in step {
                match effect {
                    Effect::Put { key, value } => memory.put(key, value),
                    Effect::Wipe => memory.wipe(),
                    _ => keys.into_iter().for_each(|key| {
                        database.append_value(key, &mut got);
                        memory.append_value(key, &mut wanted);
                    }),
                }
            }
            assert_eq!(got, wanted);
        }
        database.round_trips
    }
}
