//! The packet replication engine: groups of nodes, and nodes of ports.

use std::collections::BTreeMap;

use netlr_control::multicast::{EXCLUSION_VALID, GROUP_ID, GROUPS, NODE_ID, NODES, PORTS, RID};
use netlr_control::{Entry, Request};

use crate::sole_key;

/// A port, and the copy's `egress_rid`.
type Copy = (u16, u16);

#[derive(Default)]
pub(crate) struct Multicast {
    nodes: BTreeMap<u64, Vec<Copy>>,
    groups: BTreeMap<u64, Vec<u64>>,
    /// The groups with their nodes spelled out.
    copies: BTreeMap<u64, Vec<Copy>>,
}

impl Multicast {
    pub fn copies(&self, group: u64) -> &[Copy] {
        self.copies.get(&group).map_or(&[], Vec::as_slice)
    }

    pub fn control(&mut self, request: &Request) -> Result<(), String> {
        let (Request::Insert(entry) | Request::Modify(entry) | Request::Delete(entry) | Request::Read(entry)) =
            request;
        match entry.table.as_str() {
            NODES => change(&mut self.nodes, request, NODE_ID, node)?,
            GROUPS => change(&mut self.groups, request, GROUP_ID, |entry| group(entry, &self.nodes))?,
            _ => return Err(format!("the multicast engine has only `{NODES}` and `{GROUPS}`")),
        }
        let spell = |nodes: &Vec<u64>| {
            nodes.iter().filter_map(|node| self.nodes.get(node)).flatten().copied().collect()
        };
        self.copies = self.groups.iter().map(|(id, nodes)| (*id, spell(nodes))).collect();
        Ok(())
    }
}

fn node(entry: &Entry) -> Result<Vec<Copy>, String> {
    let rid = entry.get(RID).and_then(<[u64]>::first).copied().unwrap_or_default();
    let rid = u16::try_from(rid).map_err(|_| format!("`{RID}` has 16 bits"))?;
    let copy = |&port: &u64| {
        if port < 512 { Ok((port as u16, rid)) } else { Err(format!("there is no port {port}")) }
    };
    entry.get(PORTS).unwrap_or_default().iter().map(copy).collect()
}

fn group(entry: &Entry, nodes: &BTreeMap<u64, Vec<Copy>>) -> Result<Vec<u64>, String> {
    if entry.get(EXCLUSION_VALID).unwrap_or_default().iter().any(|valid| *valid != 0) {
        return Err("the software switch does not support exclusion ids".into());
    }
    let members = entry.get(NODE_ID).unwrap_or_default();
    match members.iter().find(|node| !nodes.contains_key(node)) {
        Some(missing) => Err(format!("there is no node {missing}; insert it first")),
        None => Ok(members.to_vec()),
    }
}

fn change<T>(
    table: &mut BTreeMap<u64, T>,
    request: &Request,
    key: &str,
    read: impl FnOnce(&Entry) -> Result<T, String>,
) -> Result<(), String> {
    match request {
        Request::Delete(entry) if entry.key.is_empty() => table.clear(),
        Request::Insert(entry) | Request::Modify(entry) | Request::Delete(entry) => {
            let id = sole_key(entry, key)?;
            crate::table::check_presence(request, table.contains_key(&id))?;
            match request {
                Request::Delete(_) => table.remove(&id),
                _ => table.insert(id, read(entry)?),
            };
        }
        Request::Read(_) => return Err("only registers and counters can be read".into()),
    }
    Ok(())
}
