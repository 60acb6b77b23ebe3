//! The tables of one switch of the chain.

use netlr_api::control::{Entry, Match, PRIORITY};
use netlr_api::wire::{READ, READ_REPLY, REFUSED, WRITE, WRITE_REPLY};
use netlr_api::{Cluster, NodeId, ProtocolOption, SwitchId, trunk_port};
use netlr_kit::tables;

use super::chain::{Chain, Variant, WHOLE_CHAIN, address};

/// With this off, every read goes to the tail, as if its key were dirty.
pub(super) const CLEAN_READS: ProtocolOption = ProtocolOption::flag("clean_reads");

/// The `op` of a write that the head has numbered, as in `include/store.p4`.
const FORWARD: u8 = 16;

/// The step that a switch takes for a packet. The P4 programs use the same numbers.
#[derive(Clone, Copy)]
enum Step {
    /// Looks up a read's key.
    Look = 1,
    /// Numbers a client's write and stores it, at the head.
    Order,
    /// Stores a numbered write.
    Store,
    /// Marks a key clean, in NetCRAQ.
    Commit,
    /// Refuses a write while a switch is joining.
    Refuse,
    /// Drops a packet that no other entry takes, such as a write of an earlier term.
    Stale,
}

/// The entry of the event counter for a numbered write, as in `include/events.p4`.
const ORDERED_WRITE: u8 = 3;
/// The multicast group of the tail's acknowledgements, its one node, and that node's replication
/// id.
const UPSTREAM: u16 = 1;

/// One switch, with all that decides its entries.
pub(super) struct ChainSwitch<'a> {
    pub cluster: &'a Cluster,
    pub variant: Variant,
    pub chain: &'a Chain,
    /// The switches that have power. Packets go from each to the next, whether it is a member or
    /// not.
    pub up: &'a [SwitchId],
    /// Whether writes are refused.
    pub is_frozen: bool,
    pub switch: SwitchId,
}

impl ChainSwitch<'_> {
    pub fn entries(&self) -> Vec<Entry> {
        let cluster = self.cluster;
        let mut entries = Vec::new();
        for node in cluster.nodes() {
            let host = cluster.attachment(node);
            let home = cluster
                .switches_of(node)
                .find(|switch| self.up.contains(switch));
            let port = home
                .filter(|home| *home != self.switch)
                .map_or(host.port, |home| self.toward(home));
            entries.extend([
                tables::route(host.ip, port),
                tables::delivery(cluster, node, None),
            ]);
        }
        let replies = [
            (Step::Look, READ_REPLY),
            (Step::Order, WRITE_REPLY),
            (Step::Store, WRITE_REPLY),
            (Step::Refuse, REFUSED),
        ];
        entries.extend(replies.map(|(step, op)| {
            Entry::new("pipe.Ingress.answer.replies")
                .exact("step", step as u8)
                .action("Ingress.answer.reply")
                .data("op", op)
                .data("source", cluster.ip(NodeId::CONTROLLER))
        }));
        if let (Some(&head), Some(&tail)) = (self.chain.members.first(), self.chain.members.last())
        {
            match self.variant {
                Variant::NetChain => self.add_netchain_entries(head, tail, &mut entries),
                Variant::NetCraq => self.add_netcraq_entries(head, tail, &mut entries),
            }
        }
        entries
    }

    /// Returns the port that leads toward another switch, by way of the next one that is up.
    fn toward(&self, other: SwitchId) -> u16 {
        let mut up = self.up.iter().copied();
        let next = if other > self.switch {
            up.find(|one| *one > self.switch)
        } else {
            up.rfind(|one| *one < self.switch)
        };
        trunk_port(next.unwrap_or(other))
    }

    fn is_member(&self) -> bool {
        self.chain.members.contains(&self.switch)
    }

    /// Returns the head's step for a client's write.
    fn write_step(&self) -> Step {
        if self.is_frozen {
            Step::Refuse
        } else {
            Step::Order
        }
    }

    /// Returns an entry of the table `steps` that matches `op`, with no action yet. With no `op`,
    /// the entry matches every packet that no other entry does. A read matches in any term, and any
    /// other `op` only in the current one.
    fn step_match(&self, op: Option<u8>) -> Entry {
        let ternary = |value: Option<u32>, mask: u32| Match::Ternary {
            value: value.unwrap_or_default().into(),
            mask: value.map_or(0, |_| mask.into()),
        };
        let own = if self.variant == Variant::NetCraq {
            WHOLE_CHAIN
        } else {
            address(self.switch)
        };
        let term = match op {
            None | Some(READ) => None,
            Some(_) => Some(self.chain.term),
        };
        Entry::new("pipe.Ingress.steps")
            .exact("hdr.ipv4.dst", self.cluster.ip(own))
            .key("hdr.message.op", ternary(op.map(u32::from), u8::MAX.into()))
            .key("hdr.message.term", ternary(term, u32::MAX))
            .exact(PRIORITY, op.is_none())
    }

    fn step_entry(&self, op: Option<u8>, action: &str, step: Step) -> Entry {
        let event = if let Step::Order = step {
            ORDERED_WRITE
        } else {
            0
        };
        self.step_match(op)
            .action(action)
            .data("step", step as u8)
            .data("event", event)
    }

    fn add_netchain_entries(&self, head: SwitchId, tail: SwitchId, entries: &mut Vec<Entry>) {
        let others = self.up.iter().filter(|other| **other != self.switch);
        entries.extend(
            others
                .map(|other| tables::route(self.cluster.ip(address(*other)), self.toward(*other))),
        );
        let take = |op: Option<u8>, step: Step| self.step_entry(op, "Ingress.take", step);
        entries.push(take(None, Step::Stale));
        if self.switch == tail {
            entries.push(take(Some(READ), Step::Look));
        }
        if self.is_member() {
            entries.push(take(Some(FORWARD), Step::Store));
        }
        if self.switch == head {
            entries.push(take(Some(WRITE), self.write_step()));
        }
    }

    fn add_netcraq_entries(&self, head: SwitchId, tail: SwitchId, entries: &mut Vec<Entry>) {
        let end = |op: Option<u8>, step: Step, upstream: u16| {
            self.step_entry(op, "Ingress.end", step)
                .data("upstream", upstream)
        };
        let pass = |op: u8, to: SwitchId| {
            self.step_match(Some(op))
                .action("Ingress.pass")
                .data("port", self.toward(to))
        };
        // The entry for a packet whose path along the chain ends at the switch `last`.
        let take = |op: u8, step: Step, last: SwitchId| match step {
            _ if !self.is_member() => pass(op, last),
            Step::Store if self.switch == last && last != head => end(Some(op), step, UPSTREAM),
            _ if self.switch == last => end(Some(op), step, 0),
            Step::Refuse => end(Some(op), step, 0),
            Step::Look if !CLEAN_READS.is_on(&self.cluster.options) => pass(op, last),
            _ => self
                .step_entry(Some(op), "Ingress.take", step)
                .data("port", self.toward(last)),
        };
        if self.switch == tail && tail != head {
            entries.extend([
                tables::copy_address(UPSTREAM, self.cluster.ip(WHOLE_CHAIN)),
                Entry::multicast_node(UPSTREAM.into(), UPSTREAM, [self.toward(head)]),
                Entry::multicast_group(UPSTREAM, &[UPSTREAM.into()]),
            ]);
        }
        entries.extend([
            end(None, Step::Stale, 0),
            take(READ, Step::Look, tail),
            take(WRITE_REPLY, Step::Commit, head),
            take(FORWARD, Step::Store, tail),
            if self.switch == head {
                take(WRITE, self.write_step(), tail)
            } else {
                pass(WRITE, head)
            },
        ]);
    }
}
