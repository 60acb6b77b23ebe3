//! Messages to frames and back. A message too long for one packet is split (NetLR, §5.4.2): the
//! first packet has its header, so a switch takes it for the whole, and the others say only "more".
//! A protocol that streams has [`Streams`] for such messages instead.

use std::collections::{BTreeMap, VecDeque};

use netlr_api::wire::{Header, MAX_BODY, MORE, MORE_OF_WRITE, SPLIT, WRITE};
use netlr_api::{Cluster, Message, Nanos, NodeId, Protocol};
use zerocopy::network_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::frame::{Endpoint, HEADERS};
use crate::stream::Streams;

/// Older ones are given up: a packet of theirs was lost, or the switch refused their first.
const MAX_INCOMPLETE: usize = 256;

/// Starts the body of each packet of a split message.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(crate) struct Part {
    pub message: U32,
    pub index: U16,
    pub count: U16,
}

impl Part {
    /// The bytes of the message in each.
    pub const BYTES: usize = MAX_BODY - size_of::<Part>();

    pub fn split(body: &[u8]) -> Option<(&Part, &[u8])> {
        Part::ref_from_prefix(body)
            .ok()
            .filter(|(part, _)| part.index < part.count)
    }
}

struct Incomplete {
    id: (NodeId, u32),
    header: Header,
    parts: BTreeMap<u16, Vec<u8>>,
}

pub(crate) struct Stack {
    endpoint: Endpoint,
    /// At a client, the first client. Two that took each other for servers could answer each other for ever.
    first_ignored: Option<NodeId>,
    frame: Vec<u8>,
    streams: Option<Box<Streams>>,
    incomplete: VecDeque<Incomplete>,
    /// The last message that was put together.
    whole: (Header, Vec<u8>),
    received: u64,
    sent: u64,
    foreign: u64,
    given_up: u64,
}

impl Stack {
    pub fn new(cluster: &Cluster, node: NodeId, protocol: &Protocol) -> Self {
        Self {
            endpoint: Endpoint {
                checks_destination: protocol.switch.rewrites_destination,
                ..Endpoint::new(cluster, node)
            },
            first_ignored: Some(cluster.client(0)).filter(|first| node >= *first),
            frame: Vec::new(),
            streams: protocol
                .transport
                .streams
                .map(|window_of| Box::new(Streams::new(cluster.timeout, window_of))),
            incomplete: VecDeque::new(),
            whole: Default::default(),
            received: 0,
            sent: 0,
            foreign: 0,
            given_up: 0,
        }
    }

    pub fn forget(&mut self) {
        self.incomplete.clear();
        self.streams.iter_mut().for_each(|streams| streams.forget());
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

    /// Sends what the streams have ready.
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

    /// `fill` appends the body.
    #[inline]
    pub fn send(
        &mut self,
        to: NodeId,
        header: &Header,
        fill: impl FnOnce(&mut Vec<u8>),
        mut out: impl FnMut(&[u8]),
    ) {
        self.begin(header);
        fill(&mut self.frame);
        self.sent += 1;
        if self.frame.len() > HEADERS + size_of::<Header>() + MAX_BODY {
            self.send_split(to, header, &mut out);
        } else if self.endpoint.address(to, &mut self.frame) {
            out(&self.frame);
        }
    }

    #[inline]
    fn begin(&mut self, header: &Header) {
        self.frame.resize(HEADERS, 0);
        self.frame.extend_from_slice(header.as_bytes());
    }

    #[cold]
    fn send_split(&mut self, to: NodeId, header: &Header, out: &mut impl FnMut(&[u8])) {
        let body = self.frame.split_off(HEADERS + size_of::<Header>());
        if let Some(streams) = &mut self.streams {
            return streams.send(to, self.sent as u32, header, body);
        }
        let parts = body.chunks(Part::BYTES);
        let message = (self.sent as u32).into();
        let count = (parts.len() as u16).into();
        for (index, bytes) in (0u16..).zip(parts) {
            let op = match (index, header.op) {
                (0, op) => op,
                (_, WRITE) => MORE_OF_WRITE,
                _ => MORE,
            };
            self.begin(&Header {
                op,
                flags: header.flags | SPLIT,
                ..*header
            });
            self.frame.extend_from_slice(
                Part {
                    message,
                    index: index.into(),
                    count,
                }
                .as_bytes(),
            );
            self.frame.extend_from_slice(bytes);
            if self.endpoint.address(to, &mut self.frame) {
                out(&self.frame);
            }
        }
    }

    /// The message that this frame is, or completes.
    #[inline]
    pub fn open<'a>(&'a mut self, frame: &'a [u8]) -> Option<Message<'a>> {
        let opened = self
            .endpoint
            .open(frame)
            .filter(|(from, _)| self.first_ignored.is_none_or(|first| *from < first))
            .and_then(|(from, payload)| Some((from, Header::ref_from_prefix(payload).ok()?)));
        let Some((from, (header, body))) = opened else {
            self.foreign += 1;
            return None;
        };
        let is_split = header.flags & SPLIT != 0;
        match &mut self.streams {
            Some(streams) if Streams::takes(header) => {
                self.whole = streams.receive(from, header, body)?
            }
            _ if is_split => self.collect(from, header, body)?,
            _ => {}
        }
        self.received += 1;
        let (header, body) = if is_split {
            (&self.whole.0, &self.whole.1[..])
        } else {
            (header, body)
        };
        Some(Message { from, header, body })
    }

    #[cold]
    fn collect(&mut self, from: NodeId, header: &Header, body: &[u8]) -> Option<()> {
        let (part, bytes) = Part::split(body)?;
        let id = (from, part.message.get());
        let at = self
            .incomplete
            .iter()
            .rposition(|message| message.id == id)
            .unwrap_or_else(|| {
                if self.incomplete.len() >= MAX_INCOMPLETE {
                    self.incomplete.pop_front();
                    self.given_up += 1;
                }
                self.incomplete.push_back(Incomplete {
                    id,
                    header: *header,
                    parts: BTreeMap::new(),
                });
                self.incomplete.len() - 1
            });
        let message = &mut self.incomplete[at];
        if part.index == 0 {
            message.header = Header {
                flags: header.flags & !SPLIT,
                ..*header
            };
        }
        message.parts.insert(part.index.get(), bytes.to_vec());
        if message.parts.len() < part.count.get().into() {
            return None;
        }
        let message = self.incomplete.remove(at)?;
        self.whole = (
            message.header,
            message.parts.into_values().collect::<Vec<_>>().concat(),
        );
        Some(())
    }

    pub fn counters(&self) -> Vec<(&'static str, u64)> {
        let own = [
            ("messages_received", self.received),
            ("messages_sent", self.sent),
            ("dropped_foreign", self.foreign),
            (
                "dropped_incomplete",
                self.given_up + self.incomplete.len() as u64,
            ),
        ];
        own.into_iter()
            .chain(self.streams.iter().flat_map(|streams| streams.counters()))
            .collect()
    }
}
