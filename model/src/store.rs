//! The in-memory store.

use netlr_checker::INITIAL;
use netlr_loadgen::fill_value;
use netlr_protocols::{Key, KeyMap};

/// Only written keys take memory. Any other has its initial value, made when it is read.
#[derive(Default)]
pub(crate) struct MemoryStore {
    written: KeyMap<Vec<u8>>,
    initial: Vec<u8>,
}

impl MemoryStore {
    pub fn new(value_size: usize) -> Self {
        Self { written: KeyMap::default(), initial: vec![0; value_size] }
    }

    pub fn get(&mut self, key: Key) -> &[u8] {
        self.written.get(key).unwrap_or_else(|| {
            fill_value(&mut self.initial, key, INITIAL);
            &self.initial
        })
    }

    pub fn put(&mut self, key: Key, value: &[u8]) {
        value.clone_into(self.written.or_default(key));
    }
}
