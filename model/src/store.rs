//! The interface of a replica's key-value store, and the store in memory.

use netlr_api::driver::KeyMap;
use netlr_api::{Key, Sizes};
use netlr_checker::INITIAL;
use netlr_loadgen::fill_value;

pub trait Store {
    /// Appends the value of `key` to the buffer `to`.
    fn append_value(&mut self, key: Key, to: &mut Vec<u8>);

    fn put(&mut self, key: Key, value: &[u8]);

    /// Gives every key its initial value again.
    fn wipe(&mut self);
}

/// A store in which only written keys take memory. The initial value of any other key is generated
/// when the key is read.
pub struct MemoryStore {
    written: KeyMap<Vec<u8>>,
    sizes: Sizes,
}

impl MemoryStore {
    pub fn new(sizes: Sizes) -> Self {
        Self {
            written: KeyMap::default(),
            sizes,
        }
    }
}

impl Store for MemoryStore {
    #[inline]
    fn append_value(&mut self, key: Key, to: &mut Vec<u8>) {
        match self.written.get(key) {
            Some(value) => to.extend_from_slice(value),
            None => {
                let start = to.len();
                to.resize(start + self.sizes.of(key), 0);
                fill_value(&mut to[start..], key, INITIAL);
            }
        }
    }

    fn put(&mut self, key: Key, value: &[u8]) {
        value.clone_into(self.written.or_default(key));
    }

    fn wipe(&mut self) {
        self.written = KeyMap::default();
    }
}

/// An empty store, for hosts other than replicas.
impl Store for () {
    fn append_value(&mut self, _: Key, _: &mut Vec<u8>) {}

    fn put(&mut self, _: Key, _: &[u8]) {}

    fn wipe(&mut self) {}
}
