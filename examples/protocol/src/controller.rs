//! The entries of the switch's tables. The kit's controller writes them whenever the view changes.

use netlr_bench::api::control::Entry;
use netlr_bench::api::{Cluster, NodeId};
use netlr_bench::kit::{ControllerRules, View, tables};

pub const RULES: ControllerRules = ControllerRules {
    entries,
    ..ControllerRules::ROUTES_ONLY
};

/// The address that stands for all backups of a group. No host has it.
pub fn backups_of(group: u8) -> NodeId {
    NodeId::virtual_node(group.into())
}

fn entries(cluster: &Cluster, view: &View) -> Vec<Entry> {
    let mut entries = tables::routes(cluster, |_| None);
    for group in 0..cluster.groups {
        let replicas = view.replicas(group);
        let Some((_primary, backups)) = replicas.split_first() else {
            continue;
        };
        let multicast_group = u16::from(group) + 1;
        entries.extend(tables::multicast(cluster, multicast_group, backups));
        entries.push(
            Entry::new("pipe.Ingress.backups")
                .exact("hdr.ipv4.dst", cluster.ip(backups_of(group)))
                .action("Ingress.multicast")
                .data("group", multicast_group),
        );
    }
    entries
}
