//! The status message, which carries a replica's whole state for view changes and recovery.
//!
//! The message is repeated with each heartbeat, so a lost one needs no retransmission of its own.

use netlr_api::{Effects, NodeId};
use zerocopy::network_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, TryFromBytes, Unaligned};

use super::messages::ViewStatus;

/// A replica's part in its current view.
#[derive(Clone, Copy, PartialEq, TryFromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(u8)]
pub(super) enum Phase {
    /// The replica has restarted, and takes no part until it has a leader's log.
    Recovering,
    /// The replica has left the last view, but the lease that it granted that view's leader still
    /// runs.
    Leaving,
    /// The replica's log is frozen, for the view's leader to choose from. VR calls this
    /// DOVIEWCHANGE.
    Voting,
    /// The replica has the view's log, and handles requests.
    Normal,
}

/// The mapping from a sequencer's numbers to a view's log: request `number` of `session` is at
/// `position`.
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
    /// A number that rises with each status of one incarnation, so that a late one can be ignored.
    pub serial: U64,
    pub view: U32,
    pub phase: Phase,
    /// Whether the sender no longer hears the view's leader. VR calls this STARTVIEWCHANGE.
    pub suspects: bool,
    /// The view whose log the sender has.
    pub last_normal: U32,
    pub end: U32,
    pub executed: U32,
    pub trimmed: U32,
    /// From a leader: up to position `inherited`, its log is that of the view `parent`, except for
    /// no-ops.
    pub parent: U32,
    pub inherited: U32,
    pub session_start: SessionStart,
    /// On the leader's clock: the end of the lease that the leader asks for, or that a follower
    /// grants.
    pub lease: U64,
}

#[derive(Clone)]
pub(super) struct StatusMessage {
    pub fields: StatusFields,
    /// The latest incarnation of each member that the sender knows of.
    pub incarnations: Vec<u32>,
    /// The positions of no-ops. A voter lists those that it has not executed, and a leader those up
    /// to `inherited`.
    pub no_ops: Vec<u32>,
}

impl StatusMessage {
    pub fn send(&self, to: impl Iterator<Item = NodeId>, out: &mut Effects) {
        let words = encode(self.incarnations.iter().chain(&self.no_ops).copied());
        let body = [self.fields.as_bytes(), &words];
        for node in to {
            out.send_parts(node, &ViewStatus {}.header(), &body, &[]);
        }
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
