//! A hash map from keys that grows without long pauses.

use rustc_hash::FxHashMap;

use crate::Key;

const SHARDS: usize = 256;

/// A hash map in many shards. One large map would stop a replica for milliseconds whenever it grew,
/// and the pause would be reported as the protocol's tail latency.
#[doc(hidden)]
pub struct KeyMap<V>(Box<[FxHashMap<Key, V>]>);

impl<V> Default for KeyMap<V> {
    fn default() -> Self {
        Self((0..SHARDS).map(|_| FxHashMap::default()).collect())
    }
}

impl<V> KeyMap<V> {
    pub fn iter(&self) -> impl Iterator<Item = (Key, &V)> {
        self.0.iter().flatten().map(|(key, value)| (*key, value))
    }

    #[inline]
    pub fn get(&self, key: Key) -> Option<&V> {
        self.0[key as usize % SHARDS].get(&key)
    }

    pub fn or_default(&mut self, key: Key) -> &mut V
    where
        V: Default,
    {
        self.0[key as usize % SHARDS].entry(key).or_default()
    }
}
