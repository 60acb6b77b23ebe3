//! The keys of an experiment file, and what each sets.

use netlr_api::driver::{Chosen, Spread, Values};
use netlr_api::{MAX_SWITCHES, Nanos, Sizes};
use serde_yaml::Value;

use crate::document::Document;
use crate::draft::Draft;
use crate::load::{Arrivals, Pace};
use crate::setters::{
    existing_file, parse_bandwidth, parse_rate, parse_switch, set_bandwidth, set_by_name,
    set_bytes, set_count, set_file, set_rate, set_rate_or_native, set_ratio, set_time,
};
use crate::settings::{Check, Distribution, Store};
use crate::units::{self, MILLISECOND, Setting, Unit, flow};

/// This many clients, beside 32 replicas, each have a port in one pipe of a switch.
const MAX_CLIENTS: u64 = 64;

/// Sets one key, and returns its value as the summary shows it.
type Setter = fn(&mut Draft, &Value, &Document) -> Result<Setting, String>;

/// Every key that sets one value of a trial, except for the protocols' own `options`.
pub(crate) static KEYS: &[(&str, Setter)] = &[
    ("protocol", |draft, value, _| {
        let names: Vec<&str> = draft.protocols.names().collect();
        draft.settings.protocol = units::word(value, &names)?.into();
        draft.settings.bind(draft.protocols);
        Ok(Setting::Text(draft.settings.protocol.clone()))
    }),
    ("replicas", |draft, value, _| {
        set_count(&mut draft.settings.replicas, value, 1..=u16::MAX.into())
    }),
    ("groups", |draft, value, _| {
        set_count(&mut draft.settings.groups, value, 1..=32)
    }),
    ("clients", |draft, value, _| {
        set_count(&mut draft.settings.clients, value, 1..=MAX_CLIENTS)
    }),
    ("seed", |draft, value, _| {
        draft.settings.seed = units::whole(value, &[], 0..=1 << 53)?;
        Ok(Setting::Number(draft.settings.seed as f64, Unit::Plain))
    }),
    ("repeats", |draft, value, _| {
        set_count(&mut draft.settings.repeats, value, 1..=1000)
    }),
    ("workload.keys", |draft, value, _| {
        set_count(
            &mut draft.settings.workload.keys,
            value,
            1..=u32::MAX.into(),
        )
    }),
    ("workload.value_size", |draft, value, _| {
        let sizes = &mut draft.settings.workload.value_size;
        let shown = set_bytes(&mut sizes.max, value)?;
        *sizes = Sizes::fixed(sizes.max);
        Ok(shown)
    }),
    ("workload.value_size.min", |draft, value, _| {
        set_bytes(&mut draft.settings.workload.value_size.min, value)
    }),
    ("workload.value_size.max", |draft, value, _| {
        set_bytes(&mut draft.settings.workload.value_size.max, value)
    }),
    ("workload.value_size.spread", |draft, value, _| {
        let name = units::word(value, &["uniform", "log_uniform"])?;
        draft.settings.workload.value_size.spread = if name == "uniform" {
            Spread::Uniform
        } else {
            Spread::LogUniform
        };
        Ok(Setting::Text(name.into()))
    }),
    ("workload.insert_ratio", |draft, value, _| {
        set_ratio(&mut draft.settings.workload.insert_ratio, value)
    }),
    ("workload.rmw_ratio", |draft, value, _| {
        set_ratio(&mut draft.settings.workload.rmw_ratio, value)
    }),
    ("workload.atomic_rmw", |draft, value, _| {
        let is_atomic = units::flag(value)?;
        draft.settings.workload.atomic_rmw = is_atomic;
        Ok(Setting::Text(is_atomic.to_string()))
    }),
    ("workload.ycsb", |draft, value, document| {
        draft.ycsb = Some(crate::ycsb::find(&units::text(value)?, document)?);
        Ok(Setting::Text(flow(value)))
    }),
    ("workload.trace", |draft, value, document| {
        set_file(&mut draft.settings.workload.trace, value, document)
    }),
    ("workload.write_ratio", |draft, value, _| {
        draft.settings.load.write_rate = None;
        draft.settings.workload.writers = None;
        set_ratio(&mut draft.settings.workload.write_ratio, value)
    }),
    ("workload.writers", |draft, value, _| {
        set_count(
            draft.settings.workload.writers.insert(0),
            value,
            0..=MAX_CLIENTS,
        )
    }),
    ("workload.distribution", |draft, value, _| {
        let name = flow(value).to_lowercase();
        draft.settings.workload.distribution = match name.as_str() {
            "uniform" => Distribution::Uniform,
            "hot" => Distribution::Hot,
            "zipf" | "zipfian" => {
                return Err(
                    "write `{zipf: 0.9}` for Zipf's law, or `ycsb_zipfian` for what YCSB calls so"
                        .into(),
                );
            }
            "ycsb_zipfian" => Distribution::YcsbZipfian,
            "latest" => Distribution::Latest,
            "hotspot" => return draft.hotspot(|_, _| Ok(Setting::Text(name))),
            _ => {
                let names = [
                    "uniform",
                    "hot",
                    "{zipf: 0.9}",
                    "ycsb_zipfian",
                    "latest",
                    "hotspot",
                ];
                return Err(crate::unknown("value", &name, names));
            }
        };
        Ok(Setting::Text(name))
    }),
    (
        "workload.distribution.zipf",
        |draft, value, _| match units::number(value, &[])? {
            exponent @ ..=100.0 => {
                draft.settings.workload.distribution = Distribution::Zipf(exponent);
                Ok(Setting::Number(exponent, Unit::Plain))
            }
            _ => Err("the exponent must be from 0 to 100".into()),
        },
    ),
    ("workload.distribution.hotspot.keys", |draft, value, _| {
        draft.hotspot(|keys, _| set_ratio(keys, value))
    }),
    (
        "workload.distribution.hotspot.operations",
        |draft, value, _| draft.hotspot(|_, operations| set_ratio(operations, value)),
    ),
    ("load.rate", |draft, value, _| {
        if flow(value).eq_ignore_ascii_case("max") {
            draft.settings.load.pace = Pace::Max;
            return Ok(Setting::Text("max".into()));
        }
        let mut per_second = 0.0;
        let shown = set_rate(&mut per_second, value, draft.scale)
            .map_err(|cause| format!("{cause}; or write `max`"))?;
        draft.settings.load.pace = Pace::Rate(per_second);
        Ok(shown)
    }),
    ("load.concurrency", |draft, value, _| {
        let mut workers = 0;
        let shown = set_count(&mut workers, value, 1..=1_000_000)?;
        draft.settings.load.pace = Pace::Concurrency(workers);
        Ok(shown)
    }),
    ("load.arrivals", |draft, value, _| {
        let name = units::word(value, &["poisson", "constant"])?;
        draft.settings.load.arrivals = if name == "poisson" {
            Arrivals::Poisson
        } else {
            Arrivals::Constant
        };
        Ok(Setting::Text(name.into()))
    }),
    ("load.warmup", |draft, value, _| {
        set_time(&mut draft.settings.load.warmup_ns, value)
    }),
    ("load.duration", |draft, value, _| {
        let shown = set_time(&mut draft.settings.load.duration_ns, value)?;
        if draft.settings.load.duration_ns < MILLISECOND {
            return Err("it must be at least 1ms".into());
        }
        Ok(shown)
    }),
    ("load.timeout", |draft, value, _| {
        let timeout = (units::time(value)? as f64 / draft.scale).ceil() as Nanos;
        if timeout < units::MICROSECOND {
            return Err("it must be at least 1us".into());
        }
        draft.settings.load.timeout_ns = timeout;
        Ok(Setting::Number(units::seconds(timeout), Unit::Seconds))
    }),
    ("load.retries", |draft, value, _| {
        set_count(&mut draft.settings.load.retries, value, 0..=100)
    }),
    ("load.write_rate", |draft, value, _| {
        let writes = draft.settings.load.write_rate.insert(0.0);
        if units::number(value, &["/s", "rps"]) == Ok(0.0) {
            Ok(Setting::Number(0.0, Unit::PerSecond))
        } else {
            set_rate(writes, value, draft.scale)
        }
    }),
    ("load.client_limit", |draft, value, _| {
        set_rate(
            draft.settings.load.client_limit.insert(0.0),
            value,
            draft.scale,
        )
    }),
    ("load.ramp.to", |draft, value, _| {
        set_rate(
            &mut draft.settings.load.ramp.get_or_insert_default().to,
            value,
            draft.scale,
        )
    }),
    ("load.ramp.steps", |draft, value, _| {
        set_count(
            &mut draft.settings.load.ramp.get_or_insert_default().steps,
            value,
            2..=1000,
        )
    }),
    ("load.burst.rate", |draft, value, _| {
        set_rate(
            &mut draft.settings.load.burst.get_or_insert_default().rate,
            value,
            draft.scale,
        )
    }),
    ("load.burst.every", |draft, value, _| {
        set_time(
            &mut draft.settings.load.burst.get_or_insert_default().every_ns,
            value,
        )
    }),
    ("load.burst.length", |draft, value, _| {
        set_time(
            &mut draft.settings.load.burst.get_or_insert_default().length_ns,
            value,
        )
    }),
    ("load.precision", |draft, value, _| {
        match set_ratio(draft.settings.load.precision.insert(0.0), value)? {
            Setting::Number(..0.005, _) => {
                Err("it must be at least 0.5%, since a histogram has three digits".into())
            }
            shown => Ok(shown),
        }
    }),
    ("load.max_duration", |draft, value, _| {
        set_time(&mut draft.settings.load.max_duration_ns, value)
    }),
    ("replica.store", |draft, value, _| {
        let name = units::word(value, &Store::NAMES)?;
        let index = Store::NAMES.iter().position(|known| *known == name);
        draft.settings.replica.store = Store::ALL[index.unwrap_or(0)];
        Ok(Setting::Text(name.into()))
    }),
    ("replica.capacity", |draft, value, _| {
        let name = units::word(value, &["native"])
            .map_err(|_| "write `native`, or `{reads: 18.4k, writes: 17.8k}`")?;
        draft.settings.replica.capacity = None;
        Ok(Setting::Text(name.into()))
    }),
    ("replica.capacity.reads", |draft, value, _| {
        let scale = draft.scale;
        set_rate(&mut draft.capacity().reads, value, scale)
    }),
    ("replica.capacity.writes", |draft, value, _| {
        let scale = draft.scale;
        set_rate(&mut draft.capacity().writes, value, scale)
    }),
    ("replica.queue", |draft, value, _| {
        set_count(&mut draft.settings.replica.queue, value, 1..=1_000_000)
    }),
    ("gateway.capacity", |draft, value, _| {
        set_rate_or_native(&mut draft.settings.gateway_capacity, value, draft.scale)
    }),
    ("switch.slots", |draft, value, _| {
        set_count(&mut draft.settings.switch.slots, value, 1..=u32::MAX.into())
    }),
    ("switch.sequence_numbers", |draft, value, _| {
        set_count(
            &mut draft.settings.switch.sequence_numbers,
            value,
            16..=u64::from(u32::MAX) - 1,
        )
    }),
    ("switch.program", |draft, value, document| {
        set_file(&mut draft.settings.switch.program, value, document)
    }),
    ("switch.programs", |draft, value, document| {
        set_by_name(
            &mut draft.settings.switch.programs,
            value,
            "{switch-1: mine.p4}",
            parse_switch,
            |value| existing_file(value, document),
        )
    }),
    ("switch.capacity", |draft, value, _| {
        set_rate_or_native(&mut draft.settings.switch.capacity, value, draft.scale)
    }),
    ("switch.capacities", |draft, value, _| {
        set_by_name(
            &mut draft.settings.switch.capacities,
            value,
            "{switch-1: 5k}",
            parse_switch,
            |value| parse_rate(value, draft.scale),
        )
    }),
    ("switch.budget", |draft, value, _| {
        let name = units::word(value, &["own", "shared"])?;
        draft.settings.switch.shares_capacity = name == "shared";
        Ok(Setting::Text(name.into()))
    }),
    ("topology.rack_size", |draft, value, _| {
        set_count(&mut draft.settings.topology.rack_size, value, 0..=32)
    }),
    ("topology.chain", |draft, value, _| {
        set_count(
            &mut draft.settings.topology.chain,
            value,
            0..=MAX_SWITCHES.into(),
        )
    }),
    ("topology.clients_at", |draft, value, _| {
        draft.settings.topology.clients_at = None;
        if flow(value).eq_ignore_ascii_case("each") {
            return Ok(Setting::Text("each".into()));
        }
        let at = flow(value)
            .parse()
            .or_else(|_| parse_switch(&flow(value)))
            .map_err(|cause| format!("{cause}; or write `each`"))?;
        draft.settings.topology.clients_at = Some(at);
        Ok(Setting::Number(at.into(), Unit::Count))
    }),
    ("topology.bandwidth", |draft, value, _| {
        set_bandwidth(&mut draft.settings.trunk_bandwidth, value, draft.scale)
    }),
    ("network.links", |draft, value, _| {
        let name = |name: &str| Ok(name.to_lowercase());
        set_by_name(
            &mut draft.settings.link_bandwidths,
            value,
            "{replica-1: 50Mbit}",
            name,
            |value| parse_bandwidth(value, draft.scale),
        )
    }),
    ("network.latency", |draft, value, _| {
        set_time(&mut draft.settings.network.latency_ns, value)
    }),
    ("network.jitter", |draft, value, _| {
        set_time(&mut draft.settings.network.jitter_ns, value)
    }),
    ("network.bandwidth", |draft, value, _| {
        set_bandwidth(
            &mut draft.settings.network.bits_per_second,
            value,
            draft.scale,
        )
    }),
    ("network.loss", |draft, value, _| {
        set_ratio(&mut draft.settings.network.loss, value)
    }),
    ("network.duplicate", |draft, value, _| {
        set_ratio(&mut draft.settings.network.duplicate, value)
    }),
    ("network.reorder", |draft, value, _| {
        set_ratio(&mut draft.settings.network.reorder, value)
    }),
    ("network.heal_at", |draft, value, _| {
        set_time(draft.settings.network.heal_at_ns.insert(0), value)
    }),
    ("membership.heartbeat", |draft, value, _| {
        let shown = set_time(&mut draft.settings.membership.heartbeat_ns, value)?;
        if draft.settings.membership.heartbeat_ns < MILLISECOND / 10 {
            return Err("it must be at least 100us".into());
        }
        Ok(shown)
    }),
    ("membership.lease", |draft, value, _| {
        set_time(&mut draft.settings.membership.lease_ns, value)
    }),
    ("recover_within", |draft, value, _| {
        set_time(draft.settings.recover_within_ns.insert(0), value)
    }),
    ("check", |draft, value, _| {
        let checks = [
            Check::Linearizable,
            Check::Regular,
            Check::Authentic,
            Check::None,
        ];
        let name = units::word(value, &checks.map(Check::name))?;
        draft.check = checks.into_iter().find(|check| check.name() == name);
        Ok(Setting::Text(name.into()))
    }),
];

/// The keys whose value is a mapping from the names of switches or hosts.
pub(crate) const BY_NAME: [&str; 3] = ["switch.programs", "switch.capacities", "network.links"];

/// The one key whose value is a list.
pub(crate) const FAULTS: &str = "faults";

/// Pairs of keys that set the same thing in different ways. A file may have only one of each pair.
pub(crate) const ALTERNATIVES: [[&str; 2]; 3] = [
    ["load.rate", "load.concurrency"],
    ["workload.write_ratio", "load.write_rate"],
    ["workload.write_ratio", "workload.writers"],
];

/// Sets one of a protocol's `options`. Several protocols may declare the same name with different
/// values, and the trial's protocol is not known yet. So this accepts a value that any of them
/// accepts.
pub(crate) fn set_option(draft: &mut Draft, name: &str, value: &Value) -> Result<Setting, String> {
    let declared = draft
        .protocols
        .options()
        .filter(|option| option.name == name);
    let attempts = declared.map(|option| option_value(&option.values, value));
    let first_success = attempts.reduce(Result::or).ok_or("no protocol has it")?;
    let (chosen, shown) = first_success?;
    draft.settings.options.0.insert(name.into(), chosen);
    Ok(shown)
}

/// Parses an option's value. Returns it for the protocol, and as the summary shows it.
pub(crate) fn option_value(values: &Values, value: &Value) -> Result<(Chosen, Setting), String> {
    let number = |least: u32, most: u32| {
        let mut number = 0;
        let shown = set_count(&mut number, value, least.into()..=most.into())?;
        Ok((Chosen::Count(number), shown))
    };
    match *values {
        Values::Flag => {
            let flag = units::flag(value)?;
            Ok((Chosen::Flag(flag), Setting::Text(flag.to_string())))
        }
        Values::Words(words) => {
            let word = units::word(value, words)?;
            Ok((Chosen::Word(word.into()), Setting::Text(word.into())))
        }
        Values::Integer { least, most, .. } => number(least, most),
        Values::Replicas { least, .. } => number(least.into(), 32),
    }
}
