//! A host's network stack, which turns messages into frames and back.
//!
//! A message that is too long for one packet is split into fragments (NetLR, §5.4.2). The first
//! fragment has the message's own op, so a switch treats it as the whole message. The others have
//! the op `MORE` or `MORE_OF_WRITE`. A protocol that streams sends long messages through
//! [`Streams`] instead.

use std::collections::{BTreeMap, VecDeque};

use netlr_api::wire::{Header, MAX_BODY, MORE, MORE_OF_WRITE, SPLIT, WRITE};
use netlr_api::{Cluster, Message, Nanos, NodeId, Protocol};
use zerocopy::{FromBytes, IntoBytes};

use crate::fragment::FragmentHeader;
use crate::frame::{Endpoint, HEADERS};
use crate::stream::Streams;

/// The most messages that are reassembled at once. Beyond this the oldest is dropped: one of its
/// fragments was lost, or the switch refused its first.
const MAX_INCOMPLETE: usize = 256;

/// A message of which some fragments have arrived.
struct Incomplete {
    /// The sender, and the sender's number for the message.
    id: (NodeId, u32),
    header: Header,
    fragments: BTreeMap<u16, Vec<u8>>,
}

pub(crate) struct Stack {
    endpoint: Endpoint,
    /// Frames from this node and all later ones are ignored. A client ignores all clients, because
    /// two that mistook each other for servers could answer each other for ever. `None` at other
    /// hosts.
    first_ignored: Option<NodeId>,
    frame: Vec<u8>,
    streams: Option<Box<Streams>>,
    incomplete: VecDeque<Incomplete>,
    /// The last message that was reassembled.
    reassembled: (Header, Vec<u8>),
    received: u64,
    sent: u64,
    /// The number of frames that were malformed, meant for another host, or from an ignored node.
    foreign: u64,
    /// The number of messages that were dropped from `incomplete`.
    given_up: u64,
}

impl Stack {
    pub fn new(cluster: &Cluster, node: NodeId, protocol: &Protocol) -> Self {
        let first_client = cluster.client(0);
        Self {
            endpoint: Endpoint {
                checks_destination: protocol.switch.rewrites_destination,
                ..Endpoint::new(cluster, node)
            },
            first_ignored: (node >= first_client).then_some(first_client),
            frame: Vec::new(),
            streams: protocol
                .transport
                .streams
                .map(|window_of| Box::new(Streams::new(cluster.timeout, window_of))),
            incomplete: VecDeque::new(),
            reassembled: Default::default(),
            received: 0,
            sent: 0,
            foreign: 0,
            given_up: 0,
        }
    }

    /// Drops all partly sent and partly received messages, as a restart does.
    pub fn reset(&mut self) {
        self.incomplete.clear();
        if let Some(streams) = &mut self.streams {
            streams.reset();
        }
    }

    #[inline]
    pub fn advance(&mut self, now: Nanos) {
        if let Some(streams) = &mut self.streams {
            streams.advance(now);
        }
    }

    #[inline]
    pub fn next_wake(&self) -> Option<Nanos> {
        self.streams.as_ref()?.next_sweep()
    }

    /// Passes to `out` the frames that the streams have queued.
    #[inline]
    pub fn flush(&mut self, mut out: impl FnMut(&[u8])) {
        let Some(streams) = &mut self.streams else {
            return;
        };
        for (to, mut frame) in streams.outbox.drain() {
            if self.endpoint.address(to, &mut frame) {
                out(&frame);
            }
        }
    }

    /// Builds a message, whose body `fill` appends, and passes each of its frames to `out`.
    #[inline]
    pub fn send(
        &mut self,
        to: NodeId,
        header: &Header,
        fill: impl FnOnce(&mut Vec<u8>),
        mut out: impl FnMut(&[u8]),
    ) {
        self.start_frame(header);
        fill(&mut self.frame);
        self.sent += 1;
        if self.frame.len() > HEADERS + size_of::<Header>() + MAX_BODY {
            self.send_split(to, header, &mut out);
        } else if self.endpoint.address(to, &mut self.frame) {
            out(&self.frame);
        }
    }

    #[inline]
    fn start_frame(&mut self, header: &Header) {
        self.frame.resize(HEADERS, 0);
        self.frame.extend_from_slice(header.as_bytes());
    }

    #[cold]
    fn send_split(&mut self, to: NodeId, header: &Header, out: &mut impl FnMut(&[u8])) {
        let body = self.frame.split_off(HEADERS + size_of::<Header>());
        if let Some(streams) = &mut self.streams {
            return streams.send(to, self.sent as u32, header, body);
        }
        let fragments = body.chunks(FragmentHeader::PAYLOAD_BYTES);
        let message = (self.sent as u32).into();
        let count = (fragments.len() as u16).into();
        for (index, bytes) in (0u16..).zip(fragments) {
            let op = match (index, header.op) {
                (0, op) => op,
                (_, WRITE) => MORE_OF_WRITE,
                _ => MORE,
            };
            self.start_frame(&Header {
                op,
                flags: header.flags | SPLIT,
                ..*header
            });
            let fragment = FragmentHeader {
                message,
                index: index.into(),
                count,
            };
            self.frame.extend_from_slice(fragment.as_bytes());
            self.frame.extend_from_slice(bytes);
            if self.endpoint.address(to, &mut self.frame) {
                out(&self.frame);
            }
        }
    }

    /// Returns the message that `frame` carries, or that it completes as the last fragment.
    #[inline]
    pub fn open<'a>(&'a mut self, frame: &'a [u8]) -> Option<Message<'a>> {
        let Some(Message { from, header, body }) = self.parse(frame) else {
            self.foreign += 1;
            return None;
        };
        let is_split = header.flags & SPLIT != 0;
        match &mut self.streams {
            Some(streams) if Streams::handles(header) => {
                self.reassembled = streams.receive(from, header, body)?
            }
            _ if is_split => self.reassembled = self.reassemble(from, header, body)?,
            _ => {}
        }
        self.received += 1;
        let (header, body) = if is_split {
            (&self.reassembled.0, &self.reassembled.1[..])
        } else {
            (header, body)
        };
        Some(Message { from, header, body })
    }

    /// Returns the contents of one frame, or `None` if this host must ignore the frame.
    #[inline]
    fn parse<'a>(&self, frame: &'a [u8]) -> Option<Message<'a>> {
        let (from, payload) = self.endpoint.open(frame)?;
        if self.first_ignored.is_some_and(|first| from >= first) {
            return None;
        }
        let (header, body) = Header::ref_from_prefix(payload).ok()?;
        Some(Message { from, header, body })
    }

    /// Returns the index in `incomplete` of the message `id`, which is added if it is new.
    fn find_or_add_incomplete(&mut self, id: (NodeId, u32), header: &Header) -> usize {
        if let Some(index) = self.incomplete.iter().rposition(|message| message.id == id) {
            return index;
        }
        if self.incomplete.len() >= MAX_INCOMPLETE {
            self.incomplete.pop_front();
            self.given_up += 1;
        }
        self.incomplete.push_back(Incomplete {
            id,
            header: *header,
            fragments: BTreeMap::new(),
        });
        self.incomplete.len() - 1
    }

    /// Stores a fragment, and returns the message if all its fragments have now arrived.
    #[cold]
    fn reassemble(
        &mut self,
        from: NodeId,
        header: &Header,
        body: &[u8],
    ) -> Option<(Header, Vec<u8>)> {
        let (fragment, bytes) = FragmentHeader::split(body)?;
        let id = (from, fragment.message.get());
        let at = self.find_or_add_incomplete(id, header);
        let message = &mut self.incomplete[at];
        if fragment.index == 0 {
            message.header = Header {
                flags: header.flags & !SPLIT,
                ..*header
            };
        }
        message
            .fragments
            .insert(fragment.index.get(), bytes.to_vec());
        if message.fragments.len() < fragment.count.get().into() {
            return None;
        }
        let message = self.incomplete.remove(at)?;
        let fragments: Vec<Vec<u8>> = message.fragments.into_values().collect();
        Some((message.header, fragments.concat()))
    }

    pub fn counters(&self) -> Vec<(&'static str, u64)> {
        let mut counters = vec![
            ("messages_received", self.received),
            ("messages_sent", self.sent),
            ("dropped_foreign", self.foreign),
            (
                "dropped_incomplete",
                self.given_up + self.incomplete.len() as u64,
            ),
        ];
        if let Some(streams) = &self.streams {
            counters.extend(streams.counters());
        }
        counters
    }
}
