//! A node's state for each partition of the ring, and the keys that other nodes may lack.

use netlr_api::{Cluster, Key};
use netlr_kit::{KeyVersions, ReplicaContext, Version};

use super::ring::{Holders, partition};

#[derive(Clone, Default)]
pub(super) struct Partition {
    pub holders: Holders,
    /// Every holder has applied the versions up to this.
    pub stable: Version,
    /// The value of `stable` when the view began.
    stable_at_view_start: Version,
    /// From this version on, the node has taken part in every put.
    holder_since: Version,
}

pub(super) struct Partitions {
    pub versions: KeyVersions,
    partitions: Vec<Partition>,
}

impl Partitions {
    pub fn new(cluster: &Cluster) -> Self {
        Self {
            versions: KeyVersions::default(),
            partitions: vec![Partition::default(); cluster.replicas.into()],
        }
    }

    pub fn of(&self, context: &ReplicaContext, key: Key) -> &Partition {
        &self.partitions[partition(&context.cluster, key)]
    }

    /// Records that all holders have applied the key's partition up to this number of the current
    /// view.
    pub fn note_stable(&mut self, context: &ReplicaContext, key: Key, number: u32) {
        let stable = &mut self.partitions[partition(&context.cluster, key)].stable;
        *stable = netlr_kit::version(context.view.number, number).max(*stable);
    }

    pub fn on_view_change(&mut self, context: &ReplicaContext) {
        let start = netlr_kit::version(context.view.number, 0);
        for (partition, holders) in self
            .partitions
            .iter_mut()
            .zip(Holders::of(&context.cluster, &context.view))
        {
            // This node is new to the partition. Any keys from an earlier time as its handoff node
            // are out of date.
            if !partition.holders.all.contains(&context.index) {
                partition.holder_since = start;
                partition.stable = start;
            }
            partition.holders = holders;
            partition.stable_at_view_start = partition.stable;
        }
    }

    pub fn note_reconciled(&mut self, context: &ReplicaContext) {
        let start = netlr_kit::version(context.view.number, 0);
        for partition in &mut self.partitions {
            partition.stable = start.max(partition.stable);
        }
    }

    /// Whether this node may serve a get of the key. A handoff node, which stands in for a failed
    /// one, has only the keys that were put since it took over.
    pub fn can_serve(&self, context: &ReplicaContext, key: Key) -> bool {
        let Partition {
            holders,
            holder_since,
            ..
        } = self.of(context, key);
        let is_reader = holders.readers().contains(&context.index);
        holders.own().contains(&context.index)
            || (is_reader && self.versions.get(key) >= *holder_since)
    }

    /// Returns the keys that the node `to` is to copy. A joiner gets all keys of the partitions
    /// that it holds and this node leads. With `includes_unstable`, a node also gets the keys that
    /// some holder may have lacked when the last view ended.
    pub fn offer(&self, context: &ReplicaContext, to: u16, includes_unstable: bool) -> Vec<Key> {
        let is_wanted = |(key, version): &(Key, Version)| {
            let Partition {
                holders,
                stable_at_view_start,
                ..
            } = self.of(context, *key);
            let is_source =
                context.view.joiner == Some(to) && holders.primary() == Some(context.index);
            let is_shared = holders.all.contains(&context.index) && holders.all.contains(&to);
            let is_unstable = version > stable_at_view_start;
            is_shared && (is_source || (includes_unstable && is_unstable))
        };
        self.versions
            .iter()
            .filter(is_wanted)
            .map(|(key, _)| key)
            .collect()
    }
}
