//! A replica: the states of its keys, and the requests that wait for one to be valid.

use netlr_api::wire::{self, Header};
use netlr_api::{Effects, Key, Message, Nanos, NodeId};
use netlr_kit::{
    CopiedKey, DuplicateFilter, KeyVersions, Replica, ReplicaContext, StateTransfer, Version,
};
use rustc_hash::FxHashMap;

use super::messages::{Ack, Echo, Inv, Probe, Val};
use super::writes::{ClientWrite, Writes, replicas_in};

const PROBES_PER_TIMEOUT: Nanos = 10;

/// The bit of a key's version that says that the key is valid. The other bits are its timestamp.
const VALID: Version = 1;

/// Returns the timestamp of a write that follows `last`. The high 32 bits are a count. Below them,
/// the view that admitted the coordinator and the coordinator's index break ties.
fn next_timestamp(last: Version, context: &ReplicaContext) -> Version {
    let coordinator = context.view.admitted_in(context.index) << 5 | u32::from(context.index);
    let count = (last >> 32) + 1;
    count << 32 | Version::from(coordinator << 1)
}

fn split_timestamp(body: &[u8]) -> Option<(Version, &[u8])> {
    body.split_first_chunk()
        .map(|(timestamp, rest)| (Version::from_be_bytes(*timestamp), rest))
}

/// The write that made a key invalid.
#[derive(Clone, Copy, Default)]
struct Origin {
    /// The write's coordinator.
    replica: u16,
    /// The view that admitted the coordinator.
    admitted_in: u32,
    /// The write's number at the coordinator.
    write: u32,
}

/// A key that is invalid, and the requests that wait for it.
#[derive(Default)]
struct InvalidKey {
    origin: Origin,
    reads: Vec<Header>,
    writes: Vec<(Header, Box<[u8]>)>,
}

#[derive(Default)]
struct Counts {
    applied: u64,
    reads_stalled: u64,
    writes_stalled: u64,
    replays: u64,
    dropped: u64,
}

#[derive(Default)]
pub(super) struct Hermes {
    versions: KeyVersions,
    duplicates: DuplicateFilter,
    invalid: FxHashMap<Key, InvalidKey>,
    /// How many requests wait in `invalid`.
    stalled: usize,
    writes: Writes,
    next_probe: Option<Nanos>,
    counts: Counts,
}

impl Hermes {
    /// Serves a client's request if its key is valid, and otherwise makes it wait.
    fn on_request(
        &mut self,
        context: &ReplicaContext,
        header: &Header,
        value: &[u8],
        out: &mut Effects,
    ) {
        let is_read = header.op == wire::READ;
        match self.invalid.get_mut(&header.key.get()) {
            None if is_read => out.answer_read(header),
            None => {
                let follows = self.versions.get(header.key.get()) & !VALID;
                let request = ClientWrite {
                    header: *header,
                    value: value.into(),
                    follows,
                };
                self.start_write(context, request, out);
            }
            Some(_) if self.stalled >= context.cluster.queue => self.counts.dropped += 1,
            Some(invalid) if is_read => {
                invalid.reads.push(*header);
                self.stalled += 1;
                self.counts.reads_stalled += 1;
            }
            Some(invalid) => {
                invalid.writes.push((*header, value.into()));
                self.stalled += 1;
                self.counts.writes_stalled += 1;
            }
        }
    }

    fn start_write(&mut self, context: &ReplicaContext, request: ClientWrite, out: &mut Effects) {
        let key = request.header.key.get();
        let timestamp = next_timestamp(self.versions.get(key), context);
        self.versions.merge(key, timestamp, &request.value, out);
        self.counts.applied += 1;
        self.coordinate(context, key, timestamp, Some(request), out);
    }

    /// Coordinates the write that made a key invalid again, with its original timestamp.
    fn replay(&mut self, context: &ReplicaContext, key: Key, out: &mut Effects) {
        self.counts.replays += 1;
        self.coordinate(context, key, self.versions.get(key), None, out);
    }

    fn coordinate(
        &mut self,
        context: &ReplicaContext,
        key: Key,
        timestamp: Version,
        request: Option<ClientWrite>,
        out: &mut Effects,
    ) {
        let write = self.writes.begin(context, key, timestamp, request, out);
        let origin = Origin {
            replica: context.index,
            admitted_in: context.view.admitted_in(context.index),
            write,
        };
        self.invalidate(context, key, origin);
        // If there is no other replica, the write is complete already.
        self.on_acks(context, write, 0, out);
    }

    fn invalidate(&mut self, context: &ReplicaContext, key: Key, origin: Origin) {
        let earlier = std::mem::replace(&mut self.invalid.entry(key).or_default().origin, origin);
        self.end_replay(context, earlier);
    }

    fn end_replay(&mut self, context: &ReplicaContext, origin: Origin) {
        if origin.replica == context.index && origin.admitted_in != 0 {
            self.writes.drop_replay(origin.write);
        }
    }

    /// Notes the acknowledgements of the set of replicas `by`, and finishes the write if it has
    /// them all.
    fn on_acks(&mut self, context: &ReplicaContext, write: u32, by: u32, out: &mut Effects) {
        let Some(write) = self.writes.on_acks(write, by) else {
            return;
        };
        if let Some(ClientWrite { header, .. }) = write.request {
            out.answer_write(&header);
        }
        // A write that a newer one has replaced needs no VAL: the newer one's will come.
        if self.versions.get(write.key) & !VALID == write.timestamp {
            let header = Val { key: write.key }.header();
            for peer in replicas_in(self.writes.peers) {
                out.send(
                    context.cluster.replica(peer),
                    &header,
                    &write.timestamp.to_be_bytes(),
                );
            }
            self.validate(context, write.key, out);
        }
    }

    /// Makes a key valid, serves the reads that waited, and then starts all writes that waited.
    /// Starting them one at a time would limit a key to one write for each round trip.
    fn validate(&mut self, context: &ReplicaContext, key: Key, out: &mut Effects) {
        let Some(InvalidKey {
            origin,
            reads,
            writes,
        }) = self.invalid.remove(&key)
        else {
            return;
        };
        self.end_replay(context, origin);
        let follows = self.versions.get(key);
        self.versions.set(key, follows | VALID);
        self.stalled -= reads.len() + writes.len();
        assert!(
            self.stalled == 0 || !self.invalid.is_empty(),
            "a request waits only for an invalid key"
        );
        for read in &reads {
            out.answer_read(read);
        }
        for (header, value) in writes {
            let request = ClientWrite {
                header,
                value,
                follows,
            };
            self.start_write(context, request, out);
        }
    }

    fn invalid_keys(&self, wanted: impl Fn(&Origin) -> bool) -> Vec<Key> {
        self.invalid
            .iter()
            .filter(|(_, invalid)| wanted(&invalid.origin))
            .map(|(key, _)| *key)
            .collect()
    }

    fn on_peer_message(
        &mut self,
        context: &ReplicaContext,
        peer: u16,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        let header = message.header;
        match header.op {
            Inv::OP => self.on_inv(context, peer, message, out),
            Ack::OP => self.on_acks(context, Ack::read(header).write, 1 << peer, out),
            Val::OP => {
                let Val { key } = Val::read(header);
                let timestamp = split_timestamp(message.body).map(|(timestamp, _)| timestamp);
                if timestamp == Some(self.versions.get(key)) {
                    self.validate(context, key, out);
                }
            }
            Probe::OP => {
                let Probe { view, number } = Probe::read(header);
                let echo = Echo {
                    view,
                    probe: number,
                    oldest_write: self.writes.oldest(),
                };
                out.send(message.from, &echo.header(), &[]);
            }
            Echo::OP => self.on_echo(context, peer, Echo::read(header), out),
            _ => {}
        }
    }

    fn on_inv(
        &mut self,
        context: &ReplicaContext,
        peer: u16,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        let Inv { key, write, .. } = Inv::read(message.header);
        let Some((timestamp, rest)) = split_timestamp(message.body) else {
            return;
        };
        let Some((follows, value)) = split_timestamp(rest) else {
            return;
        };
        // This `Inv` may have overtaken the `Val` of the write before, so it stands in for that
        // `Val`. Otherwise a hot key could stay invalid for ever.
        if self.versions.get(key) == follows {
            self.validate(context, key, out);
        }
        if self.versions.merge(key, timestamp, value, out) < timestamp {
            self.counts.applied += 1;
            let origin = Origin {
                replica: peer,
                admitted_in: context.view.admitted_in(peer),
                write,
            };
            self.invalidate(context, key, origin);
        }
        out.send(message.from, &Ack { write }.over(message.header), &[]);
    }

    fn on_echo(&mut self, context: &ReplicaContext, peer: u16, echo: Echo, out: &mut Effects) {
        self.writes.resend_lost(context, peer, echo.probe, out);
        // The coordinator is done with these writes, and their `Val` has not come.
        let is_finished =
            |origin: &Origin| origin.replica == peer && origin.write < echo.oldest_write;
        for key in self.invalid_keys(is_finished) {
            self.replay(context, key, out);
        }
    }

    fn schedule_probe(&mut self, now: Nanos, context: &ReplicaContext) {
        let is_idle = self.invalid.is_empty() && self.writes.is_empty();
        if self.next_probe.is_none() && !is_idle {
            self.next_probe = Some(now + context.cluster.timeout.div_ceil(PROBES_PER_TIMEOUT));
        }
    }
}

impl Replica for Hermes {
    fn new(_: &ReplicaContext) -> Self {
        Self::default()
    }

    fn on_view_change(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        let open = self.writes.on_view_change(context, out);
        let has_left =
            |origin: &Origin| origin.admitted_in != context.view.admitted_in(origin.replica);
        for key in self.invalid_keys(has_left) {
            self.replay(context, key, out);
        }
        // A write may have waited only for a replica that has left.
        for write in open {
            self.on_acks(context, write, 0, out);
        }
        self.schedule_probe(now, context);
    }

    /// A coordinator with an older view would not wait for a replica that has joined since. But a
    /// write that was validated stays so in every view.
    fn accepts(&self, context: &ReplicaContext, header: &Header) -> bool {
        header.op == Val::OP || context.is_current(header)
    }

    fn on_message(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    ) {
        let Message { from, header, body } = message;
        match (header.op, context.cluster.replica_index(from)) {
            (_, Some(peer)) => self.on_peer_message(context, peer, message, out),
            (wire::READ, _) => self.on_request(context, header, body, out),
            (wire::WRITE, _) if self.duplicates.admit(header) => {
                self.on_request(context, header, body, out)
            }
            _ => {}
        }
        self.schedule_probe(now, context);
    }

    fn on_tick(&mut self, now: Nanos, context: &ReplicaContext, out: &mut Effects) {
        self.next_probe = None;
        self.schedule_probe(now, context);
        if self.next_probe.is_some() {
            self.writes.probes += 1;
            let probe = Probe {
                view: context.view.number,
                number: self.writes.probes,
            };
            for peer in replicas_in(self.writes.peers) {
                out.send(context.cluster.replica(peer), &probe.header(), &[]);
            }
        }
    }

    fn next_tick(&self) -> Option<Nanos> {
        self.next_probe
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let Counts {
            applied,
            reads_stalled,
            writes_stalled,
            replays,
            dropped,
        } = self.counts;
        vec![
            ("writes_applied", applied),
            ("writes_resent", self.writes.resent),
            ("writes_replayed", replays),
            ("reads_stalled", reads_stalled),
            ("writes_stalled", writes_stalled),
            ("dropped_too_many_stalled", dropped),
        ]
    }
}

impl StateTransfer for Hermes {
    fn versions(&self) -> &KeyVersions {
        &self.versions
    }

    fn sources(&self, context: &ReplicaContext) -> Vec<NodeId> {
        context.last_member_if_joining()
    }

    fn offer(&self, _: &ReplicaContext, _: NodeId) -> Vec<Key> {
        self.versions().keys()
    }

    fn on_copied_key(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        copy: CopiedKey<'_>,
        out: &mut Effects,
    ) {
        let CopiedKey {
            key,
            version,
            value,
        } = copy;
        if self.versions.merge(key, version, value, out) < version {
            if version & VALID == 0 {
                self.replay(context, key, out);
            } else {
                self.invalidate(context, key, Origin::default());
                self.validate(context, key, out);
            }
        }
        self.schedule_probe(now, context);
    }

    fn on_transfer_done(&mut self, _: &ReplicaContext, _: &mut Effects) {}
}
