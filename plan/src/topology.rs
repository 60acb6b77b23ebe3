//! The names of switches, and the keys that must suit the topology.

use netlr_api::{MAX_SWITCHES, SwitchId};

use crate::resolve::Conflict;
use crate::settings::{Settings, Store};

pub fn switch_name(switch: SwitchId) -> String {
    format!("switch-{switch}")
}

/// None if it is no switch's name.
pub(crate) fn switch_named(name: &str) -> Option<SwitchId> {
    name.to_lowercase().strip_prefix("switch-")?.parse().ok()
}

pub(crate) fn no_such_switch(settings: &Settings) -> String {
    match settings.switches() {
        1 => "there is only `switch-0`; `topology` adds more".into(),
        count => format!("the last is `{}`", switch_name(count - 1)),
    }
}

pub(crate) fn resolve(settings: &mut Settings) -> Result<(), Conflict> {
    if settings.protocol().replicas_are_switches() {
        in_switches(settings)?;
    }
    let topology = settings.topology;
    let name = settings.protocol().name;
    let switches = topology.switches(settings.replica_hosts());
    let key = if topology.rack_size > 0 {
        "topology.rack_size"
    } else {
        "topology.chain"
    };
    if topology.rack_size > 0 && topology.chain > 0 {
        return Err((
            key,
            "the switches are racks or a chain, but not both; remove one of the two".into(),
        ));
    }
    if switches > MAX_SWITCHES.into() {
        return Err((
            key,
            format!(
                "with the spine and the clients' rack that is {switches} switches, and {MAX_SWITCHES} is the most; raise it"
            ),
        ));
    }
    if switches > 1 && !settings.protocol().switch.rewrites_destination {
        return Err((
            key,
            format!("`{name}` tells hosts by their ports, so it needs a single switch"),
        ));
    }
    if topology.clients_at.is_some() && topology.rack_size > 0 {
        return Err((
            "topology.clients_at",
            "it is for a chain; beside racks, the clients have one of their own".into(),
        ));
    }
    if settings.switch.shares_capacity
        && (settings.switch.capacity.is_none() || !settings.switch.capacities.is_empty())
    {
        return Err((
            "switch.budget",
            "`shared` needs a number for `switch.capacity`, and no `switch.capacities`".into(),
        ));
    }
    settings.trunk_bandwidth = settings.trunk_bandwidth.filter(|_| switches > 1);
    names(settings)
}

fn in_switches(settings: &mut Settings) -> Result<(), Conflict> {
    let name = settings.protocol().name;
    let topology = &mut settings.topology;
    if topology.rack_size > 0
        || topology.chain > 0 && u16::from(topology.chain) != settings.replicas
    {
        let key = if topology.rack_size > 0 {
            "topology.rack_size"
        } else {
            "topology.chain"
        };
        return Err((
            key,
            format!(
                "the replicas of `{name}` are a chain of switches, as long as `replicas` says; remove this"
            ),
        ));
    }
    if settings.replica.store != Store::Memory {
        return Err((
            "replica.store",
            format!("`{name}` keeps its values in switches; remove this"),
        ));
    }
    topology.chain = settings.replicas as SwitchId;
    settings.replica.capacity = None;
    Ok(())
}

fn names(settings: &Settings) -> Result<(), Conflict> {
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
            return Err((
                key,
                format!(
                    "`{}` names no switch; {}",
                    switch_name(switch),
                    no_such_switch(settings)
                ),
            ));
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
        Some(name) => Err((
            "network.links",
            crate::unknown("link", name, links.iter().map(String::as_str)),
        )),
        None => Ok(()),
    }
}
