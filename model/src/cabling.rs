//! Which link leads where. Each direction is a link of its own.

use netlr_api::driver::Role;
use netlr_api::{Cluster, NodeId, SwitchId, trunk_port};
use netlr_plan::{Settings, switch_name};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum End {
    Host(NodeId),
    Port(SwitchId, u16),
}

pub(crate) struct Cable {
    pub from: End,
    pub to: End,
    pub bits_per_second: Option<f64>,
}

impl End {
    pub fn name(self, cluster: &Cluster) -> String {
        match self {
            End::Host(NodeId::CONTROLLER) => "controller".into(),
            End::Host(node) => cluster.role(node).to_string(),
            End::Port(switch, _) => switch_name(switch),
        }
    }
}

/// The hosts' links to their own switches come first, so that a topology changes no host's random numbers.
pub(crate) fn cables(cluster: &Cluster, settings: &Settings) -> Vec<Cable> {
    let own = |name: String| settings.link_bandwidths.get(&name).copied();
    let usual = settings.network.bits_per_second;
    let to_host = |node: NodeId, switch: SwitchId| {
        let own = Some(cluster.role(node))
            .filter(|role| *role != Role::Switch)
            .and_then(|role| own(role.to_string()));
        (
            End::Host(node),
            End::Port(switch, cluster.attachments[node.index()].port),
            own.or(usual),
        )
    };
    let homes = cluster
        .nodes()
        .map(|node| to_host(node, cluster.attachments[node.index()].switch));
    let spares = cluster.nodes().flat_map(|node| {
        cluster
            .switches_of(node)
            .skip(1)
            .map(move |switch| to_host(node, switch))
    });
    let pairs = (0..cluster.switches()).flat_map(|far| (0..far).map(move |near| (near, far)));
    let trunks = pairs
        .filter(|(near, far)| cluster.are_joined(*near, *far))
        .map(|(near, far)| {
            let bandwidth = own(switch_name(far)).or(settings.trunk_bandwidth).or(usual);
            (
                End::Port(far, trunk_port(near)),
                End::Port(near, trunk_port(far)),
                bandwidth,
            )
        });
    let both_ways = |(a, b, bits_per_second)| {
        [
            Cable {
                from: a,
                to: b,
                bits_per_second,
            },
            Cable {
                from: b,
                to: a,
                bits_per_second,
            },
        ]
    };
    homes
        .chain(spares)
        .chain(trunks)
        .flat_map(both_ways)
        .collect()
}
