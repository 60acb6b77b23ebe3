//! What a node has of each partition, and what of that the others may lack.

use super::ring::{Holders, partition};
use crate::ledger::{self, Ledger, Version};
use crate::membership::Seat;
use crate::{Cluster, Key};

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

pub(super) struct Shelf {
    pub ledger: Ledger,
    partitions: Vec<Partition>,
}

impl Shelf {
    pub fn new(cluster: &Cluster) -> Self {
        Self {
            ledger: Ledger::default(),
            partitions: vec![Partition::default(); cluster.replicas.into()],
        }
    }

    pub fn of(&self, seat: &Seat, key: Key) -> &Partition {
        &self.partitions[partition(&seat.cluster, key)]
    }

    /// All holders have applied the key's partition up to this number of the present view.
    pub fn note_stable(&mut self, seat: &Seat, key: Key, number: u32) {
        let stable = &mut self.partitions[partition(&seat.cluster, key)].stable;
        *stable = ledger::version(seat.view.number, number).max(*stable);
    }

    pub fn adopt(&mut self, seat: &Seat) {
        let start = ledger::version(seat.view.number, 0);
        for (partition, holders) in self
            .partitions
            .iter_mut()
            .zip(Holders::of(&seat.cluster, &seat.view))
        {
            // What is left from an earlier time as a handoff node is out of date.
            if !partition.holders.all.contains(&seat.index) {
                partition.since = start;
                partition.stable = start;
            }
            partition.holders = holders;
            partition.agreed = partition.stable;
        }
    }

    pub fn note_reconciled(&mut self, seat: &Seat) {
        let start = ledger::version(seat.view.number, 0);
        self.partitions
            .iter_mut()
            .for_each(|partition| partition.stable = start.max(partition.stable));
    }

    /// Whether a get may be served here. A handoff node has only what was put in its time.
    pub fn has(&self, seat: &Seat, key: Key) -> bool {
        let Partition { holders, since, .. } = self.of(seat, key);
        holders.own().contains(&seat.index)
            || holders.readers().contains(&seat.index) && self.ledger.get(key) >= *since
    }

    /// All of its own partitions for a node that rejoins, and with `doubtful`, what the last view left open.
    pub fn offer(&self, seat: &Seat, to: u16, doubtful: bool) -> Vec<Key> {
        let is_wanted = |(key, version): &(Key, Version)| {
            let Partition {
                holders, agreed, ..
            } = self.of(seat, *key);
            let is_source = seat.view.joiner == Some(to) && holders.primary() == Some(seat.index);
            [seat.index, to]
                .iter()
                .all(|node| holders.all.contains(node))
                && (is_source || doubtful && version > agreed)
        };
        self.ledger
            .iter()
            .filter(is_wanted)
            .map(|(key, _)| key)
            .collect()
    }
}
