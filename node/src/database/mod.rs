//! A replica's store in a database server of its own, on a Unix socket in a private folder.

mod mongodb;
mod mysql;
mod redis;
mod server;

use std::collections::VecDeque;
use std::fs;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use netlr_api::driver::{Effect, KeyMap};
use netlr_api::{Effects, Key, Sizes};
use netlr_checker::INITIAL;
use netlr_loadgen::fill_value;
use netlr_plan::{Store, Workload};

use server::{Folder, Server};

/// The values in one command while keys are loaded.
const LOAD_BYTES: usize = 1 << 18;
const SETTLED_KEYS: usize = 8192;

enum Call {
    Get(Key),
    Set(Key, Vec<u8>),
}

/// A connection to one kind of server.
trait Driver {
    /// Adds keys that it does not have.
    fn load(&mut self, items: &[(Key, Vec<u8>)]) -> Result<()>;

    /// Gets all keys once more, a part at a time, to finish what loading them has begun.
    fn settle(&mut self, _: &[Key]) -> Result<()> {
        Ok(())
    }

    /// Makes the calls as if in order, and returns what was read, and in how many round trips.
    fn call(&mut self, calls: &[Call]) -> Result<(Vec<Vec<u8>>, u64)>;
}

/// The server and the connection, for a folder and the MiB that the keys may take.
type Start = fn(&Folder, u64) -> Result<(Server, Box<dyn Driver>)>;

pub(crate) struct Engine {
    pub name: &'static str,
    /// As an experiment names it.
    store: &'static str,
    /// The first of these that the host has is used.
    programs: &'static [&'static str],
    packages: &'static str,
    /// What a key takes beside its value, roughly.
    key_bytes: u64,
    start: Start,
}

impl Engine {
    /// None for a store in the replica's own memory.
    pub fn of(store: Store) -> Option<&'static Engine> {
        match store {
            Store::Memory => None,
            Store::Redis => Some(&redis::ENGINE),
            Store::Mysql => Some(&mysql::ENGINE),
            Store::Mongodb => Some(&mongodb::ENGINE),
        }
    }

    fn mebibytes(&self, workload: &Workload) -> u64 {
        // An allocator rounds a value up by as much as a quarter.
        let value_bytes = workload.value_size.min.midpoint(workload.value_size.max) as u64 * 5 / 4;
        (u64::from(workload.keys) * (value_bytes + self.key_bytes)) >> 20
    }

    /// A server holds every key in memory, and a host that swaps or kills processes gives no result at all.
    pub fn check_memory(&self, workload: &Workload, replicas: usize) -> Result<()> {
        let needed = self.mebibytes(workload) * replicas as u64;
        let meminfo = fs::read_to_string("/proc/meminfo").unwrap_or_default();
        let available = meminfo
            .split_once("MemAvailable:")
            .and_then(|(_, rest)| rest.split_whitespace().next()?.parse::<u64>().ok());
        match available
            .map(|kibibytes| kibibytes >> 10)
            .filter(|available| *available < needed)
        {
            Some(available) => bail!(
                "{} would need about {needed} MiB for {replicas} {}, and this host has {available}; lower \
                 `workload.keys`, or use `replica.store: memory`",
                self.name,
                if replicas == 1 { "replica" } else { "replicas" }
            ),
            None => Ok(()),
        }
    }
}

pub(crate) struct Database {
    name: &'static str,
    driver: Box<dyn Driver>,
    /// It must end before its folder goes.
    _server: Server,
    _folder: Folder,
    sizes: Sizes,
    /// Later keys are inserted, and one that is read before that gets its initial value then.
    loaded: Key,
    /// A key is restored when it is first read after a wipe. Restoring all at once would stop the
    /// replica, and that would count as the protocol's time to recover.
    wipes: u32,
    /// For each written key, how many wipes came before its value.
    written: KeyMap<u32>,
    /// What the last batch read, in order.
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
    /// Returns with every key loaded. The server ends with the calling thread, at the latest.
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
        // With its socket gone, nothing else can reach it.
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
        for first in (1..=workload.keys).step_by(SETTLED_KEYS) {
            on_progress()?;
            driver.settle(&Vec::from_iter((first..=workload.keys).take(SETTLED_KEYS)))?;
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
            loaded: workload.keys,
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
        if self
            .written
            .get(key)
            .map_or(key > self.loaded, |wipes| *wipes < self.wipes)
        {
            self.set(calls, key, initial_value(self.sizes, key));
        }
        calls.push(Call::Get(key));
    }

    /// Makes all store calls of `effects` as one batch. The host's flush then finds them done.
    pub fn execute(&mut self, effects: &Effects) -> Result<()> {
        let mut calls = Vec::new();
        for effect in effects.iter() {
            match effect {
                Effect::Send { values_of, .. } => {
                    values_of.iter().for_each(|key| self.get(&mut calls, *key))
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
        assert_eq!(round_trips_of_the_same_as_in_memory(Store::Redis), 5);
    }

    #[test]
    fn mysql_is_a_store() {
        assert_eq!(round_trips_of_the_same_as_in_memory(Store::Mysql), 5);
    }

    #[test]
    #[ignore = "needs TEST_MONGODB, and mongod on the PATH"]
    fn mongodb_is_a_store() {
        round_trips_of_the_same_as_in_memory(Store::Mongodb);
        takes_a_batch_of_the_largest_values(Store::Mongodb);
    }

    /// Together they are more than MongoDB allows in one command, or in one reply.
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

    fn round_trips_of_the_same_as_in_memory(store: Store) -> u64 {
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
