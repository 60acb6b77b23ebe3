//! The writes that a replica coordinates, until every other has acknowledged them.

use std::collections::BTreeMap;

use netlr_api::wire::Header;
use netlr_api::{Effects, Key};
use netlr_kit::{ReplicaContext, Version};

use super::messages::Inv;

/// A client's write.
pub(super) struct ClientWrite {
    pub header: Header,
    pub value: Box<[u8]>,
    /// The key's timestamp when it was last valid at the coordinator.
    pub follows: Version,
}

pub(super) struct Write {
    pub key: Key,
    pub timestamp: Version,
    /// The client's request. A replay has none, and sends the stored value.
    pub request: Option<ClientWrite>,
    /// The replicas that have not acknowledged, a bit for each.
    waiting: u32,
    /// The number of probes that had been sent when the write was last sent.
    probes_before: u32,
}

#[derive(Default)]
pub(super) struct Writes {
    /// The writes that lack an acknowledgement, by their numbers.
    open: BTreeMap<u32, Write>,
    next: u32,
    /// The other replicas of the view, a bit for each.
    pub peers: u32,
    pub probes: u32,
    pub resent: u64,
}

/// Returns the indexes of the replicas in a set that has a bit for each.
pub(super) fn replicas_in(set: u32) -> impl Iterator<Item = u16> {
    (0..u32::BITS - set.leading_zeros())
        .filter(move |index| set >> index & 1 == 1)
        .map(|index| index as u16)
}

impl Write {
    /// Sends the write's `Inv` to the set of replicas `to`.
    fn send(&self, id: u32, to: u32, context: &ReplicaContext, out: &mut Effects) {
        let header = Inv {
            view: context.view.number,
            key: self.key,
            write: id,
        }
        .header();
        let (follows, value, stored) = match &self.request {
            Some(request) => (request.follows, &request.value[..], &[][..]),
            None => (0, &[][..], &[self.key][..]),
        };
        for peer in replicas_in(to) {
            out.send_parts(
                context.cluster.replica(peer),
                &header,
                &[&self.timestamp.to_be_bytes(), &follows.to_be_bytes(), value],
                stored,
            );
        }
    }
}

impl Writes {
    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    /// Returns the number of the oldest open write. All writes before it are finished.
    pub fn oldest(&self) -> u32 {
        self.open.first_key_value().map_or(self.next, |(id, _)| *id)
    }

    /// Sends a write to all peers, and returns its number.
    pub fn begin(
        &mut self,
        context: &ReplicaContext,
        key: Key,
        timestamp: Version,
        request: Option<ClientWrite>,
        out: &mut Effects,
    ) -> u32 {
        let write = Write {
            key,
            timestamp,
            request,
            waiting: self.peers,
            probes_before: self.probes,
        };
        let id = self.next;
        self.next += 1;
        write.send(id, self.peers, context, out);
        self.open.insert(id, write);
        id
    }

    /// Ends a write if it is a replay. A replay sends the stored value, so it must end before its
    /// key can get a newer one.
    pub fn drop_replay(&mut self, id: u32) {
        if self
            .open
            .get(&id)
            .is_some_and(|write| write.request.is_none())
        {
            self.open.remove(&id);
        }
    }

    /// Notes the acknowledgements of the set of replicas `by`. Returns the write if it now has them
    /// all.
    pub fn on_acks(&mut self, id: u32, by: u32) -> Option<Write> {
        let write = self.open.get_mut(&id)?;
        write.waiting &= !by;
        if write.waiting == 0 {
            self.open.remove(&id)
        } else {
            None
        }
    }

    /// Resends each write that was sent before `probe` and that `peer` has not acknowledged. The
    /// peer has echoed the probe, so the write or its acknowledgement was lost.
    pub fn resend_lost(
        &mut self,
        context: &ReplicaContext,
        peer: u16,
        probe: u32,
        out: &mut Effects,
    ) {
        for (id, write) in &mut self.open {
            if write.waiting >> peer & 1 == 1 && write.probes_before < probe {
                write.probes_before = self.probes;
                write.send(*id, 1 << peer, context, out);
                self.resent += 1;
            }
        }
    }

    /// Resends all open writes, since messages of the old view are ignored. Returns the writes'
    /// numbers.
    pub fn on_view_change(&mut self, context: &ReplicaContext, out: &mut Effects) -> Vec<u32> {
        self.peers = context.peers().into_iter().map(|peer| 1 << peer).sum();
        let joiner = context
            .view
            .joiner
            .and_then(|joiner| 1u32.checked_shl(joiner.into()))
            .unwrap_or_default();
        for (id, write) in &mut self.open {
            write.waiting = (write.waiting | joiner) & self.peers;
            write.probes_before = self.probes;
            write.send(*id, write.waiting, context, out);
        }
        self.open.keys().copied().collect()
    }
}
