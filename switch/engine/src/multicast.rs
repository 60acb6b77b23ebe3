//! The packet replication engine: groups of nodes, and nodes of ports.

use std::collections::BTreeMap;

use netlr_control::multicast::{
    EXCLUSION_ID, EXCLUSION_VALID, GROUP_ID, GROUPS, NODE_ID, NODES, PORTS, RID,
};
use netlr_control::schema::{Field, Table, Type};
use netlr_control::{Entry, Refusal, Request};

use crate::PORT_COUNT;
use crate::fixed::{self, Fixed, list};
use crate::request::{Result, invalid, unsupported};

const LAG_ID: &str = "$MULTICAST_LAG_ID";
const ECMP_ID: &str = "$MULTICAST_ECMP_ID";
const PRUNES: &str = "$pre.prune";

/// A packet with this `rid` is pruned at every node. The ASIC's can be set, and this cannot.
const GLOBAL_RID: u16 = 0;

#[derive(Clone, Copy)]
pub(crate) struct Replica {
    pub port: u16,
    pub rid: u16,
    /// Its node's exclusion id, of level 1.
    pub xid: Option<u16>,
}

pub(crate) struct Multicast {
    nodes: Fixed,
    groups: Fixed,
    /// The ports of each exclusion id of level 2.
    prunes: Fixed,
    /// The groups with their nodes spelled out.
    copies: BTreeMap<u64, Vec<Replica>>,
}

pub(crate) fn schemas() -> [Table; 3] {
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
        fixed::schema(
            PRUNES,
            "PrePrune",
            288,
            number("$MULTICAST_L2_XID", 16),
            vec![numbers(PORTS, 32)],
        ),
    ]
}

impl Multicast {
    pub fn new() -> Self {
        let [nodes, groups, prunes] = schemas().map(Fixed::new);
        Self {
            nodes,
            groups,
            prunes,
            copies: BTreeMap::new(),
        }
    }

    pub fn copies(&self, group: u16) -> &[Replica] {
        self.copies.get(&group.into()).map_or(&[], Vec::as_slice)
    }

    /// Takes the packet's `rid`, and its exclusion ids of levels 1 and 2.
    #[inline]
    pub fn excludes(&self, copy: &Replica, [rid, first, second]: [u16; 3]) -> bool {
        let pruned = |ports| list(ports, PORTS).contains(&copy.port.into());
        copy.xid == Some(first)
            || self
                .prunes
                .entries
                .get(&second.into())
                .is_some_and(|ports| [copy.rid, GLOBAL_RID].contains(&rid) && pruned(ports))
    }

    /// Gives nothing if the table is not one of its own.
    pub fn control(&mut self, request: &Request) -> Option<Result<Vec<Entry>>> {
        let result = match request.entry().table.as_str() {
            NODES => self
                .nodes
                .control(request, |node| check_ports(node).and(absent(node, LAG_ID))),
            GROUPS => self
                .groups
                .control(request, |group| check_group(group, &self.nodes)),
            PRUNES => self.prunes.control(request, check_ports),
            _ => return None,
        };
        self.copies = self
            .groups
            .entries
            .iter()
            .map(|(id, group)| (*id, self.spell(group)))
            .collect();
        Some(result)
    }

    fn spell(&self, group: &Entry) -> Vec<Replica> {
        let valid = list(group, EXCLUSION_VALID);
        let ids = list(group, EXCLUSION_ID);
        let mut copies = Vec::new();
        for (at, id) in list(group, NODE_ID).iter().enumerate() {
            let Some(node) = self.nodes.entries.get(id) else {
                continue;
            };
            let rid = node.number(RID).unwrap_or_default() as u16;
            let xid = ids
                .get(at)
                .filter(|_| valid.get(at) == Some(&1))
                .map(|xid| *xid as u16);
            copies.extend(list(node, PORTS).iter().map(|port| Replica {
                port: *port as u16,
                rid,
                xid,
            }));
        }
        copies
    }
}

fn absent(entry: &Entry, name: &str) -> Result<()> {
    if list(entry, name).is_empty() {
        Ok(())
    } else {
        unsupported(name)
    }
}

fn check_ports(entry: &Entry) -> Result<()> {
    list(entry, PORTS)
        .iter()
        .try_for_each(|port| check_port(*port))
}

pub(crate) fn check_port(port: u64) -> Result<()> {
    if port < PORT_COUNT as u64 {
        Ok(())
    } else {
        invalid(format!("there is no port {port}"))
    }
}

fn check_group(group: &Entry, nodes: &Fixed) -> Result<()> {
    let [members, valid, ids] =
        [NODE_ID, EXCLUSION_VALID, EXCLUSION_ID].map(|name| list(group, name));
    if valid.contains(&1) && [valid.len(), ids.len()] != [members.len(); 2] {
        return invalid(format!(
            "`{EXCLUSION_VALID}` and `{EXCLUSION_ID}` need a value for each node"
        ));
    }
    match members
        .iter()
        .find(|node| !nodes.entries.contains_key(node))
    {
        Some(missing) => Err((
            Refusal::NotFound,
            format!("there is no node {missing}; insert it first"),
        )),
        None => absent(group, ECMP_ID),
    }
}
