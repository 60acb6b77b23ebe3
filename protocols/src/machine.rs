//! The one interface between a protocol and whatever drives it.

use std::collections::BTreeMap;
use std::ops::Range;

use netlr_control::{Entry, Request};
use zerocopy::IntoBytes;

use crate::NodeId;
use crate::wire::Header;

/// Time since the start of a trial, or a length of time.
pub type Nanos = u64;

/// Never 0.
pub type Key = u32;

pub type Counters = BTreeMap<String, u64>;

pub enum Event<'a> {
    /// Comes first, before any packet flows.
    Start,
    Packet {
        from: NodeId,
        payload: &'a [u8],
    },
    /// The time that [`Machine::next_tick`] gave has come.
    Tick,
    /// The switch's answer to a read.
    Answer(&'a Entry),
}

/// A replica, a controller or a load generator.
pub trait Machine: Send {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects);

    fn next_tick(&self) -> Option<Nanos> {
        None
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        Vec::new()
    }
}

impl Machine for Box<dyn Machine> {
    fn handle(&mut self, now: Nanos, event: Event<'_>, out: &mut Effects) {
        (**self).handle(now, event, out);
    }

    fn next_tick(&self) -> Option<Nanos> {
        (**self).next_tick()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        (**self).counters()
    }
}

/// What a machine wants done.
///
/// Effects take place in order: a packet leaves only when every earlier store call has completed.
/// So a machine never waits for its store, and a driver is free to pipeline the calls.
#[derive(Default)]
pub struct Effects {
    bytes: Vec<u8>,
    list: Vec<Effect<Range<usize>>>,
}

pub enum Effect<Bytes> {
    /// With `value_of`, that key's stored value follows the payload.
    Send {
        to: NodeId,
        payload: Bytes,
        value_of: Option<Key>,
    },
    Put {
        key: Key,
        value: Bytes,
    },
    Control(Box<Request>),
}

impl Effects {
    fn keep(&mut self, parts: &[&[u8]]) -> Range<usize> {
        let start = self.bytes.len();
        parts.iter().for_each(|part| self.bytes.extend_from_slice(part));
        start..self.bytes.len()
    }

    pub(crate) fn send(&mut self, to: NodeId, header: &Header, body: &[u8]) {
        let payload = self.keep(&[header.as_bytes(), body]);
        self.list.push(Effect::Send { to, payload, value_of: None });
    }

    /// Sends `header`, and the stored value of its key.
    pub(crate) fn send_stored(&mut self, to: NodeId, header: &Header) {
        let payload = self.keep(&[header.as_bytes()]);
        self.list.push(Effect::Send { to, payload, value_of: Some(header.key.get()) });
    }

    pub(crate) fn put(&mut self, key: Key, value: &[u8]) {
        let value = self.keep(&[value]);
        self.list.push(Effect::Put { key, value });
    }

    pub(crate) fn control(&mut self, request: Request) {
        self.list.push(Effect::Control(Box::new(request)));
    }

    #[inline]
    pub fn drain(&mut self, mut apply: impl FnMut(Effect<&[u8]>)) {
        for effect in self.list.drain(..) {
            apply(match effect {
                Effect::Send { to, payload, value_of } => {
                    Effect::Send { to, payload: &self.bytes[payload], value_of }
                }
                Effect::Put { key, value } => Effect::Put { key, value: &self.bytes[value] },
                Effect::Control(request) => Effect::Control(request),
            });
        }
        self.bytes.clear();
    }
}
