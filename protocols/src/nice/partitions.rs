//! What a node has of each partition, and what of that the others may lack.

use netlr_api::{Cluster, Key};
use netlr_kit::{KeyVersions, ReplicaContext, Version};

use super::ring::{Holders, partition};

#[derive(Clone, Default)]
pub(super) struct Partition {
    pub holders: Holders,
    /// Every holder has applied the versions up to this.
    pub stable: Version,
    /// What `stable` was when the view began.
    agreed: Version,
    /// From this version on, the node has taken part in every put.
    since: Version,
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

    /// All holders have applied the key's partition up to this number of the present view.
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
            // What is left from an earlier time as a handoff node is out of date.
            if !partition.holders.all.contains(&context.index) {
                partition.since = start;
                partition.stable = start;
            }
            partition.holders = holders;
            partition.agreed = partition.stable;
        }
    }

    pub fn note_reconciled(&mut self, context: &ReplicaContext) {
        let start = netlr_kit::version(context.view.number, 0);
        self.partitions
            .iter_mut()
            .for_each(|partition| partition.stable = start.max(partition.stable));
    }

    /// Whether a get may be served here. A handoff node has only what was put in its time.
    pub fn has(&self, context: &ReplicaContext, key: Key) -> bool {
        let Partition { holders, since, .. } = self.of(context, key);
        holders.own().contains(&context.index)
            || holders.readers().contains(&context.index) && self.versions.get(key) >= *since
    }

    /// All of its own partitions for a node that rejoins, and with `doubtful`, what the last view left open.
    pub fn offer(&self, context: &ReplicaContext, to: u16, doubtful: bool) -> Vec<Key> {
        let is_wanted = |(key, version): &(Key, Version)| {
            let Partition {
                holders, agreed, ..
            } = self.of(context, *key);
            let is_source =
                context.view.joiner == Some(to) && holders.primary() == Some(context.index);
            [context.index, to]
                .iter()
                .all(|node| holders.all.contains(node))
                && (is_source || doubtful && version > agreed)
        };
        self.versions
            .iter()
            .filter(is_wanted)
            .map(|(key, _)| key)
            .collect()
    }
}
