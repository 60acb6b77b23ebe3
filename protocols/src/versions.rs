//! The version of each key that a replica has written.

use crate::wire::Header;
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
pub(crate) struct KeyVersions(KeyMap<Version>);

impl KeyVersions {
    #[inline]
    pub fn get(&self, key: Key) -> Version {
        self.0.get(key).copied().unwrap_or_default()
    }

    /// Stores the value if it is newer, and returns the version that the key had.
    pub fn merge(
        &mut self,
        key: Key,
        version: Version,
        value: &[u8],
        out: &mut Effects,
    ) -> Version {
        let known = self.0.or_default(key);
        if version > *known {
            out.put(key, value);
        }
        std::mem::replace(known, version.max(*known))
    }

    /// Stores the write that `reply` is for, and if it `answers`, sends that.
    pub fn apply(
        &mut self,
        reply: &Header,
        version: Version,
        value: &[u8],
        answers: bool,
        out: &mut Effects,
    ) {
        let key = reply.key.get();
        // A copy may have taken the store past this write. Then the value that it replaced is gone.
        if answers && reply.swaps() && self.get(key) < version {
            out.send_stored(reply.requester(), reply);
        }
        self.merge(key, version, value, out);
        if answers && !reply.swaps() {
            out.send(reply.requester(), reply, &[]);
        }
    }

    /// Changes the version, and leaves the value.
    pub fn set(&mut self, key: Key, version: Version) {
        *self.0.or_default(key) = version;
    }

    pub fn iter(&self) -> impl Iterator<Item = (Key, Version)> {
        self.0.iter().map(|(key, version)| (key, *version))
    }
}
