//! The actions that a state machine asks its driver to carry out.

use std::ops::Range;

use netlr_control::Request;

use crate::wire::{self, Header};
use crate::{Key, NodeId, SwitchId};

/// The messages to send, the values to store and the requests to a switch that an event causes.
///
/// Effects take place in order: a message leaves only when every earlier call to the store has
/// completed. So a state machine never waits for its store, and never reads it either. It asks for
/// a stored value to be appended to a message.
#[derive(Default)]
pub struct Effects {
    /// The hops of the message that is being handled. Each message that is sent has one more.
    /// Set it when you go on with a message that you had put aside.
    pub hops: u8,
    list: Vec<Stored>,
    bytes: Vec<u8>,
    keys: Vec<Key>,
}

/// One effect, as a driver reads it.
#[derive(Clone, Copy)]
#[doc(hidden)]
pub enum Effect<'a> {
    /// Sends a message. The stored values of `values_of` follow the body.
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

/// An [`Effect`] whose slices are ranges of shared buffers, so that it needs no allocation.
enum Stored {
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

/// Appends `parts` to `buffer`, and returns where they are.
#[inline]
fn append_parts<T: Copy>(buffer: &mut Vec<T>, parts: &[&[T]]) -> Range<usize> {
    let start = buffer.len();
    for part in parts.iter().filter(|part| !part.is_empty()) {
        buffer.extend_from_slice(part);
    }
    start..buffer.len()
}

impl Effects {
    /// Sends a message.
    #[inline]
    pub fn send(&mut self, to: NodeId, header: &Header, body: &[u8]) {
        self.send_parts(to, header, &[body], &[]);
    }

    /// Sends a message whose body is the stored value of the header's key.
    #[inline]
    pub fn send_stored(&mut self, to: NodeId, header: &Header) {
        self.send_parts(to, header, &[], &[header.key.get()]);
    }

    /// Sends a message whose body is all of `parts`, and then the stored values of `values_of`.
    #[inline]
    pub fn send_parts(&mut self, to: NodeId, header: &Header, parts: &[&[u8]], values_of: &[Key]) {
        let header = Header {
            hops: self.hops.saturating_add(1),
            ..*header
        };
        let body = append_parts(&mut self.bytes, parts);
        let values_of = append_parts(&mut self.keys, &[values_of]);
        self.list.push(Stored::Send {
            to,
            header,
            body,
            values_of,
        });
    }

    /// Answers a client's read with the stored value of its key.
    #[inline]
    pub fn answer_read(&mut self, request: &Header) {
        self.send_stored(request.requester(), &request.with_op(wire::READ_REPLY));
    }

    /// Tells a client that its write has taken effect.
    #[inline]
    pub fn answer_write(&mut self, request: &Header) {
        self.send(
            request.requester(),
            &request.with_op(wire::WRITE_REPLY),
            &[],
        );
    }

    /// Tells a client that its write has not taken effect, and never will.
    pub fn refuse(&mut self, request: &Header) {
        self.send(request.requester(), &request.with_op(wire::REFUSED), &[]);
    }

    /// Stores a value. Only a replica has a store.
    #[inline]
    pub fn put(&mut self, key: Key, value: &[u8]) {
        let value = append_parts(&mut self.bytes, &[value]);
        self.list.push(Stored::Put { key, value });
    }

    /// Gives every key of the store its initial value again.
    pub fn wipe(&mut self) {
        self.list.push(Stored::Wipe);
    }

    /// Sends a request to switch 0, which runs the protocol's program. Only the controller may.
    pub fn control(&mut self, request: Request) {
        self.control_at(0, request);
    }

    /// Sends a request to any switch. Only the controller may.
    pub fn control_at(&mut self, switch: SwitchId, request: Request) {
        self.list.push(Stored::Control(switch, Box::new(request)));
    }
}

/// The methods for a driver, which carries the effects out.
#[doc(hidden)]
impl Effects {
    pub fn push(&mut self, effect: Effect<'_>) {
        match effect {
            Effect::Send {
                to,
                header,
                body,
                values_of,
            } => {
                let body = append_parts(&mut self.bytes, &[body]);
                let values_of = append_parts(&mut self.keys, &[values_of]);
                self.list.push(Stored::Send {
                    to,
                    header: *header,
                    body,
                    values_of,
                });
            }
            Effect::Put { key, value } => self.put(key, value),
            Effect::Wipe => self.wipe(),
            Effect::Control(switch, request) => self.control_at(switch, request.clone()),
        }
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Effect<'_>> {
        self.list.iter().map(|stored| match stored {
            Stored::Send {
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
            Stored::Put { key, value } => Effect::Put {
                key: *key,
                value: &self.bytes[value.clone()],
            },
            Stored::Wipe => Effect::Wipe,
            Stored::Control(switch, request) => Effect::Control(*switch, request),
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

    /// Moves all effects of `later` to the end of these.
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
