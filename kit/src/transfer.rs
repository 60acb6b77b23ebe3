//! The messages of state transfer, for a protocol that copies keys at times of its own choosing.
//!
//! A replica that implements [`StateTransfer`](crate::StateTransfer) needs none of this.
//!
//! The receiver pulls numbered chunks, a few at a time, so the source is never asked for more than
//! it can serve. The source must offer the same keys for the whole of one transfer.

use std::collections::BTreeMap;

use netlr_api::wire::{self, Header};
use netlr_api::{Cluster, Effects, Key, Message, Nanos, NodeId, header_fields};
use zerocopy::network_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::{KeyVersions, Version};

/// The most chunks that may be requested and not yet answered.
const WINDOW: usize = 8;
const PULLS_PER_TIMEOUT: Nanos = 4;

header_fields! {
    /// A request for one chunk.
    pub struct Pull(op = wire::PULL) {
        /// The id of the transfer, such as the number of a view.
        transfer: u32 = term,
        /// The chunk's number, from 0.
        chunk: u32 = seq,
    }
}

header_fields! {
    /// The answer to a [`Pull`]. Its body is the [`Item`]s, and then their values.
    struct Chunk(op = wire::CHUNK) {
        transfer: u32 = term,
        chunk: u32 = seq,
        total_chunks: u32 = slot,
        items: u16 = extra,
    }
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Item {
    key: U32,
    version: U64,
}

/// A key that another node has sent.
#[derive(Clone, Copy)]
pub struct CopiedKey<'a> {
    /// The key.
    pub key: Key,
    /// The key's version at the source.
    pub version: Version,
    /// The key's value at the source.
    pub value: &'a [u8],
}

/// How long a node waits for an answer before it asks again.
pub fn retry_interval(cluster: &Cluster) -> Nanos {
    cluster.timeout / PULLS_PER_TIMEOUT
}

/// The part of `offer` that a pull asks for, and the header of its chunk.
fn chunk_of<'a, T>(cluster: &Cluster, offer: &'a [T], pull: &Header) -> (&'a [T], Header) {
    let Pull { transfer, chunk } = Pull::read(pull);
    let items_per_chunk = wire::MAX_BODY / (size_of::<Item>() + cluster.value_size.max);
    let mut parts = offer.chunks(items_per_chunk.max(1));
    let total_chunks = parts.len() as u32;
    let part = parts.nth(chunk as usize).unwrap_or_default();
    let items = part.len() as u16;
    let answer = Chunk {
        transfer,
        chunk,
        total_chunks,
        items,
    };
    (part, answer.header())
}

/// Answers a pull with the stored values of the keys in `offer`.
pub fn answer_from_store(
    cluster: &Cluster,
    offer: &[Key],
    versions: &KeyVersions,
    pull: Message<'_>,
    out: &mut Effects,
) {
    let (keys, header) = chunk_of(cluster, offer, pull.header);
    let item = |key: &Key| Item {
        key: (*key).into(),
        version: versions.get(*key).into(),
    };
    let items: Vec<Item> = keys.iter().map(item).collect();
    out.send_parts(pull.from, &header, &[items.as_bytes()], keys);
}

/// Answers a pull from memory, for a node that has no store.
pub fn answer_from_memory(
    cluster: &Cluster,
    offer: &[(Key, Version, Box<[u8]>)],
    pull: Message<'_>,
    out: &mut Effects,
) {
    let (part, header) = chunk_of(cluster, offer, pull.header);
    let mut body = Vec::new();
    for &(key, version, _) in part {
        let item = Item {
            key: key.into(),
            version: version.into(),
        };
        body.extend_from_slice(item.as_bytes());
    }
    for (_, _, value) in part {
        body.extend_from_slice(value);
    }
    out.send(pull.from, &header, &body);
}

/// The keys in a chunk.
pub fn keys_in<'a>(
    cluster: &Cluster,
    chunk: Message<'a>,
) -> impl Iterator<Item = CopiedKey<'a>> + use<'a> {
    let sizes = cluster.value_size;
    let count = Chunk::read(chunk.header).items.into();
    let (items, mut values) =
        <[Item]>::ref_from_prefix_with_elems(chunk.body, count).unwrap_or_default();
    items.iter().map_while(move |item| {
        let key = item.key.get();
        let value = values.split_off(..sizes.of(key))?;
        Some(CopiedKey {
            key,
            version: item.version.get(),
            value,
        })
    })
}

/// The receiver's side of one transfer from one source.
pub struct Download {
    /// The node that is asked.
    pub source: NodeId,
    transfer: u32,
    /// The number of chunks. It is 1 until the first chunk says how many there are.
    total_chunks: u32,
    next_chunk: u32,
    /// When each unanswered chunk was last asked for.
    asked: BTreeMap<u32, Nanos>,
}

impl Download {
    /// A transfer with this id, of which nothing has been asked for yet.
    pub fn new(source: NodeId, transfer: u32) -> Self {
        Self {
            source,
            transfer,
            total_chunks: 1,
            next_chunk: 0,
            asked: BTreeMap::new(),
        }
    }

    /// Whether every chunk has arrived.
    pub fn is_done(&self) -> bool {
        self.next_chunk >= self.total_chunks && self.asked.is_empty()
    }

    /// Asks for more chunks, and again for those that are overdue. Call it after each chunk, and
    /// from a timer.
    pub fn ask(&mut self, now: Nanos, cluster: &Cluster, out: &mut Effects) {
        let mut send = |chunk: u32| {
            let pull = Pull {
                transfer: self.transfer,
                chunk,
            };
            out.send(self.source, &pull.header(), &[]);
        };
        for (chunk, asked_at) in &mut self.asked {
            if now >= *asked_at + retry_interval(cluster) {
                send(*chunk);
                *asked_at = now;
            }
        }
        while self.asked.len() < WINDOW && self.next_chunk < self.total_chunks {
            send(self.next_chunk);
            self.asked.insert(self.next_chunk, now);
            self.next_chunk += 1;
        }
    }

    /// Notes a chunk. Returns whether it is one that this transfer was waiting for.
    pub fn accept(&mut self, message: Message<'_>) -> bool {
        let chunk = Chunk::read(message.header);
        let is_awaited = message.from == self.source
            && chunk.transfer == self.transfer
            && self.asked.remove(&chunk.chunk).is_some();
        if is_awaited {
            self.total_chunks = chunk.total_chunks;
        }
        is_awaited
    }
}
