//! The version of each key that a replica has written.

use netlr_api::driver::KeyMap;
use netlr_api::wire::Header;
use netlr_api::{Effects, Key};

/// Orders the values of a key. A higher version is newer, and a key's initial value has version 0.
pub type Version = u64;

/// The version of the write numbered `number` in a view or an epoch. It is higher than every
/// version of an earlier one.
pub fn version(epoch: u32, number: u32) -> Version {
    Version::from(epoch) << 32 | Version::from(number)
}

/// The view or epoch that [`version`] was given.
pub fn epoch_of(version: Version) -> u32 {
    (version >> 32) as u32
}

/// The version of each key in a replica's store. State transfer copies a key with its version.
#[derive(Default)]
pub struct KeyVersions(KeyMap<Version>);

impl KeyVersions {
    /// The key's version, which is 0 if it was never written.
    #[inline]
    pub fn get(&self, key: Key) -> Version {
        self.0.get(key).copied().unwrap_or_default()
    }

    /// Stores the value if its version is newer. Returns the version that the key had before.
    #[inline]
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
        let previous = *known;
        *known = version.max(previous);
        previous
    }

    /// Stores a client's write, as [`merge`](Self::merge) does, and sends the client `reply`. The
    /// reply to a swap has the value that the write replaced.
    pub fn merge_and_answer(
        &mut self,
        reply: &Header,
        version: Version,
        value: &[u8],
        out: &mut Effects,
    ) {
        let key = reply.key.get();
        // A state transfer may have taken the store past this write. The value that a swap replaced
        // is then gone, and the swap goes unanswered.
        if reply.swaps() && self.get(key) < version {
            out.send_stored(reply.requester(), reply);
        }
        self.merge(key, version, value, out);
        if !reply.swaps() {
            out.send(reply.requester(), reply, &[]);
        }
    }

    /// Changes the key's version, and leaves its value.
    pub fn set(&mut self, key: Key, version: Version) {
        *self.0.or_default(key) = version;
    }

    /// Each key that has been written, with its version.
    pub fn iter(&self) -> impl Iterator<Item = (Key, Version)> {
        self.0.iter().map(|(key, version)| (key, *version))
    }

    /// Each key that has been written.
    pub fn keys(&self) -> Vec<Key> {
        self.iter().map(|(key, _)| key).collect()
    }
}
