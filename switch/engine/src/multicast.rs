//! The packet replication engine: groups of nodes, and nodes of ports.

use std::collections::BTreeMap;

use netlr_control::multicast::{EXCLUSION_ID, EXCLUSION_VALID, GROUP_ID, GROUPS, NODE_ID, NODES, PORTS, RID};
use netlr_control::schema::{Field, Table, Type};
use netlr_control::{Entry, Refusal, Request};

use crate::fixed::{self, Fixed};
use crate::request::{Result, invalid};

const LAG_ID: &str = "$MULTICAST_LAG_ID";
const ECMP_ID: &str = "$MULTICAST_ECMP_ID";

/// A port, and the copy's `egress_rid`.
type Copy = (u16, u16);

pub(crate) struct Multicast {
    nodes: Fixed,
    groups: Fixed,
    /// The groups with their nodes spelled out.
    copies: BTreeMap<u64, Vec<Copy>>,
}

pub(crate) fn schemas() -> [Table; 2] {
    let number = |name, bits| Field::new(name, Type::Integer(bits));
    let numbers = |name, bits| number(name, bits).repeated();
    let truths = |name| Field::new(name, Type::Bool).repeated();
    let node = vec![number(RID, 16), numbers(LAG_ID, 8), numbers(PORTS, 32)];
    let group = vec![
        numbers(NODE_ID, 32),
        truths(EXCLUSION_VALID),
        numbers(EXCLUSION_ID, 16),
        numbers(ECMP_ID, 32),
        truths("$MULTICAST_ECMP_L1_XID_VALID"),
        numbers("$MULTICAST_ECMP_L1_XID", 16),
    ];
    [
        fixed::schema(NODES, "PreNode", 1 << 24, number(NODE_ID, 32), node),
        fixed::schema(GROUPS, "PreMgid", 1 << 16, number(GROUP_ID, 16), group),
    ]
}

impl Multicast {
    pub fn new() -> Self {
        let [nodes, groups] = schemas().map(Fixed::new);
        Self { nodes, groups, copies: BTreeMap::new() }
    }

    pub fn copies(&self, group: u64) -> &[Copy] {
        self.copies.get(&group).map_or(&[], Vec::as_slice)
    }

    /// Gives nothing if the table is not one of its own.
    pub fn control(&mut self, request: &Request) -> Option<Result<Vec<Entry>>> {
        let result = match request.entry().table.as_str() {
            NODES => self.nodes.control(request, |node| check_ports(node).and(absent(node, LAG_ID))),
            GROUPS => self.groups.control(request, |group| check_group(group, &self.nodes)),
            _ => return None,
        };
        self.copies = self.groups.entries.iter().map(|(id, group)| (*id, self.spell(group))).collect();
        Some(result)
    }

    fn spell(&self, group: &Entry) -> Vec<Copy> {
        let mut copies = Vec::new();
        for node in list(group, NODE_ID).iter().filter_map(|id| self.nodes.entries.get(id)) {
            let rid = node.number(RID).unwrap_or_default() as u16;
            copies.extend(list(node, PORTS).iter().map(|port| (*port as u16, rid)));
        }
        copies
    }
}

fn list<'a>(entry: &'a Entry, name: &str) -> &'a [u64] {
    entry.numbers(name).unwrap_or_default()
}

fn absent(entry: &Entry, name: &str) -> Result<()> {
    match list(entry, name) {
        [] => Ok(()),
        _ => Err((Refusal::Unsupported, format!("the software switch does not support `{name}`"))),
    }
}

fn check_ports(entry: &Entry) -> Result<()> {
    let absent = list(entry, PORTS).iter().find(|port| **port >= 512);
    absent.map_or(Ok(()), |port| invalid(format!("there is no port {port}")))
}

fn check_group(group: &Entry, nodes: &Fixed) -> Result<()> {
    if list(group, EXCLUSION_VALID).contains(&1) {
        return Err((Refusal::Unsupported, "the software switch does not support exclusion ids".into()));
    }
    match list(group, NODE_ID).iter().find(|node| !nodes.entries.contains_key(node)) {
        Some(missing) => Err((Refusal::NotFound, format!("there is no node {missing}; insert it first"))),
        None => absent(group, ECMP_ID),
    }
}
