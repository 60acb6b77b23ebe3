//! The traits that a protocol's replica implements.

use netlr_api::wire::{self, Header};
use netlr_api::{Cluster, Effects, Key, Message, Nanos, NodeId};

use crate::{CopiedKey, KeyVersions, View};

/// A replica's knowledge of itself and of the view.
#[non_exhaustive]
pub struct ReplicaContext {
    /// The trial's nodes and settings.
    pub cluster: Cluster,
    /// The replica's index, over all groups.
    pub index: u16,
    /// The replica's group.
    pub group: u8,
    /// The latest view that the replica has heard of.
    pub view: View,
    /// The replica's term in that view.
    pub term: u32,
    /// The number of times that the replica has restarted.
    pub incarnation: u32,
    /// The time until which the controller will not evict the replica for its silence.
    pub lease_until: Nanos,
}

impl ReplicaContext {
    /// Whether this replica is the view's joiner.
    pub fn is_joining(&self) -> bool {
        self.view.joiner == Some(self.index)
    }

    /// The members of this replica's group, in the order of their admission.
    pub fn members(&self) -> Vec<u16> {
        self.view.members(self.group)
    }

    /// The other replicas of this replica's group, with the joiner. A write must reach all of
    /// these.
    pub fn peers(&self) -> Vec<u16> {
        let mut peers = self.view.replicas(self.group);
        peers.retain(|replica| *replica != self.index);
        peers
    }

    /// The usual [`StateTransfer::sources`]: a joiner copies from the last member, and a member
    /// copies from nobody.
    pub fn last_member_if_joining(&self) -> Vec<NodeId> {
        match self.members().last() {
            Some(&last) if self.is_joining() => vec![self.cluster.replica(last)],
            _ => Vec::new(),
        }
    }

    /// Whether a message is neither older nor newer than what this replica knows. A client's read
    /// or write must have the replica's term, and any other message the view's number.
    #[inline]
    pub fn is_current(&self, header: &Header) -> bool {
        match header.op {
            wire::READ | wire::WRITE => header.term == self.term,
            _ => header.term == self.view.number,
        }
    }

    /// Sends a message with the view's number as its `term`, so that only a replica in the same
    /// view accepts it.
    #[inline]
    pub fn send_in_view(&self, to: NodeId, header: &Header, body: &[u8], out: &mut Effects) {
        let header = Header {
            term: self.view.number.into(),
            ..*header
        };
        out.send(to, &header, body);
    }
}

/// When a replica may serve.
#[derive(Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Membership {
    /// The replica serves while it is in the view and has a lease.
    Leased,
    /// The replica serves while it is in the view. This is safe only if the switch drops the
    /// replies of a replica that has been evicted.
    FencedBySwitch,
    /// The replica always serves, as in a protocol that works with any majority. Use this with
    /// [`EvictionPolicy::FixedMembers`](crate::EvictionPolicy::FixedMembers).
    Fixed,
}

/// A protocol's replica. It gets no events while it is out of the view, and it is made anew when
/// it rejoins.
///
/// ```
/// use netlr_api::*;
/// use netlr_kit::*;
///
/// /// A server that shares nothing with the others, and so promises nothing.
/// #[derive(Default)]
/// struct Server {
///     versions: KeyVersions,
/// }
///
/// impl Replica for Server {
///     fn new(_: &ReplicaContext) -> Self {
///         Self::default()
///     }
///
///     fn on_message(&mut self, now: Nanos, _: &ReplicaContext, message: Message<'_>, out: &mut Effects) {
///         match message.header.op {
///             wire::READ => out.answer_read(message.header),
///             wire::WRITE => {
///                 self.versions.merge(message.header.key.get(), now, message.body, out);
///                 out.answer_write(message.header);
///             }
///             _ => {}
///         }
///     }
/// }
///
/// impl StateTransfer for Server {
///     fn versions(&self) -> &KeyVersions {
///         &self.versions
///     }
///
///     fn sources(&self, context: &ReplicaContext) -> Vec<NodeId> {
///         context.last_member_if_joining()
///     }
///
///     fn offer(&self, _: &ReplicaContext, _: NodeId) -> Vec<Key> {
///         self.versions.keys()
///     }
///
///     fn on_copied_key(&mut self, _: Nanos, _: &ReplicaContext, copy: CopiedKey<'_>, out: &mut Effects) {
///         self.versions.merge(copy.key, copy.version, copy.value, out);
///     }
///
///     fn on_transfer_done(&mut self, _: &ReplicaContext, _: &mut Effects) {}
/// }
///
/// const LONER: Protocol = Protocol::new("loner", "no replication", Consistency::Nothing, roles::<Server>());
/// ```
pub trait Replica: StateTransfer + Send + 'static {
    /// When the replica may serve.
    const MEMBERSHIP: Membership = Membership::Leased;

    /// Called at the start of the trial, and when the replica rejoins. A replica with fixed
    /// membership is made anew when it restarts. The store has no written key at these times.
    fn new(context: &ReplicaContext) -> Self;

    /// Decides whether [`on_message`](Self::on_message) gets a message. By default it gets only
    /// those that are [current](ReplicaContext::is_current).
    ///
    /// A protocol that overrides this must itself keep out the messages of earlier views.
    fn accepts(&self, context: &ReplicaContext, header: &Header) -> bool {
        context.is_current(header)
    }

    /// Called for each message that the replica accepts. The network may have lost, duplicated or
    /// reordered messages.
    fn on_message(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        message: Message<'_>,
        out: &mut Effects,
    );

    /// Called after [`new`](Self::new), and whenever the view has changed.
    fn on_view_change(&mut self, _now: Nanos, _context: &ReplicaContext, _out: &mut Effects) {}

    /// Called when all members of an unreconciled group have caught up with the view.
    fn on_reconciled(&mut self, _now: Nanos, _context: &ReplicaContext, _out: &mut Effects) {}

    /// Returns the time at which the replica wants [`on_tick`](Self::on_tick). Called after each
    /// event.
    fn next_tick(&self) -> Option<Nanos> {
        None
    }

    /// Called when the time that [`next_tick`](Self::next_tick) gave has come. Afterwards
    /// `next_tick` must give a later time, or `None`.
    fn on_tick(&mut self, _now: Nanos, _context: &ReplicaContext, _out: &mut Effects) {}

    /// Whether the replica has caught up with the view, apart from state transfer. The controller
    /// admits or promotes a joiner only when all members have.
    fn is_settled(&self, _context: &ReplicaContext) -> bool {
        true
    }

    /// See [`StateMachine::counters`](netlr_api::StateMachine::counters).
    fn counters(&self) -> Vec<(&'static str, u64)> {
        Vec::new()
    }

    /// See [`StateMachine::gauges`](netlr_api::StateMachine::gauges).
    fn gauges(&self) -> Vec<(&'static str, u64)> {
        Vec::new()
    }
}

/// How a replica copies keys from other nodes when the view changes, and gives its own.
///
/// No method has a default, because a forgotten one would lose data in silence.
pub trait StateTransfer {
    /// The version of each key in the replica's store.
    fn versions(&self) -> &KeyVersions;

    /// Returns the nodes to copy from in the new view. Called just before
    /// [`Replica::on_view_change`]. A joiner must name at least one member.
    fn sources(&self, context: &ReplicaContext) -> Vec<NodeId>;

    /// Returns the keys that another replica is to copy. Called once in a view, at that replica's
    /// first pull. Keys that are written later must reach that replica as writes.
    fn offer(&self, context: &ReplicaContext, to: NodeId) -> Vec<Key>;

    /// Called for each key that arrives from a source. Afterwards the replica must have that
    /// version of the key, or a newer one.
    fn on_copied_key(
        &mut self,
        now: Nanos,
        context: &ReplicaContext,
        copy: CopiedKey<'_>,
        out: &mut Effects,
    );

    /// Called when the last key of the last source has arrived. It is not called in a view with no
    /// sources.
    fn on_transfer_done(&mut self, context: &ReplicaContext, out: &mut Effects);
}
