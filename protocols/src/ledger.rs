//! The version of each key that a replica has written.

use crate::{Effects, Key, KeyMap};

/// A protocol decides what a version is. A higher one is newer, and an initial value's is 0.
pub(crate) type Version = u64;

/// For protocols whose writes the switch numbers, anew in each epoch.
pub(crate) fn version(epoch: u32, seq: u32) -> Version {
    Version::from(epoch) << 32 | Version::from(seq)
}

pub(crate) fn epoch_of(version: Version) -> u32 {
    (version >> 32) as u32
}

#[derive(Default)]
pub(crate) struct Ledger(KeyMap<Version>);

impl Ledger {
    #[inline]
    pub fn get(&self, key: Key) -> Version {
        self.0.get(key).copied().unwrap_or_default()
    }

    /// Stores the value if it is newer, and returns the version that the key had.
    pub fn merge(&mut self, key: Key, version: Version, value: &[u8], out: &mut Effects) -> Version {
        let known = self.0.or_default(key);
        if version > *known {
            out.put(key, value);
        }
        std::mem::replace(known, version.max(*known))
    }

    /// Changes the version, and leaves the value.
    pub fn set(&mut self, key: Key, version: Version) {
        *self.0.or_default(key) = version;
    }

    pub fn iter(&self) -> impl Iterator<Item = (Key, Version)> {
        self.0.iter().map(|(key, version)| (key, *version))
    }
}
