//! The entries of the tables that the standard P4 includes declare.
//!
//! [`ControllerRules::entries`](crate::ControllerRules::entries) returns a list of these, with the
//! entries of the program's own tables. `netlr-bench p4 check FILE` prints a program's tables.

use netlr_api::control::{Entry, REGISTER_INDEX, Request};
use netlr_api::{Cluster, Effects, Nanos, NodeId, SwitchId};
use netlr_control::{multicast, pipe_of, port};

/// The time between two polls of the replicas' ports, as in the NetLR paper, §4.2.1.
pub const PORT_POLL: Nanos = 10_000_000;

/// Keeps one switch's tables as a controller wants them. By default that is switch 0.
///
/// A [`Coordinator`](crate::Coordinator) has its own, so only another controller needs this.
#[derive(Default)]
pub struct Tables {
    switch: SwitchId,
    entries: Vec<Entry>,
}

fn has_same_key(a: &Entry, b: &Entry) -> bool {
    a.table == b.table && a.key == b.key
}

impl Tables {
    /// The tables of a switch that has no entries.
    pub fn of(switch: SwitchId) -> Self {
        Self {
            switch,
            entries: Vec::new(),
        }
    }

    /// Sends the requests after which the switch has just the `wanted` entries.
    ///
    /// The requests take effect one by one. Unwanted entries are deleted first, from the last to
    /// the first, and then the wanted ones are written in their order.
    pub fn set(&mut self, wanted: Vec<Entry>, out: &mut Effects) {
        let is_unwanted = |old: &&Entry| !wanted.iter().any(|entry| has_same_key(entry, old));
        let unwanted = self.entries.iter().rev().filter(is_unwanted);
        // Multicast nodes are deleted last, because no group may still refer to them.
        let (nodes, others): (Vec<_>, Vec<_>) =
            unwanted.partition(|entry| entry.table == multicast::NODES);
        let delete = |old: &Entry| {
            Request::Delete(Entry {
                key: old.key.clone(),
                ..Entry::new(&old.table)
            })
        };
        for entry in others {
            out.control_at(self.switch, delete(entry));
        }
        for request in wanted.iter().filter_map(|entry| self.write_request(entry)) {
            out.control_at(self.switch, request);
        }
        for node in nodes {
            out.control_at(self.switch, delete(node));
        }
        self.entries = wanted;
    }

    /// Returns the request that writes `entry`, or `None` if the switch has it already. An entry
    /// with no key is a table's default, which can only be modified.
    fn write_request(&self, entry: &Entry) -> Option<Request> {
        match self.entries.iter().find(|old| has_same_key(entry, old)) {
            Some(old) if old == entry => None,
            None if !entry.key.is_empty() => Some(Request::Insert(entry.clone())),
            _ => Some(Request::Modify(entry.clone())),
        }
    }
}

/// All entries of `include/packets.p4`, which every program needs.
///
/// The switch writes `term(node)` into the `term` of each packet that the program itself steers or
/// copies to that node. With `None` it leaves the field alone.
pub fn routes(cluster: &Cluster, term: impl Fn(NodeId) -> Option<u32>) -> Vec<Entry> {
    let mut entries = Vec::new();
    for node in cluster.nodes() {
        entries.push(route(cluster.ip(node), cluster.port_to(0, node)));
        entries.push(delivery(cluster, node, term(node)));
    }
    for index in 0..cluster.replicas {
        entries.push(copy_address(
            cluster.replica(index).0,
            cluster.replica_ip(index),
        ));
    }
    entries
}

/// One of the [`routes`]: packets for this IP address leave by this port.
pub fn route(ip: u32, port: u16) -> Entry {
    Entry::new("pipe.Ingress.router.route")
        .exact("hdr.ipv4.dst", ip)
        .action("Ingress.router.forward")
        .data("port", port)
}

/// One of the [`routes`]: a packet that is steered to a node gets its MAC address, and perhaps a
/// term.
pub fn delivery(cluster: &Cluster, node: NodeId, term: Option<u32>) -> Entry {
    let host = cluster.attachment(node);
    let entry = Entry::new("pipe.Egress.host")
        .exact("hdr.ipv4.dst", host.ip)
        .data("mac", host.mac);
    match term {
        Some(term) => entry.action("Egress.deliver_in_term").data("term", term),
        None => entry.action("Egress.deliver"),
    }
}

/// One of the [`routes`]: multicast copies with this replication id, which is never 0, get this IP
/// address.
pub fn copy_address(id: u16, ip: u32) -> Entry {
    Entry::new("pipe.Egress.copies")
        .exact("intr.egress_rid", id)
        .action("Egress.address")
        .data("ip", ip)
}

/// Gives an entry whose action has the parameters `port` and `ip` those of a node.
pub fn steer(entry: Entry, cluster: &Cluster, node: NodeId) -> Entry {
    entry
        .data("port", cluster.port_to(0, node))
        .data("ip", cluster.ip(node))
}

/// The entries of `include/scheduler.p4`, which send a group's reads to each of `replicas` in turn.
/// The program must call its `Rotation` control `rotation`.
pub fn rotation(cluster: &Cluster, group: u8, replicas: &[u16]) -> Vec<Entry> {
    let reader = |(turn, replica): (u8, &u16)| {
        let entry = Entry::new("pipe.Ingress.rotation.readers")
            .exact("hdr.message.group", group)
            .exact("md.turn", turn)
            .action("Ingress.rotation.forward");
        steer(entry, cluster, cluster.replica(*replica))
    };
    let turns = Entry::new("pipe.Ingress.rotation.turns")
        .exact("hdr.message.group", group)
        .action("Ingress.rotation.rotate")
        .data("last", replicas.len().saturating_sub(1) as u64);
    (0..).zip(replicas).map(reader).chain([turns]).collect()
}

/// The entries of a multicast group, which sends each of `replicas` a copy. Its `id` is never 0.
pub fn multicast(cluster: &Cluster, id: u16, replicas: &[u16]) -> Vec<Entry> {
    let mut entries = Vec::new();
    let mut node_ids = Vec::new();
    // Each replica has a multicast node of its own, since the replicas of a rack share a port.
    for &index in replicas {
        let replica = cluster.replica(index);
        let node_id = u32::from(id) << 8 | u32::from(index);
        entries.push(Entry::multicast_node(
            node_id,
            replica.0,
            [cluster.port_to(0, replica)],
        ));
        node_ids.push(node_id);
    }
    entries.push(Entry::multicast_group(id, &node_ids));
    entries
}

/// Asks a node's switch whether the node's port is up. [`port_status`] reads the answer.
pub fn poll_port(cluster: &Cluster, node: NodeId, out: &mut Effects) {
    let host = cluster.attachment(node);
    out.control_at(host.switch, port::read_status(host.port));
}

/// Returns the node whose port an answer is about, and whether the port is up. Returns `None` for
/// any other answer.
pub fn port_status(cluster: &Cluster, answer: &Entry) -> Option<(NodeId, bool)> {
    let number = answer.exact_key(port::NUMBER)?;
    // No two hosts have the same port number, even on different switches.
    let node = cluster
        .nodes()
        .find(|node| u64::from(cluster.attachment(*node).port) == number)?;
    Some((node, answer.number(port::UP)? == 1))
}

/// The request that sets one entry of a register of plain numbers.
pub fn set_register(name: &str, index: u32, value: u32) -> Request {
    let field = format!("{}.f1", name.trim_start_matches("pipe."));
    Request::Modify(
        Entry::new(name)
            .exact(REGISTER_INDEX, index)
            .data(&field, value),
    )
}

/// A field of the answer to a register's read, from the pipe that the hosts are on. A register of
/// plain numbers has the one field `f1`.
pub fn register_field(cluster: &Cluster, answer: &Entry, field: &str) -> Option<u32> {
    let register = answer.table.trim_start_matches("pipe.");
    let by_pipe = answer.numbers(&format!("{register}.{field}"))?;
    let pipe = pipe_of(cluster.attachments.last()?.port);
    Some(*by_pipe.get(pipe)? as u32)
}

/// The sequencer of `include/sequencer.p4`.
pub(crate) mod sequencer {
    use super::{Cluster, Entry, REGISTER_INDEX, Request, register_field, set_register};

    const LAST_NUMBER: &str = "pipe.Ingress.sequencer.last_number";

    /// Returns the request that restarts the sequencer, with just one epoch's numbers left before
    /// it would overflow.
    pub fn restart(cluster: &Cluster) -> Request {
        set_register(LAST_NUMBER, 0, u32::MAX - cluster.sequence_numbers)
    }

    pub fn read() -> Request {
        Request::Read(Entry::new(LAST_NUMBER).exact(REGISTER_INDEX, 0u32))
    }

    /// Whether `answer` shows that the sequencer has used half of the epoch's numbers.
    pub fn is_half_spent(cluster: &Cluster, answer: &Entry) -> bool {
        answer.table == LAST_NUMBER
            && register_field(cluster, answer, "f1")
                .is_some_and(|last| u32::MAX - last <= cluster.sequence_numbers / 2)
    }
}
