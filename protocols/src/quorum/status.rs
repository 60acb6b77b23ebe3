//! The one message of view changes and recovery: all that a replica says of itself. It is repeated
//! with each heartbeat, so nothing else need be sent again.

use netlr_api::{Effects, NodeId};
use zerocopy::network_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, TryFromBytes, Unaligned};

use super::messages::ViewStatus;

#[derive(Clone, Copy, PartialEq, TryFromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(u8)]
pub(super) enum Phase {
    /// It has restarted, and takes no part until it has a leader's log.
    Recovering,
    /// It has left the last view, but its promise to that view's leader still holds.
    Leaving,
    /// Its log is frozen, for the view's leader to choose from. VR calls this DOVIEWCHANGE.
    Voting,
    Normal,
}

/// Where a view's log takes up the numbers of a sequencer.
#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct SessionStart {
    pub session: U32,
    pub number: U32,
    pub position: U32,
}

#[derive(Clone, Copy, TryFromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct StatusFields {
    /// Rises with each standing of one life.
    pub serial: U64,
    pub view: U32,
    pub phase: Phase,
    /// It no longer hears the view's leader. VR calls this STARTVIEWCHANGE.
    pub suspects: bool,
    /// The view whose log it has.
    pub last_normal: U32,
    pub end: U32,
    pub executed: U32,
    pub trimmed: U32,
    /// Of a leader: up to `inherited` its log is that of the view `parent`, but for no-ops.
    pub parent: U32,
    pub inherited: U32,
    pub basis: SessionStart,
    /// On the leader's clock: the end of the lease that the leader asks for, or that a follower grants.
    pub lease: U64,
}

#[derive(Clone)]
pub(super) struct StatusMessage {
    pub fields: StatusFields,
    /// The latest life that it knows of each member.
    pub incarnations: Vec<u32>,
    /// Of a voter, those that it has not executed. Of a leader, those up to `inherited`.
    pub no_ops: Vec<u32>,
}

impl StatusMessage {
    pub fn send(&self, to: impl Iterator<Item = NodeId>, out: &mut Effects) {
        let words = encode(self.incarnations.iter().chain(&self.no_ops).copied());
        to.for_each(|to| {
            out.send_parts(
                to,
                &ViewStatus {}.header(),
                &[self.fields.as_bytes(), &words],
                &[],
            )
        });
    }

    pub fn read(body: &[u8], members: usize) -> Option<Self> {
        let (fields, rest) = StatusFields::try_read_from_prefix(body).ok()?;
        let (incarnations, no_ops) = rest.split_at_checked(4 * members)?;
        Some(Self {
            fields,
            incarnations: decode(incarnations).collect(),
            no_ops: decode(no_ops).collect(),
        })
    }
}

pub(super) fn encode(words: impl Iterator<Item = u32>) -> Vec<u8> {
    words.flat_map(u32::to_be_bytes).collect()
}

pub(super) fn decode(bytes: &[u8]) -> impl Iterator<Item = u32> {
    bytes
        .as_chunks()
        .0
        .iter()
        .map(|word| u32::from_be_bytes(*word))
}
