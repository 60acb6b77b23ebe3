//! Resolves a trial's topology, and checks the keys that depend on it.

use netlr_api::driver::Topology;
use netlr_api::{MAX_SWITCHES, SwitchId};

use crate::error::{Conflict, conflict};
use crate::settings::{Settings, Store};
use crate::switch_names::switch_name;

/// Returns the part of an error message that says which switches exist.
pub(crate) fn valid_switches_hint(settings: &Settings) -> String {
    match settings.switches() {
        1 => "there is only `switch-0`; `topology` adds more".into(),
        count => format!("the last is `{}`", switch_name(count - 1)),
    }
}

pub(crate) fn resolve(settings: &mut Settings) -> Result<(), Conflict> {
    if settings.protocol().replicas_are_switches() {
        chain_replica_switches(settings)?;
    }
    let topology = settings.topology;
    let name = settings.protocol().name;
    let switches = topology.switches(settings.replica_hosts());
    let key = layout_key(&topology);
    if topology.rack_size > 0 && topology.chain > 0 {
        return conflict(
            key,
            "the switches are racks or a chain, but not both; remove one of the two",
        );
    }
    if switches > MAX_SWITCHES.into() {
        return conflict(
            key,
            format!(
                "with the spine and the clients' rack that is {switches} switches, and {MAX_SWITCHES} is the most; raise it"
            ),
        );
    }
    if switches > 1 && !settings.protocol().switch.rewrites_destination {
        return conflict(
            key,
            format!("`{name}` tells hosts by their ports, so it needs a single switch"),
        );
    }
    if topology.clients_at.is_some() && topology.rack_size > 0 {
        return conflict(
            "topology.clients_at",
            "it is for a chain; beside racks, the clients have one of their own",
        );
    }
    if settings.switch.shares_capacity
        && (settings.switch.capacity.is_none() || !settings.switch.capacities.is_empty())
    {
        return conflict(
            "switch.budget",
            "`shared` needs a number for `switch.capacity`, and no `switch.capacities`",
        );
    }
    settings.trunk_bandwidth = settings.trunk_bandwidth.filter(|_| switches > 1);
    check_names(settings)
}

/// Builds the chain for a protocol whose replicas are switches.
fn chain_replica_switches(settings: &mut Settings) -> Result<(), Conflict> {
    let name = settings.protocol().name;
    let topology = &mut settings.topology;
    if topology.rack_size > 0
        || topology.chain > 0 && u16::from(topology.chain) != settings.replicas
    {
        let key = layout_key(topology);
        return conflict(
            key,
            format!(
                "the replicas of `{name}` are a chain of switches, as long as `replicas` says; remove this"
            ),
        );
    }
    if settings.replica.store != Store::Memory {
        return conflict(
            "replica.store",
            format!("`{name}` keeps its values in switches; remove this"),
        );
    }
    topology.chain = settings.replicas as SwitchId;
    settings.replica.capacity = None;
    Ok(())
}

/// Checks that each switch and link that a key names exists.
fn check_names(settings: &Settings) -> Result<(), Conflict> {
    let named = [
        ("topology.clients_at", settings.topology.clients_at),
        (
            "switch.programs",
            settings.switch.programs.keys().max().copied(),
        ),
        (
            "switch.capacities",
            settings.switch.capacities.keys().max().copied(),
        ),
    ];
    for (key, switch) in named {
        if let Some(switch) = switch.filter(|switch| *switch >= settings.switches()) {
            return conflict(
                key,
                format!(
                    "`{}` names no switch; {}",
                    switch_name(switch),
                    valid_switches_hint(settings)
                ),
            );
        }
    }
    let hosts = settings.hosts().map(|role| role.to_string());
    let links: Vec<String> = hosts
        .chain((1..settings.switches()).map(switch_name))
        .collect();
    match settings
        .link_bandwidths
        .keys()
        .find(|name| !links.contains(name))
    {
        Some(name) => conflict(
            "network.links",
            crate::unknown("link", name, links.iter().map(String::as_str)),
        ),
        None => Ok(()),
    }
}

/// Returns the key that chose the layout of the switches.
fn layout_key(topology: &Topology) -> &'static str {
    if topology.rack_size > 0 {
        "topology.rack_size"
    } else {
        "topology.chain"
    }
}
