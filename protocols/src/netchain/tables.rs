//! The tables of one switch of the chain.

use netlr_api::control::{Entry, Match, PRIORITY};
use netlr_api::wire::{READ, READ_REPLY, REFUSED, WRITE, WRITE_REPLY};
use netlr_api::{Cluster, NodeId, SwitchId, trunk_port};
use netlr_kit::tables;

use super::{CLEAN_READS, Chain, Variant, WHOLE_CHAIN, address};

/// As in `include/store.p4`.
const FORWARD: u8 = 16;

#[derive(Clone, Copy)]
enum Step {
    Look = 1,
    Order,
    Store,
    Commit,
    Refuse,
    Stale,
}

/// As in `include/events.p4`.
const ORDERED_WRITE: u8 = 3;
/// The multicast group of the tail's acknowledgements, its one node, and that node's replication id.
const UPSTREAM: u16 = 1;

pub(super) struct Place<'a> {
    pub cluster: &'a Cluster,
    pub variant: Variant,
    pub chain: &'a Chain,
    /// The switches that have power. Packets go from each to the next, whether it is a member or not.
    pub up: &'a [SwitchId],
    /// Whether writes are refused.
    pub is_frozen: bool,
    pub switch: SwitchId,
}

impl Place<'_> {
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
                Variant::NetChain => self.netchain(head, tail, &mut entries),
                Variant::NetCraq => self.netcraq(head, tail, &mut entries),
            }
        }
        entries
    }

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

    fn first_step(&self) -> Step {
        if self.is_frozen {
            Step::Refuse
        } else {
            Step::Order
        }
    }

    /// With no `op`, for all that no other entry takes. Only a read is taken in any term.
    fn step_of(&self, op: Option<u8>) -> Entry {
        let ternary = |value: Option<u32>, mask: u32| Match::Ternary {
            value: value.unwrap_or_default().into(),
            mask: value.map_or(0, |_| mask.into()),
        };
        let own = if self.variant == Variant::NetCraq {
            WHOLE_CHAIN
        } else {
            address(self.switch)
        };
        Entry::new("pipe.Ingress.steps")
            .exact("hdr.ipv4.dst", self.cluster.ip(own))
            .key("hdr.message.op", ternary(op.map(u32::from), u8::MAX.into()))
            .key(
                "hdr.message.term",
                ternary(
                    op.filter(|op| *op != READ).map(|_| self.chain.term),
                    u32::MAX,
                ),
            )
            .exact(PRIORITY, op.is_none())
    }

    fn take(&self, op: Option<u8>, action: &str, step: Step) -> Entry {
        let event = if let Step::Order = step {
            ORDERED_WRITE
        } else {
            0
        };
        self.step_of(op)
            .action(action)
            .data("step", step as u8)
            .data("event", event)
    }

    fn netchain(&self, head: SwitchId, tail: SwitchId, entries: &mut Vec<Entry>) {
        let others = self.up.iter().filter(|other| **other != self.switch);
        entries.extend(
            others
                .map(|other| tables::route(self.cluster.ip(address(*other)), self.toward(*other))),
        );
        let take = |op: Option<u8>, step: Step| self.take(op, "Ingress.take", step);
        entries.push(take(None, Step::Stale));
        entries.extend((self.switch == tail).then(|| take(Some(READ), Step::Look)));
        entries.extend(self.is_member().then(|| take(Some(FORWARD), Step::Store)));
        entries.extend((self.switch == head).then(|| take(Some(WRITE), self.first_step())));
    }

    fn netcraq(&self, head: SwitchId, tail: SwitchId, entries: &mut Vec<Entry>) {
        let end = |op: Option<u8>, step: Step, upstream: u16| {
            self.take(op, "Ingress.end", step)
                .data("upstream", upstream)
        };
        let pass = |op: u8, to: SwitchId| {
            self.step_of(Some(op))
                .action("Ingress.pass")
                .data("port", self.toward(to))
        };
        // What this switch does with a packet whose way ends at `last`.
        let take = |op: u8, step: Step, last: SwitchId| match step {
            _ if !self.is_member() => pass(op, last),
            Step::Store if self.switch == last && last != head => end(Some(op), step, UPSTREAM),
            _ if self.switch == last => end(Some(op), step, 0),
            Step::Refuse => end(Some(op), step, 0),
            Step::Look if !CLEAN_READS.is_on(&self.cluster.options) => pass(op, last),
            _ => self
                .take(Some(op), "Ingress.take", step)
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
                take(WRITE, self.first_step(), tail)
            } else {
                pass(WRITE, head)
            },
        ]);
    }
}
