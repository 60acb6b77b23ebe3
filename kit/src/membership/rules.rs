//! The settings in which one protocol's controller differs from another's.

use netlr_api::Cluster;
use netlr_api::control::{Entry, Request};

use crate::{View, tables};

type ClearRegisters = fn(&Cluster, &View) -> Vec<Request>;

/// The controller's response to a replica that fails.
#[derive(Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum EvictionPolicy {
    /// The replica is evicted, and must join again from nothing.
    OnFailure,
    /// No replica is ever evicted.
    Never,
    /// Replicas recover by themselves, and the view only says which are up. A group needs a
    /// majority of them.
    FixedMembers,
}

/// The settings of a [`Coordinator`](crate::Coordinator).
///
/// End its literal with `..ControllerRules::ROUTES_ONLY`, because a later release may add fields.
///
/// ```
/// # use netlr_api::{*, control::Entry};
/// # use netlr_kit::*;
/// /// The routes, and a multicast group of the first group's replicas.
/// fn entries(cluster: &Cluster, view: &View) -> Vec<Entry> {
///     let mut entries = tables::routes(cluster, |_| None);
///     entries.extend(tables::multicast(cluster, 1, &view.replicas(0)));
///     entries
/// }
///
/// const RULES: ControllerRules = ControllerRules { entries, ..ControllerRules::ROUTES_ONLY };
/// let controller: NewMachine = |cluster| Box::new(Coordinator::new(cluster, RULES));
/// ```
pub struct ControllerRules {
    /// All entries that the switch's tables should have in a view. The controller writes the
    /// difference from the last view. List an entry that lets traffic in after those that the
    /// traffic needs.
    pub entries: fn(&Cluster, &View) -> Vec<Entry>,
    /// For a program that numbers writes with `include/sequencer.p4`: the requests that clear its
    /// registers. With this, a new epoch begins when the switch restarts or its numbers run low.
    pub new_epoch: Option<ClearRegisters>,
    /// The controller's response to a replica that fails.
    pub eviction: EvictionPolicy,
    /// Whether a replica's restart begins a new epoch.
    pub restart_ends_epoch: bool,
    /// Whether a replica is evicted as soon as its port is down, with no wait for its lease. This
    /// needs [`Membership::FencedBySwitch`](crate::Membership::FencedBySwitch).
    pub polls_ports: bool,
    /// Whether a new epoch leaves each group unreconciled until all its members have caught up.
    pub reconciles: bool,
    /// For keys on a ring: the number of replicas in a row that hold each key. Every view then
    /// starts unreconciled.
    pub ring: Option<u16>,
    #[doc(hidden)]
    pub _extensible: (),
}

impl ControllerRules {
    /// The rules of a protocol that keeps nothing in the switch.
    pub const ROUTES_ONLY: ControllerRules = ControllerRules {
        entries: |cluster, _| tables::routes(cluster, |_| Some(0)),
        new_epoch: None,
        eviction: EvictionPolicy::OnFailure,
        restart_ends_epoch: false,
        polls_ports: false,
        reconciles: false,
        ring: None,
        _extensible: (),
    };
}
