//! Lists the links of a cluster's topology. Each direction of a cable is a link of its own.

use netlr_api::driver::Role;
use netlr_api::{Cluster, NodeId, SwitchId, trunk_port};
use netlr_plan::{Settings, switch_name};

/// One end of a link.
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

/// Returns all links. The index of a link seeds its random numbers. The links between the hosts and
/// their own switches come first, so that their random numbers do not depend on the topology.
pub(crate) fn cables(cluster: &Cluster, settings: &Settings) -> Vec<Cable> {
    let bandwidth_of = |name: String| settings.link_bandwidths.get(&name).copied();
    let default_bandwidth = settings.network.bits_per_second;
    let mut cables = Vec::new();
    let mut connect = |a: End, b: End, bits_per_second: Option<f64>| {
        for (from, to) in [(a, b), (b, a)] {
            cables.push(Cable {
                from,
                to,
                bits_per_second,
            });
        }
    };

    let mut connect_host = |node: NodeId, switch: SwitchId| {
        let bandwidth = match cluster.role(node) {
            Role::Switch => None,
            role => bandwidth_of(role.to_string()),
        };
        let port = End::Port(switch, cluster.attachments[node.index()].port);
        connect(End::Host(node), port, bandwidth.or(default_bandwidth));
    };
    for node in cluster.nodes() {
        connect_host(node, cluster.attachments[node.index()].switch);
    }
    // A host may have spare links to other switches.
    for node in cluster.nodes() {
        for switch in cluster.switches_of(node).skip(1) {
            connect_host(node, switch);
        }
    }

    // The trunks join the switches to each other.
    for far in 0..cluster.switches() {
        for near in (0..far).filter(|near| cluster.are_joined(*near, far)) {
            let bandwidth = bandwidth_of(switch_name(far))
                .or(settings.trunk_bandwidth)
                .or(default_bandwidth);
            connect(
                End::Port(far, trunk_port(near)),
                End::Port(near, trunk_port(far)),
                bandwidth,
            );
        }
    }
    cables
}
