//! State transfer. The receiver pulls numbered chunks, a few at a time, so the source is never
//! asked for more than it can serve. Both must be in the same view.

use std::collections::BTreeMap;

use zerocopy::network_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::versions::{KeyVersions, Version};
use crate::wire::{CHUNK, Header, MAX_BODY, PULL};
use crate::{Cluster, Effects, Key, Message, Nanos, NodeId, Sizes};

const WINDOW: usize = 8;
const PULLS_PER_TIMEOUT: Nanos = 4;

/// How long it waits before it asks again.
pub(crate) fn retry_interval(cluster: &Cluster) -> Nanos {
    cluster.timeout / PULLS_PER_TIMEOUT
}

/// A chunk's body is its items, and then their values.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(crate) struct Item {
    key: U32,
    version: U64,
}

impl Item {
    pub fn new(key: Key, version: Version) -> Self {
        Self {
            key: key.into(),
            version: version.into(),
        }
    }
}

/// The part of `all` that `pull` asks for, and the header of its chunk.
pub(crate) fn part<'a, T>(cluster: &Cluster, all: &'a [T], pull: &Header) -> (&'a [T], Header) {
    let mut parts = all.chunks((MAX_BODY / (size_of::<Item>() + cluster.value_size.max)).max(1));
    let total = parts.len() as u32;
    let part = parts.nth(pull.seq.get() as usize).unwrap_or_default();
    (
        part,
        Header {
            op: CHUNK,
            slot: total.into(),
            extra: (part.len() as u16).into(),
            ..*pull
        },
    )
}

/// Answers a pull from the store.
pub(crate) fn give(
    cluster: &Cluster,
    offer: &[Key],
    versions: &KeyVersions,
    pull: Message<'_>,
    out: &mut Effects,
) {
    let (keys, chunk) = part(cluster, offer, pull.header);
    let items: Vec<Item> = keys
        .iter()
        .map(|key| Item::new(*key, versions.get(*key)))
        .collect();
    out.send_all(pull.from, &chunk, &[items.as_bytes()], keys);
}

pub(crate) fn items<'a>(
    sizes: Sizes,
    chunk: Message<'a>,
) -> impl Iterator<Item = (Key, Version, &'a [u8])> {
    let (items, mut values) =
        <[Item]>::ref_from_prefix_with_elems(chunk.body, chunk.header.extra.get().into())
            .unwrap_or_default();
    items.iter().map_while(move |item| {
        Some((
            item.key.get(),
            item.version.get(),
            values.split_off(..sizes.of(item.key.get()))?,
        ))
    })
}

/// The copy from one source.
pub(crate) struct Pull {
    pub source: NodeId,
    view: u32,
    /// Until the first chunk says how many there are, 1.
    total: u32,
    next: u32,
    /// When each unanswered chunk was last asked for.
    asked: BTreeMap<u32, Nanos>,
}

impl Pull {
    pub fn new(source: NodeId, view: u32) -> Self {
        Self {
            source,
            view,
            total: 1,
            next: 0,
            asked: BTreeMap::new(),
        }
    }

    pub fn is_done(&self) -> bool {
        self.next >= self.total && self.asked.is_empty()
    }

    /// Fills the window, and asks again for what has been unanswered for `retry_interval`.
    pub fn ask(&mut self, now: Nanos, retry_interval: Nanos, out: &mut Effects) {
        let mut send = |chunk: u32| {
            out.send(
                self.source,
                &Header {
                    seq: chunk.into(),
                    term: self.view.into(),
                    ..Header::new(PULL)
                },
                &[],
            );
        };
        for (chunk, at) in self
            .asked
            .iter_mut()
            .filter(|(_, at)| now >= **at + retry_interval)
        {
            send(*chunk);
            *at = now;
        }
        while self.asked.len() < WINDOW && self.next < self.total {
            send(self.next);
            self.asked.insert(self.next, now);
            self.next += 1;
        }
    }

    /// Whether the chunk is one that was missing.
    pub fn accept(&mut self, chunk: &Header) -> bool {
        let missing = chunk.term == self.view && self.asked.remove(&chunk.seq.get()).is_some();
        if missing {
            self.total = chunk.slot.get();
        }
        missing
    }
}
