//! Fills in the defaults that depend on other keys, and refuses combinations that cannot run.

use netlr_api::Consistency;
use netlr_api::driver::{Chosen, Values};

use crate::draft::Draft;
use crate::error::{Conflict, conflict};
use crate::keys::{self, FAULTS};
use crate::load::{Pace, check_shape};
use crate::settings::{Check, Clock, Settings, Store};
use crate::units::{MICROSECOND, Unit, seconds};
use crate::{fault_check, topology};

/// The most operations of one trial that are recorded and checked. Each takes 32 bytes.
pub const HISTORY_BUDGET: usize = 20_000_000;
/// The most requests of one trial. Request ids, and the numbers that make writes unique, have 32 bits.
pub const MAX_REQUESTS: f64 = 4e9;
/// The size of the number at the start of each value that makes the value unique.
const UNIQUE_BYTES: usize = 4;

/// Turns a draft into checked settings. Each decision that the file does not state goes into
/// `notes`.
pub(crate) fn resolve(
    draft: Draft,
    clock: Clock,
    notes: &mut Vec<String>,
) -> Result<Settings, Conflict> {
    let mut settings = draft.settings;
    let protocol = settings.protocol();
    if protocol.is_unreplicated() {
        settings.replicas = 1;
    }
    resolve_options(&mut settings)?;
    if let Some(rate) = settings.load.rate()
        && rate > settings.rate_limit()
    {
        let asked = Unit::PerSecond.show(rate);
        let limit = Unit::PerSecond.show(settings.rate_limit());
        notes.push(format!(
            "`load.client_limit` lowers the rate of {asked} to {limit}"
        ));
        settings.load.pace = Pace::Rate(settings.rate_limit());
    }
    if clock == Clock::Virtual && settings.replica.store != Store::Memory {
        notes.push(
            "`sim` starts no database: a replica's store is in memory, and `replica.capacity` is its speed"
                .into(),
        );
        settings.replica.store = Store::Memory;
    }
    if settings.gateways() > 0 && settings.gateway_capacity.is_none() && clock == Clock::Virtual {
        notes.push(
            "a simulated `native` gateway takes no time; `gateway.capacity` gives it a speed"
                .into(),
        );
    }
    check_shape(&settings.load, settings.rate_limit())?;
    check_workload(&settings)?;
    check_precision(&settings)?;
    check_limits(&settings, clock)?;
    topology::resolve(&mut settings)?;
    check_membership(&settings)?;
    fault_check::check(&settings).or_else(|cause| conflict(FAULTS, cause))?;
    check_models(&settings, clock)?;
    settings.check = choose_check(&settings, draft.check, notes)?;
    Ok(settings)
}

/// Gives the settings a value for each option of their protocol, and removes all other options.
fn resolve_options(settings: &mut Settings) -> Result<(), Conflict> {
    let protocol = settings.protocol();
    let given = std::mem::take(&mut settings.options.0);
    for option in protocol.options {
        let name = option.name;
        let chosen = match given.get(name) {
            // The value may have been read as another protocol's option of the same name.
            Some(chosen) => {
                let value = serde_yaml::to_value(chosen).unwrap_or_default();
                match keys::option_value(&option.values, &value) {
                    Ok((chosen, _)) => chosen,
                    Err(cause) => {
                        let cause = format!("for `{}`, `options.{name}`: {cause}", protocol.name);
                        return conflict("protocol", cause);
                    }
                }
            }
            None => option.default(settings.replicas),
        };
        if let (Values::Replicas { .. }, Chosen::Count(count)) = (&option.values, &chosen)
            && *count > settings.replicas.into()
        {
            let replicas = settings.replicas;
            let cause = format!(
                "there are {replicas}, and `options.{name}` is {count}; raise this, or lower that"
            );
            return conflict("replicas", cause);
        }
        settings.options.0.insert(name.into(), chosen);
    }
    match protocol.mode(&settings.options) {
        Ok(_) => Ok(()),
        Err(cause) => conflict("options", cause),
    }
}

/// Returns the most operations that the trial may have. A read-modify-write counts as two.
fn max_operations(settings: &Settings) -> f64 {
    let longer = settings.load.longest_ns() as f64 / settings.load.duration_ns as f64;
    settings.operations().unwrap_or_default() * longer * (1.0 + settings.workload.rmw_ratio)
}

/// Returns the most requests that a closed loop could send, if the model limits its speed.
/// Otherwise returns 0, and the load generators stop at `MAX_REQUESTS` themselves.
fn closed_loop_requests(settings: &Settings, clock: Clock) -> f64 {
    let load = &settings.load;
    let Pace::Concurrency(workers) = load.pace else {
        return 0.0;
    };
    // An operation crosses at least two links, and takes the time of at least one replica.
    let by_links = match clock {
        Clock::Virtual => f64::from(workers) / seconds(2 * settings.network.latency_ns),
        Clock::Real => f64::INFINITY,
    };
    let by_replicas = match settings.replica.capacity {
        Some(capacity) if settings.replica_hosts() > 0 => {
            capacity.reads.max(capacity.writes) * f64::from(settings.replicas)
        }
        _ => f64::INFINITY,
    };
    let rate = settings.rate_limit().min(by_links).min(by_replicas);
    if rate.is_finite() {
        rate * seconds(load.warmup_ns + load.longest_ns())
    } else {
        0.0
    }
}

fn check_workload(settings: &Settings) -> Result<(), Conflict> {
    let Settings {
        workload,
        load,
        replica,
        clients,
        ..
    } = settings;
    let inserts_and_rmws = workload.insert_ratio + workload.rmw_ratio;
    let (key, cause) = if workload.value_size.min > workload.value_size.max {
        (
            "workload.value_size.min",
            "it is more than `workload.value_size.max`; give both",
        )
    } else if workload.write_ratio + inserts_and_rmws > 1.0 + 1e-9 {
        (
            "workload.write_ratio",
            "with `insert_ratio` and `rmw_ratio` it is over 100%; lower one of the three",
        )
    } else if load.write_rate.is_some() && (inserts_and_rmws > 0.0 || workload.trace.is_some()) {
        (
            "load.write_rate",
            "it cannot go with inserts, read-modify-writes or a trace; remove it",
        )
    } else if workload.writers.is_some_and(|writers| writers > *clients) {
        (
            "workload.writers",
            "it is more than `clients`; lower it, or add clients",
        )
    } else if workload.writers.is_some() && (inserts_and_rmws > 0.0 || load.write_rate.is_some()) {
        (
            "workload.writers",
            "it cannot go with inserts, read-modify-writes or `load.write_rate`; remove it",
        )
    } else if workload.insert_ratio > 0.0 && workload.keys > u32::MAX / 2 {
        (
            "workload.keys",
            "keys have 32 bits, so with inserts it is at most 2G",
        )
    } else if workload.trace.is_some() && replica.store != Store::Memory {
        (
            "workload.trace",
            "a trace's keys cannot be loaded into a database beforehand; use `replica.store: memory`",
        )
    } else {
        return Ok(());
    };
    conflict(key, cause)
}

fn check_precision(settings: &Settings) -> Result<(), Conflict> {
    let load = &settings.load;
    let is_unsteady = load.pace == Pace::Max || load.is_shaped() || settings.has_faults();
    let (key, cause) = match load.precision {
        None if load.max_duration_ns > 0 => (
            "load.max_duration",
            "it limits `load.precision`; add that, or remove this",
        ),
        Some(_) if is_unsteady => (
            "load.precision",
            "it needs a steady trial: no `rate: max`, ramp, bursts or faults",
        ),
        Some(_) if load.longest_ns() < load.duration_ns => {
            ("load.max_duration", "it is less than `load.duration`")
        }
        _ => return Ok(()),
    };
    conflict(key, cause)
}

/// Checks the settings against the limits of their protocol, and of one trial.
fn check_limits(settings: &Settings, clock: Clock) -> Result<(), Conflict> {
    let protocol = settings.protocol();
    let load = &settings.load;
    if settings.replicas > protocol.max_replicas() {
        return conflict(
            "replicas",
            format!(
                "`{}` runs at most {} replicas; lower it, or choose another protocol",
                protocol.name,
                protocol.max_replicas()
            ),
        );
    }
    if protocol.switch.program.is_none()
        && settings.switch.program.is_none()
        && !settings.switch.programs.contains_key(&0)
    {
        return conflict(
            "protocol",
            format!(
                "`{}` ships with no P4; name its file as `switch.program`",
                protocol.name
            ),
        );
    }
    if settings.workload.value_size.max > protocol.limits.max_value {
        let cause = format!(
            "`{}` has values of at most {} bytes",
            protocol.name, protocol.limits.max_value
        );
        return conflict("workload.value_size", cause);
    }
    if let Some(most) = protocol.max_keys() {
        let workload = &settings.workload;
        let room = Unit::Count.show(most.into());
        let key = if workload.trace.is_some() {
            Some("workload.trace")
        } else if workload.insert_ratio > 0.0 {
            Some("workload.insert_ratio")
        } else if workload.keys > most {
            Some("workload.keys")
        } else {
            None
        };
        if let Some(key) = key {
            let fix = "set `workload.keys` to at most that, with no inserts and no trace";
            return conflict(
                key,
                format!(
                    "`{}` has room for a fixed set of {room} keys; {fix}",
                    protocol.name
                ),
            );
        }
    }
    if settings.workload.atomic_rmw && !protocol.limits.has_swaps {
        let cause = format!(
            "`{}` has no atomic read-modify-write; remove this key, or the protocol",
            protocol.name
        );
        return conflict("workload.atomic_rmw", cause);
    }
    if let Some(slots) = protocol.switch.slots
        && settings.switch.slots > slots.most
    {
        let most = Unit::Count.show(slots.most.into());
        return conflict(
            "switch.slots",
            format!("`{}` has at most {most} slots", protocol.name),
        );
    }
    if max_operations(settings) * f64::from(load.retries + 1) > MAX_REQUESTS {
        return conflict(
            "load.rate",
            "one trial can send at most 4G requests; shorten it, or lower the rate",
        );
    }
    if closed_loop_requests(settings, clock) > MAX_REQUESTS {
        return conflict(
            "load.concurrency",
            "one trial can send at most 4G requests, and this closed loop could send more; shorten it, or set \
             `load.client_limit`",
        );
    }
    match (load.write_rate, load.pace) {
        (Some(_), Pace::Concurrency(_)) => conflict(
            "load.write_rate",
            "a closed loop has no rate to fix; use `workload.write_ratio`",
        ),
        (Some(writes), _) if writes > load.rate().unwrap_or(settings.rate_limit()) => conflict(
            "load.write_rate",
            "it is more than the rate of all requests, which includes the writes",
        ),
        _ => Ok(()),
    }
}

/// Checks the replica groups and their leases.
fn check_membership(settings: &Settings) -> Result<(), Conflict> {
    let protocol = settings.protocol();
    let groups = settings.groups;
    let membership = settings.membership;
    if groups > 1 && !protocol.limits.has_groups {
        return conflict("groups", format!("`{}` runs only one group", protocol.name));
    }
    if !settings.replicas.is_multiple_of(groups.into()) {
        return conflict(
            "groups",
            format!(
                "{} replicas do not make {groups} groups of equal size",
                settings.replicas
            ),
        );
    }
    if protocol.switch.slots.is_some() && settings.switch.slots < groups.into() {
        return conflict(
            "switch.slots",
            format!("each of the {groups} groups needs a slot of its own"),
        );
    }
    if membership.lease_ns < 3 * membership.heartbeat_ns {
        // Report the error at the key that the file has changed.
        let defaults = Settings::defaults(Clock::Real, 1.0).membership;
        let key = if membership.heartbeat_ns == defaults.heartbeat_ns {
            "membership.lease"
        } else {
            "membership.heartbeat"
        };
        return conflict(key, "a lease must last at least three heartbeats");
    }
    // A heartbeat and its answer cross four links, or six from a rack, and half a lease must still be left.
    let latencies = if settings.topology.rack_size > 0 {
        12
    } else {
        8
    };
    if settings.replica_hosts() > groups.into()
        && latencies * (settings.network.latency_ns + settings.network.jitter_ns)
            > membership.lease_ns
    {
        return conflict(
            "network.latency",
            format!(
                "leases would run out on their way; raise `membership.lease` to {latencies} latencies"
            ),
        );
    }
    Ok(())
}

/// Checks the settings of the modelled links and capacities.
fn check_models(settings: &Settings, clock: Clock) -> Result<(), Conflict> {
    let network = &settings.network;
    let simulated = clock == Clock::Virtual;
    if network.reorder > 0.0 && network.latency_ns == 0 {
        return conflict(
            "network.reorder",
            "a packet is held back by up to ten latencies, so set `network.latency`",
        );
    }
    if network
        .heal_at_ns
        .is_some_and(|at| at >= settings.load.duration_ns)
    {
        return conflict(
            "network.heal_at",
            "it is not before the end of `load.duration`",
        );
    }
    if settings.recover_within_ns.is_some()
        && settings
            .recovered_by_ns()
            .is_none_or(|at| at >= settings.load.end_ns())
    {
        return conflict(
            "recover_within",
            "it counts from `network.heal_at` or the last fault, and must end before `load.duration` does",
        );
    }
    let unbounded = settings.replica.capacity.is_none()
        && !settings.limits_bandwidth()
        && !settings.limits_switches()
        && settings.load.client_limit.is_none();
    match settings.load.pace {
        Pace::Max if simulated && unbounded && settings.replica_hosts() == 0 => conflict(
            "switch.capacity",
            "a simulated switch takes no time, so `rate: max` has no answer; give it a capacity",
        ),
        Pace::Max if simulated && unbounded => conflict(
            "replica.capacity",
            "a simulated `native` replica takes no time, so `rate: max` has no answer; give it a capacity",
        ),
        Pace::Concurrency(_) if simulated && network.latency_ns < MICROSECOND => conflict(
            "network.latency",
            "a simulated closed loop needs at least 1us, or its time would stand still",
        ),
        _ => Ok(()),
    }
}

/// Returns the consistency check to run. If the file asks for none in particular, this is the
/// check of what the protocol guarantees, where that is possible.
fn choose_check(
    settings: &Settings,
    asked: Option<Check>,
    notes: &mut Vec<String>,
) -> Result<Check, Conflict> {
    let network = &settings.network;
    let perfect = network.loss + network.duplicate + network.reorder == 0.0
        && settings.load.retries == 0
        && settings.faults.is_empty();
    let consistency = settings.mode().consistency;
    let is_guaranteed = perfect || consistency != Consistency::LinearizableOnPerfectLinks;
    let unique = settings.workload.value_size.min >= UNIQUE_BYTES;
    let why_unchecked = match asked {
        Some(Check::None) => return Ok(Check::None),
        Some(_) if !unique => {
            return conflict(
                "check",
                format!("checking needs a `workload.value_size` of at least {UNIQUE_BYTES}"),
            );
        }
        Some(check) => return Ok(check),
        None if consistency == Consistency::Nothing => {
            format!(
                "`{}` promises nothing; `check: linearizable` checks it anyway",
                settings.protocol
            )
        }
        None if !is_guaranteed => {
            format!(
                "`{}` promises nothing on imperfect links, with retries or with faults",
                settings.protocol
            )
        }
        None if !unique => format!("values of fewer than {UNIQUE_BYTES} bytes cannot be unique"),
        None if max_operations(settings) > 0.99 * HISTORY_BUDGET as f64 => {
            format!(
                "a history has at most {} operations",
                Unit::Count.show(HISTORY_BUDGET as f64)
            )
        }
        None if consistency == Consistency::Regular => return Ok(Check::RegularIfItFits),
        None if consistency == Consistency::Authentic => return Ok(Check::AuthenticIfItFits),
        None => return Ok(Check::LinearizableIfItFits),
    };
    notes.push(format!(
        "some trials are not checked for linearizability: {why_unchecked}"
    ));
    Ok(Check::None)
}
