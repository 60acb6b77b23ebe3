//! The placement of keys on the ring of nodes. Each node is the first holder of one partition.

use netlr_api::{Cluster, Key, NodeId, hash};
use netlr_kit::View;

use super::options::COPIES;

/// The number of virtual nodes of each partition, on each of the two virtual rings. A partition's
/// virtual nodes share an address prefix, so one table entry maps them all.
pub(super) const VIRTUAL_NODES: u16 = 8;

/// Returns the key's place on a virtual ring.
fn place(cluster: &Cluster, key: Key) -> u16 {
    hash(key, 0, (cluster.replicas * VIRTUAL_NODES).into()) as u16
}

pub(super) fn partition(cluster: &Cluster, key: Key) -> usize {
    (place(cluster, key) / VIRTUAL_NODES).into()
}

/// Maps a virtual node to the first virtual node of its partition, and a host to itself.
pub(super) fn first_of_partition(node: NodeId) -> NodeId {
    node.virtual_number().map_or(node, |number| {
        NodeId::virtual_node(number - number % VIRTUAL_NODES)
    })
}

/// A range of virtual addresses. Gets go to the unicast ring, and puts to the multicast ring.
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
    /// The nodes that take part in puts. First come the partition's own nodes, starting with the
    /// primary. Then come the handoff nodes, which stand in for own nodes that have failed, and
    /// then a node that is rejoining.
    pub all: Vec<u16>,
    /// The number of own nodes in `all`.
    own: usize,
    /// The number of own nodes and handoff nodes in `all`.
    readers: usize,
}

impl Holders {
    /// Returns the holders of each partition.
    pub fn of(cluster: &Cluster, view: &View) -> Vec<Holders> {
        let copies = COPIES.count(&cluster.options);
        let members = |first: u16, length: u16| {
            cluster
                .arc(first, length)
                .filter(|node| view.is_member(*node))
        };
        let holders_from = |first: u16| {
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
        (0..cluster.replicas).map(holders_from).collect()
    }

    pub fn primary(&self) -> Option<u16> {
        self.all.first().copied()
    }

    pub fn secondaries(&self) -> &[u16] {
        self.all.get(1..).unwrap_or_default()
    }

    /// Returns the partition's own nodes, which have all its keys.
    pub fn own(&self) -> &[u16] {
        &self.all[..self.own]
    }

    /// Returns the nodes to which clients may send gets.
    pub fn readers(&self) -> &[u16] {
        &self.all[..self.readers]
    }

    pub fn reader(&self, turn: usize) -> Option<u16> {
        self.readers().get(turn % self.readers.max(1)).copied()
    }
}
