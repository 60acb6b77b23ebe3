//! Keeping the switch's tables as a controller wants them, and the tables that programs share.

use netlr_control::{Entry, REGISTER_INDEX, Request, multicast, pipe_of, port};

use crate::{Attachment, Cluster, Effects, NodeId, SwitchId};

/// The counter of `include/events.p4`, and what its entries count, from entry 1.
pub const EVENT_COUNTER: &str = "pipe.Ingress.events";
pub const EVENTS: [&str; 6] = [
    "clean_reads",
    "dirty_reads",
    "writes_ordered",
    "slot_collisions",
    "dropped_duplicate",
    "dropped_old_term",
];

const LAST_NUMBER: &str = "pipe.Ingress.sequencer.last_number";

/// The entries that a switch has. By default it is switch 0.
#[derive(Default)]
pub(crate) struct Tables {
    switch: SwitchId,
    entries: Vec<Entry>,
}

impl Tables {
    pub fn of(switch: SwitchId) -> Self {
        Self {
            switch,
            entries: Vec::new(),
        }
    }

    /// A batch is not atomic. So what is no longer wanted goes first, and then the rest comes, each
    /// in its order: an entry that lets traffic in must be listed after those that the traffic needs.
    /// A multicast node goes last, when no group has it any more.
    pub fn set(&mut self, wanted: Vec<Entry>, out: &mut Effects) {
        let same = |a: &Entry, b: &Entry| a.table == b.table && a.key == b.key;
        let gone = self
            .entries
            .iter()
            .rev()
            .filter(|had| !wanted.iter().any(|entry| same(entry, had)));
        let (nodes, others): (Vec<_>, Vec<_>) =
            gone.partition(|entry| entry.table == multicast::NODES);
        let delete = |gone: &Entry| {
            Request::Delete(Entry {
                key: gone.key.clone(),
                ..Entry::new(&gone.table)
            })
        };
        let changes = wanted.iter().filter_map(|entry| {
            match self.entries.iter().find(|had| same(entry, had)) {
                Some(had) if had == entry => None,
                None if !entry.key.is_empty() => Some(Request::Insert(entry.clone())),
                _ => Some(Request::Modify(entry.clone())),
            }
        });
        for request in others
            .into_iter()
            .map(delete)
            .chain(changes)
            .chain(nodes.into_iter().map(delete))
        {
            out.control_at(self.switch, request);
        }
        self.entries = wanted;
    }
}

pub(crate) fn route(ip: u32, port: u16) -> Entry {
    Entry::new("pipe.Ingress.router.route")
        .exact("hdr.ipv4.dst", ip)
        .action("Ingress.router.forward")
        .data("port", port)
}

/// Gives what the switch steers to a host its MAC address, and perhaps a term.
pub(crate) fn delivery(host: &Attachment, term: Option<u32>) -> Entry {
    let entry = Entry::new("pipe.Egress.host")
        .exact("hdr.ipv4.dst", host.ip)
        .data("mac", host.mac);
    match term {
        Some(term) => entry.action("Egress.deliver_in_term").data("term", term),
        None => entry.action("Egress.deliver"),
    }
}

/// Addresses the copies that have this replication id, which is never 0.
pub(crate) fn copy_address(id: u16, ip: u32) -> Entry {
    Entry::new("pipe.Egress.copies")
        .exact("intr.egress_rid", id)
        .action("Egress.address")
        .data("ip", ip)
}

/// The tables of `include/packets.p4`. The switch stamps `term` on what it steers to a node.
pub(crate) fn routes(cluster: &Cluster, term: impl Fn(NodeId) -> u32) -> Vec<Entry> {
    routes_with(cluster, |node| Some(term(node)))
}

pub(crate) fn routes_with(cluster: &Cluster, term: impl Fn(NodeId) -> Option<u32>) -> Vec<Entry> {
    let hosts = cluster.nodes().zip(&cluster.attachments);
    let both = hosts.flat_map(|(node, host)| {
        [
            route(host.ip, cluster.port_to(0, node)),
            delivery(host, term(node)),
        ]
    });
    let copies = (0..cluster.replicas)
        .map(|index| copy_address(cluster.replica(index).0, cluster.replica_ip(index)));
    both.chain(copies).collect()
}

/// Gives an action that steers a packet the port and the address of `node`.
pub(crate) fn steer(entry: Entry, cluster: &Cluster, node: NodeId) -> Entry {
    entry
        .data("port", cluster.port_to(0, node))
        .data("ip", cluster.ip(node))
}

/// The tables of `include/scheduler.p4`, which send a group's reads round `replicas`.
pub(crate) fn rotation(cluster: &Cluster, group: u8, replicas: &[u16]) -> Vec<Entry> {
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

/// A multicast group. Each replica has a node of its own, since a rack's share a port.
pub(crate) fn multicast(cluster: &Cluster, id: u16, replicas: &[u16]) -> Vec<Entry> {
    let nodes: Vec<u32> = replicas
        .iter()
        .map(|replica| u32::from(id) << 8 | u32::from(*replica))
        .collect();
    let node = |(node, replica): (&u32, &u16)| {
        Entry::multicast_node(
            *node,
            cluster.replica(*replica).0,
            [cluster.replica_port(*replica)],
        )
    };
    nodes
        .iter()
        .zip(replicas)
        .map(node)
        .chain([Entry::multicast_group(id, &nodes)])
        .collect()
}

/// Asks the switch that a node is on whether its port is up.
pub(crate) fn poll(cluster: &Cluster, node: NodeId, out: &mut Effects) {
    let host = &cluster.attachments[node.index()];
    out.control_at(host.switch, port::read_status(host.port));
}

/// The node on the port that an answer is about, and whether the port is up. No two hosts have one number.
pub(crate) fn port_status(cluster: &Cluster, answer: &Entry) -> Option<(NodeId, bool)> {
    let number = answer.exact_key(port::NUMBER)?;
    let node = cluster
        .attachments
        .iter()
        .position(|host| u64::from(host.port) == number)?;
    Some((NodeId(node as u16), answer.number(port::UP)? == 1))
}

/// Sets one entry of a register of plain numbers.
pub(crate) fn set_register(name: &str, index: u32, value: u32) -> Request {
    let field = format!("{}.f1", name.trim_start_matches("pipe."));
    Request::Modify(
        Entry::new(name)
            .exact(REGISTER_INDEX, index)
            .data(&field, value),
    )
}

/// A field of a register's entry, in the pipe that the hosts are on.
pub(crate) fn register_field(cluster: &Cluster, answer: &Entry, field: &str) -> Option<u32> {
    let values = answer.numbers(&format!(
        "{}.{field}",
        answer.table.trim_start_matches("pipe.")
    ))?;
    Some(*values.get(pipe_of(cluster.attachments.last()?.port))? as u32)
}

/// The sequencer of `include/sequencer.p4`. It starts as far from its end as an epoch has numbers.
pub(crate) mod sequencer {
    use super::{
        Cluster, Entry, LAST_NUMBER, REGISTER_INDEX, Request, register_field, set_register,
    };

    pub fn restart(cluster: &Cluster) -> Request {
        set_register(LAST_NUMBER, 0, u32::MAX - cluster.sequence_numbers)
    }

    pub fn read() -> Request {
        Request::Read(Entry::new(LAST_NUMBER).exact(REGISTER_INDEX, 0u32))
    }

    pub fn is_half_spent(cluster: &Cluster, answer: &Entry) -> bool {
        answer.table == LAST_NUMBER
            && register_field(cluster, answer, "f1")
                .is_some_and(|last| u32::MAX - last <= cluster.sequence_numbers / 2)
    }
}
