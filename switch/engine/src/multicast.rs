//! The packet replication engine. A multicast group is a list of nodes, and a node is a list of
//! ports.

use std::collections::BTreeMap;

use netlr_control::multicast::{
    EXCLUSION_ID, EXCLUSION_VALID, GROUP_ID, GROUPS, NODE_ID, NODES, PORTS, RID,
};
use netlr_control::schema::{Field, Table, Type};
use netlr_control::{Entry, Refusal, Request};

use crate::destination::{Exclusion, check_port};
use crate::fixed::{self, FixedTable, list};
use crate::request::{Result, invalid, unsupported};

const LAG_ID: &str = "$MULTICAST_LAG_ID";
const ECMP_ID: &str = "$MULTICAST_ECMP_ID";
const PRUNES: &str = "$pre.prune";

/// A packet with this replication id is pruned at every node. On the ASIC the value can be
/// configured, and here it is fixed.
const GLOBAL_RID: u16 = 0;

/// One copy of a packet.
#[derive(Clone, Copy)]
pub(crate) struct PacketCopy {
    pub port: u16,
    pub rid: u16,
    /// The level-1 exclusion id of the copy's node.
    pub xid: Option<u16>,
}

pub(crate) struct Multicast {
    nodes: FixedTable,
    groups: FixedTable,
    /// The ports to prune for each level-2 exclusion id.
    prunes: FixedTable,
    /// The copies that each group makes. They are rebuilt after each request, so that a packet
    /// needs only one look-up.
    copies: BTreeMap<u64, Vec<PacketCopy>>,
}

pub(crate) fn schemas() -> [Table; 3] {
    let number = |name, bits| Field::new(name, Type::Integer(bits));
    let numbers = |name, bits| number(name, bits).repeated();
    let booleans = |name| Field::new(name, Type::Bool).repeated();
    let node = vec![number(RID, 16), numbers(LAG_ID, 8), numbers(PORTS, 32)];
    let group = vec![
        numbers(NODE_ID, 32),
        booleans(EXCLUSION_VALID),
        numbers(EXCLUSION_ID, 16),
        numbers(ECMP_ID, 32),
        booleans("$MULTICAST_ECMP_L1_XID_VALID"),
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
        let [nodes, groups, prunes] = schemas().map(FixedTable::new);
        Self {
            nodes,
            groups,
            prunes,
            copies: BTreeMap::new(),
        }
    }

    pub fn copies(&self, group: u16) -> &[PacketCopy] {
        self.copies.get(&group.into()).map_or(&[], Vec::as_slice)
    }

    /// Returns whether a packet's exclusion ids suppress this copy.
    #[inline]
    pub fn excludes(&self, copy: &PacketCopy, exclusion: Exclusion) -> bool {
        if copy.xid == Some(exclusion.level1) {
            return true;
        }
        let Some(pruned) = self.prunes.entries.get(&exclusion.level2.into()) else {
            return false;
        };
        let rid_matches = exclusion.rid == copy.rid || exclusion.rid == GLOBAL_RID;
        rid_matches && list(pruned, PORTS).contains(&copy.port.into())
    }

    /// Carries out a request. Returns `None` if its table is not one of the replication engine's.
    pub fn control(&mut self, request: &Request) -> Option<Result<Vec<Entry>>> {
        let result = match request.entry().table.as_str() {
            NODES => self.nodes.control(request, |node| {
                check_ports(node).and(check_empty(node, LAG_ID))
            }),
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
            .map(|(id, group)| (*id, self.expand(group)))
            .collect();
        Some(result)
    }

    /// Returns a copy for each port of each of the group's nodes.
    fn expand(&self, group: &Entry) -> Vec<PacketCopy> {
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
            copies.extend(list(node, PORTS).iter().map(|port| PacketCopy {
                port: *port as u16,
                rid,
                xid,
            }));
        }
        copies
    }
}

/// Refuses an entry that uses a list which the software switch does not support.
fn check_empty(entry: &Entry, name: &str) -> Result<()> {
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

fn check_group(group: &Entry, nodes: &FixedTable) -> Result<()> {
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
        None => check_empty(group, ECMP_ID),
    }
}
