//! Keeping the switch's tables as a controller wants them, and the tables that programs share.

use netlr_control::{Entry, REGISTER_INDEX, Request, pipe_of, port};

use crate::{Cluster, Effects, NodeId};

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

/// The entries that the switch has.
#[derive(Default)]
pub(crate) struct Tables(Vec<Entry>);

impl Tables {
    /// A batch is not atomic. So what is no longer wanted goes first, and then the rest comes, each
    /// in its order: an entry that lets traffic in must be listed after those that the traffic needs.
    pub fn set(&mut self, wanted: Vec<Entry>, out: &mut Effects) {
        let same = |a: &Entry, b: &Entry| a.table == b.table && a.key == b.key;
        for gone in self.0.iter().rev().filter(|had| !wanted.iter().any(|entry| same(entry, had))) {
            out.control(Request::Delete(Entry { key: gone.key.clone(), ..Entry::new(&gone.table) }));
        }
        for entry in &wanted {
            match self.0.iter().find(|had| same(entry, had)) {
                Some(had) if had == entry => {}
                None if !entry.key.is_empty() => out.control(Request::Insert(entry.clone())),
                _ => out.control(Request::Modify(entry.clone())),
            }
        }
        self.0 = wanted;
    }
}

/// The tables of `include/packets.p4`. The switch stamps `term` on what it steers to a node.
pub(crate) fn routes(cluster: &Cluster, term: impl Fn(NodeId) -> u32) -> Vec<Entry> {
    let both = cluster.nodes().zip(&cluster.attachments).map(|(node, host)| {
        [
            Entry::new("pipe.Ingress.router.route")
                .exact("hdr.ipv4.dst", host.ip)
                .action("Ingress.router.forward")
                .data("port", host.port),
            Entry::new("pipe.Egress.host")
                .exact("intr.egress_port", host.port)
                .action("Egress.address")
                .data("mac", host.mac)
                .data("ip", host.ip)
                .data("term", term(node)),
        ]
    });
    both.flatten().collect()
}

/// The tables of `include/scheduler.p4`, which send a group's reads round `replicas`.
pub(crate) fn rotation(cluster: &Cluster, group: u8, replicas: &[u16]) -> Vec<Entry> {
    let reader = |(turn, replica): (u8, &u16)| {
        Entry::new("pipe.Ingress.rotation.readers")
            .exact("message.group", group)
            .exact("md.turn", turn)
            .action("Ingress.rotation.forward")
            .data("port", cluster.replica_port(*replica))
    };
    let turns = Entry::new("pipe.Ingress.rotation.turns")
        .exact("message.group", group)
        .action("Ingress.rotation.rotate")
        .data("last", replicas.len().saturating_sub(1) as u64);
    (0..).zip(replicas).map(reader).chain([turns]).collect()
}

/// A multicast group with one node, both numbered `id`.
pub(crate) fn multicast(cluster: &Cluster, id: u16, replicas: &[u16]) -> [Entry; 2] {
    let ports = replicas.iter().map(|replica| cluster.replica_port(*replica));
    [Entry::multicast_node(id.into(), 0, ports), Entry::multicast_group(id, &[id.into()])]
}

/// The node on the port that an answer is about, and whether the port is up.
pub(crate) fn port_status(cluster: &Cluster, answer: &Entry) -> Option<(NodeId, bool)> {
    let number = answer.exact_key(port::NUMBER)?;
    let node = cluster.attachments.iter().position(|host| u64::from(host.port) == number)?;
    Some((NodeId(node as u16), answer.number(port::UP)? == 1))
}

/// Sets one entry of a register of plain numbers.
pub(crate) fn set_register(name: &str, index: u32, value: u32) -> Request {
    let field = format!("{}.f1", name.trim_start_matches("pipe."));
    Request::Modify(Entry::new(name).exact(REGISTER_INDEX, index).data(&field, value))
}

/// A field of a register's entry, in the pipe that the hosts are on.
pub(crate) fn register_field(cluster: &Cluster, answer: &Entry, field: &str) -> Option<u32> {
    let values = answer.numbers(&format!("{}.{field}", answer.table.trim_start_matches("pipe.")))?;
    Some(*values.get(pipe_of(cluster.replica_port(0)))? as u32)
}

/// The sequencer of `include/sequencer.p4`. It starts as far from its end as an epoch has numbers.
pub(crate) mod sequencer {
    use super::{Cluster, Entry, LAST_NUMBER, REGISTER_INDEX, Request, register_field, set_register};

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
