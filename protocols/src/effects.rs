//! What a machine wants done.

use std::ops::Range;

use netlr_control::Request;

use crate::wire::Header;
use crate::{Key, NodeId, SwitchId};

/// Effects take place in order: a packet leaves only when every earlier store call has completed.
/// So a machine never waits for its store, and a driver is free to pipeline the calls.
#[derive(Default)]
pub struct Effects {
    /// The hops of the message that is being handled.
    pub hops: u8,
    list: Vec<Kept>,
    bytes: Vec<u8>,
    keys: Vec<Key>,
}

#[derive(Clone, Copy)]
pub enum Effect<'a> {
    /// The stored values of `values_of` follow the body.
    Send {
        to: NodeId,
        header: &'a Header,
        body: &'a [u8],
        values_of: &'a [Key],
    },
    Put {
        key: Key,
        value: &'a [u8],
    },
    /// Gives every key its initial value again.
    Wipe,
    Control(SwitchId, &'a Request),
}

enum Kept {
    Send {
        to: NodeId,
        header: Header,
        body: Range<usize>,
        values_of: Range<usize>,
    },
    Put {
        key: Key,
        value: Range<usize>,
    },
    Wipe,
    Control(SwitchId, Box<Request>),
}

#[inline]
fn keep<T: Copy>(arena: &mut Vec<T>, parts: &[&[T]]) -> Range<usize> {
    let start = arena.len();
    parts
        .iter()
        .filter(|part| !part.is_empty())
        .for_each(|part| arena.extend_from_slice(part));
    start..arena.len()
}

impl Effects {
    #[inline]
    pub(crate) fn send_all(
        &mut self,
        to: NodeId,
        header: &Header,
        body: &[&[u8]],
        values_of: &[Key],
    ) {
        let header = Header {
            hops: self.hops.saturating_add(1),
            ..*header
        };
        let body = keep(&mut self.bytes, body);
        let values_of = keep(&mut self.keys, &[values_of]);
        self.list.push(Kept::Send {
            to,
            header,
            body,
            values_of,
        });
    }

    #[inline]
    pub(crate) fn send(&mut self, to: NodeId, header: &Header, body: &[u8]) {
        self.send_all(to, header, &[body], &[]);
    }

    /// Sends `header`, and the stored value of its key.
    #[inline]
    pub(crate) fn send_stored(&mut self, to: NodeId, header: &Header) {
        self.send_all(to, header, &[], &[header.key.get()]);
    }

    pub(crate) fn put(&mut self, key: Key, value: &[u8]) {
        let value = keep(&mut self.bytes, &[value]);
        self.list.push(Kept::Put { key, value });
    }

    /// To the switch that runs the protocol's program.
    pub(crate) fn control(&mut self, request: Request) {
        self.control_at(0, request);
    }

    pub(crate) fn control_at(&mut self, switch: SwitchId, request: Request) {
        self.list.push(Kept::Control(switch, Box::new(request)));
    }

    pub fn push(&mut self, effect: Effect<'_>) {
        match effect {
            Effect::Send {
                to,
                header,
                body,
                values_of,
            } => {
                let body = keep(&mut self.bytes, &[body]);
                let values_of = keep(&mut self.keys, &[values_of]);
                self.list.push(Kept::Send {
                    to,
                    header: *header,
                    body,
                    values_of,
                });
            }
            Effect::Put { key, value } => self.put(key, value),
            Effect::Wipe => self.list.push(Kept::Wipe),
            Effect::Control(switch, request) => self.control_at(switch, request.clone()),
        }
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Effect<'_>> {
        self.list.iter().map(|kept| match kept {
            Kept::Send {
                to,
                header,
                body,
                values_of,
            } => Effect::Send {
                to: *to,
                header,
                body: &self.bytes[body.clone()],
                values_of: &self.keys[values_of.clone()],
            },
            Kept::Put { key, value } => Effect::Put {
                key: *key,
                value: &self.bytes[value.clone()],
            },
            Kept::Wipe => Effect::Wipe,
            Kept::Control(switch, request) => Effect::Control(*switch, request),
        })
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    #[inline]
    pub fn clear(&mut self) {
        self.list.clear();
        self.bytes.clear();
        self.keys.clear();
    }

    /// Moves all of `later` here.
    #[inline]
    pub fn append(&mut self, later: &mut Effects) {
        if self.is_empty() {
            std::mem::swap(self, later);
        } else {
            later.iter().for_each(|effect| self.push(effect));
            later.clear();
        }
    }
}
