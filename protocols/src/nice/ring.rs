//! Which nodes hold a key. Each node is the first of one partition.

use netlr_api::{Cluster, Key, NodeId, hash};
use netlr_kit::View;

use super::COPIES;

/// Of each partition, on each of the two virtual rings. They share a prefix, so one entry maps them all.
pub(super) const VIRTUAL_NODES: u16 = 8;

fn place(cluster: &Cluster, key: Key) -> u16 {
    hash(key, 0, (cluster.replicas * VIRTUAL_NODES).into()) as u16
}

pub(super) fn partition(cluster: &Cluster, key: Key) -> usize {
    (place(cluster, key) / VIRTUAL_NODES).into()
}

/// A host stands for itself.
pub(super) fn first_of_partition(node: NodeId) -> NodeId {
    node.virtual_number().map_or(node, |number| {
        NodeId::virtual_node(number - number % VIRTUAL_NODES)
    })
}

#[derive(Clone, Copy)]
pub(super) enum VirtualRing {
    Unicast,
    Multicast,
}

impl VirtualRing {
    pub fn node(self, cluster: &Cluster, place: u16) -> NodeId {
        NodeId::virtual_node(self as u16 * cluster.replicas * VIRTUAL_NODES + place)
    }

    pub fn node_for(self, cluster: &Cluster, key: Key) -> NodeId {
        self.node(cluster, place(cluster, key))
    }
}

/// The nodes of one partition in one view. There are none if it has lost all of its own.
#[derive(Clone, Default)]
pub(super) struct Holders {
    /// Those that take part in puts: the partition's own, which the primary leads, then the handoff nodes that
    /// stand in for the rest, and then one that is rejoining.
    pub all: Vec<u16>,
    own: usize,
    readers: usize,
}

impl Holders {
    /// By partition.
    pub fn of(cluster: &Cluster, view: &View) -> Vec<Holders> {
        let copies = COPIES.count(&cluster.options);
        let members = |first: u16, length: u16| {
            cluster
                .arc(first, length)
                .filter(|node| view.is_member(*node))
        };
        let one = |first: u16| {
            let mut all: Vec<u16> = members(first, copies).collect();
            let own = all.len();
            all.extend(
                members(first + copies, cluster.replicas - copies).take(usize::from(copies) - own),
            );
            let readers = all.len();
            all.extend(
                cluster
                    .arc(first, copies)
                    .filter(|node| view.joiner == Some(*node)),
            );
            if own == 0 {
                Holders::default()
            } else {
                Holders { all, own, readers }
            }
        };
        (0..cluster.replicas).map(one).collect()
    }

    pub fn primary(&self) -> Option<u16> {
        self.all.first().copied()
    }

    pub fn secondaries(&self) -> &[u16] {
        self.all.get(1..).unwrap_or_default()
    }

    /// Those that have every key.
    pub fn own(&self) -> &[u16] {
        &self.all[..self.own]
    }

    /// Those that clients may read at.
    pub fn readers(&self) -> &[u16] {
        &self.all[..self.readers]
    }

    pub fn reader(&self, turn: usize) -> Option<u16> {
        self.readers().get(turn % self.readers.max(1)).copied()
    }
}
