//! The keys of an experiment file, and what each sets.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use netlr_api::driver::{Chosen, Protocols, Spread, Values};
use netlr_api::{MAX_SWITCHES, Nanos, Sizes, SwitchId};
use serde_yaml::Value;

use crate::document::Document;
use crate::settings::{
    Arrivals, Capacity, Check, Clock, Distribution, Pace, Settings, Store, Workload,
};
use crate::topology::switch_named;
use crate::units::{self, MILLISECOND, Setting, Unit, flow};

/// Most protocols have a lower limit.
pub(crate) const MAX_VALUE_BYTES: u64 = 1 << 20;
/// With 32 replicas, as many as have a port in one pipe.
const MAX_CLIENTS: u64 = 64;
pub(crate) const MAX_RATE: f64 = 1e9;

/// Settings while keys are applied to them.
#[derive(Clone, PartialEq)]
pub(crate) struct Draft {
    pub settings: Settings,
    pub protocols: Protocols,
    pub scale: f64,
    /// As the file says, if it does.
    pub check: Option<Check>,
    /// For the workload's keys that the file leaves open.
    pub ycsb: Option<Workload>,
}

impl Draft {
    pub fn new(clock: Clock, scale: f64, protocols: Protocols) -> Self {
        Self {
            protocols,
            settings: Settings::defaults(clock, scale),
            scale,
            check: None,
            ycsb: None,
        }
    }

    fn hotspot(
        &mut self,
        set: impl FnOnce(&mut f64, &mut f64) -> Result<Setting, String>,
    ) -> Result<Setting, String> {
        let distribution = &mut self.settings.workload.distribution;
        let (mut keys, mut operations) = match *distribution {
            Distribution::Hotspot { keys, operations } => (keys, operations),
            _ => (Distribution::HOT_KEYS, Distribution::HOT_OPERATIONS),
        };
        let shown = set(&mut keys, &mut operations);
        *distribution = Distribution::Hotspot { keys, operations };
        shown
    }

    fn capacity(&mut self) -> &mut Capacity {
        self.settings
            .replica
            .capacity
            .get_or_insert(Capacity::paper(self.scale))
    }
}

/// Sets one key, and returns its value as the summary shows it.
type Setter = fn(&mut Draft, &Value, &Document) -> Result<Setting, String>;

pub(crate) static KEYS: &[(&str, Setter)] = &[
    ("protocol", |d, v, _| {
        let names: Vec<&str> = d.protocols.names().collect();
        d.settings.protocol = units::word(v, &names)?.into();
        d.settings.bind(d.protocols);
        Ok(Setting::Text(d.settings.protocol.clone()))
    }),
    ("replicas", |d, v, _| {
        count(&mut d.settings.replicas, v, 1..=u16::MAX.into())
    }),
    ("groups", |d, v, _| count(&mut d.settings.groups, v, 1..=32)),
    ("clients", |d, v, _| {
        count(&mut d.settings.clients, v, 1..=MAX_CLIENTS)
    }),
    ("seed", |d, v, _| {
        d.settings.seed = units::whole(v, &[], 0..=1 << 53)?;
        Ok(Setting::Number(d.settings.seed as f64, Unit::Plain))
    }),
    ("repeats", |d, v, _| {
        count(&mut d.settings.repeats, v, 1..=1000)
    }),
    ("workload.keys", |d, v, _| {
        count(&mut d.settings.workload.keys, v, 1..=u32::MAX.into())
    }),
    ("workload.value_size", |d, v, _| {
        let sizes = &mut d.settings.workload.value_size;
        bytes(&mut sizes.max, v).inspect(|_| *sizes = Sizes::fixed(sizes.max))
    }),
    ("workload.value_size.min", |d, v, _| {
        bytes(&mut d.settings.workload.value_size.min, v)
    }),
    ("workload.value_size.max", |d, v, _| {
        bytes(&mut d.settings.workload.value_size.max, v)
    }),
    ("workload.value_size.spread", |d, v, _| {
        let name = units::word(v, &["uniform", "log_uniform"])?;
        d.settings.workload.value_size.spread = if name == "uniform" {
            Spread::Uniform
        } else {
            Spread::LogUniform
        };
        Ok(Setting::Text(name.into()))
    }),
    ("workload.insert_ratio", |d, v, _| {
        ratio(&mut d.settings.workload.insert_ratio, v)
    }),
    ("workload.rmw_ratio", |d, v, _| {
        ratio(&mut d.settings.workload.rmw_ratio, v)
    }),
    ("workload.atomic_rmw", |d, v, _| {
        let on = units::word(v, &["true", "false"])?;
        d.settings.workload.atomic_rmw = on == "true";
        Ok(Setting::Text(on.into()))
    }),
    ("workload.ycsb", |d, v, document| {
        d.ycsb = Some(crate::ycsb::find(&units::text(v)?, document)?);
        Ok(Setting::Text(flow(v)))
    }),
    ("workload.trace", |d, v, document| {
        file(&mut d.settings.workload.trace, v, document)
    }),
    ("workload.write_ratio", |d, v, _| {
        d.settings.load.write_rate = None;
        d.settings.workload.writers = None;
        ratio(&mut d.settings.workload.write_ratio, v)
    }),
    ("workload.writers", |d, v, _| {
        count(d.settings.workload.writers.insert(0), v, 0..=MAX_CLIENTS)
    }),
    ("workload.distribution", |d, v, _| {
        let name = flow(v).to_lowercase();
        d.settings.workload.distribution = match name.as_str() {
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
            "hotspot" => return d.hotspot(|_, _| Ok(Setting::Text(name))),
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
        |d, v, _| match units::number(v, &[])? {
            exponent @ ..=100.0 => {
                d.settings.workload.distribution = Distribution::Zipf(exponent);
                Ok(Setting::Number(exponent, Unit::Plain))
            }
            _ => Err("the exponent must be from 0 to 100".into()),
        },
    ),
    ("workload.distribution.hotspot.keys", |d, v, _| {
        d.hotspot(|keys, _| ratio(keys, v))
    }),
    ("workload.distribution.hotspot.operations", |d, v, _| {
        d.hotspot(|_, operations| ratio(operations, v))
    }),
    ("load.rate", |d, v, _| {
        if flow(v).eq_ignore_ascii_case("max") {
            d.settings.load.pace = Pace::Max;
            return Ok(Setting::Text("max".into()));
        }
        let mut value = 0.0;
        let shown =
            rate(&mut value, v, d.scale).map_err(|cause| format!("{cause}; or write `max`"))?;
        d.settings.load.pace = Pace::Rate(value);
        Ok(shown)
    }),
    ("load.concurrency", |d, v, _| {
        let mut value = 0;
        let shown = count(&mut value, v, 1..=1_000_000)?;
        d.settings.load.pace = Pace::Concurrency(value);
        Ok(shown)
    }),
    ("load.arrivals", |d, v, _| {
        let name = units::word(v, &["poisson", "constant"])?;
        d.settings.load.arrivals = if name == "poisson" {
            Arrivals::Poisson
        } else {
            Arrivals::Constant
        };
        Ok(Setting::Text(name.into()))
    }),
    ("load.warmup", |d, v, _| {
        time(&mut d.settings.load.warmup_ns, v)
    }),
    ("load.duration", |d, v, _| {
        match time(&mut d.settings.load.duration_ns, v)? {
            _ if d.settings.load.duration_ns < MILLISECOND => Err("it must be at least 1ms".into()),
            shown => Ok(shown),
        }
    }),
    ("load.timeout", |d, v, _| {
        let timeout = (units::time(v)? as f64 / d.scale).ceil() as Nanos;
        if timeout < units::MICROSECOND {
            return Err("it must be at least 1us".into());
        }
        d.settings.load.timeout_ns = timeout;
        Ok(Setting::Number(units::seconds(timeout), Unit::Seconds))
    }),
    ("load.retries", |d, v, _| {
        count(&mut d.settings.load.retries, v, 0..=100)
    }),
    ("load.write_rate", |d, v, _| {
        let writes = d.settings.load.write_rate.insert(0.0);
        if units::number(v, &["/s", "rps"]) == Ok(0.0) {
            Ok(Setting::Number(0.0, Unit::PerSecond))
        } else {
            rate(writes, v, d.scale)
        }
    }),
    ("load.client_limit", |d, v, _| {
        rate(d.settings.load.client_limit.insert(0.0), v, d.scale)
    }),
    ("load.ramp.to", |d, v, _| {
        rate(
            &mut d.settings.load.ramp.get_or_insert_default().to,
            v,
            d.scale,
        )
    }),
    ("load.ramp.steps", |d, v, _| {
        count(
            &mut d.settings.load.ramp.get_or_insert_default().steps,
            v,
            2..=1000,
        )
    }),
    ("load.burst.rate", |d, v, _| {
        rate(
            &mut d.settings.load.burst.get_or_insert_default().rate,
            v,
            d.scale,
        )
    }),
    ("load.burst.every", |d, v, _| {
        time(
            &mut d.settings.load.burst.get_or_insert_default().every_ns,
            v,
        )
    }),
    ("load.burst.length", |d, v, _| {
        time(
            &mut d.settings.load.burst.get_or_insert_default().length_ns,
            v,
        )
    }),
    ("load.precision", |d, v, _| {
        match ratio(d.settings.load.precision.insert(0.0), v)? {
            Setting::Number(..0.005, _) => {
                Err("it must be at least 0.5%, since a histogram has three digits".into())
            }
            shown => Ok(shown),
        }
    }),
    ("load.max_duration", |d, v, _| {
        time(&mut d.settings.load.max_duration_ns, v)
    }),
    ("replica.store", |d, v, _| {
        let name = units::word(v, &Store::NAMES)?;
        d.settings.replica.store = Store::ALL[Store::NAMES
            .iter()
            .position(|known| *known == name)
            .unwrap_or(0)];
        Ok(Setting::Text(name.into()))
    }),
    ("replica.capacity", |d, v, _| {
        let name = units::word(v, &["native"])
            .map_err(|_| "write `native`, or `{reads: 18.4k, writes: 17.8k}`")?;
        d.settings.replica.capacity = None;
        Ok(Setting::Text(name.into()))
    }),
    ("replica.capacity.reads", |d, v, _| {
        let scale = d.scale;
        rate(&mut d.capacity().reads, v, scale)
    }),
    ("replica.capacity.writes", |d, v, _| {
        let scale = d.scale;
        rate(&mut d.capacity().writes, v, scale)
    }),
    ("replica.queue", |d, v, _| {
        count(&mut d.settings.replica.queue, v, 1..=1_000_000)
    }),
    ("gateway.capacity", |d, v, _| {
        rate_or_native(&mut d.settings.gateway_capacity, v, d.scale)
    }),
    ("switch.slots", |d, v, _| {
        count(&mut d.settings.switch.slots, v, 1..=u32::MAX.into())
    }),
    ("switch.sequence_numbers", |d, v, _| {
        count(
            &mut d.settings.switch.sequence_numbers,
            v,
            16..=u64::from(u32::MAX) - 1,
        )
    }),
    ("switch.program", |d, v, document| {
        file(&mut d.settings.switch.program, v, document)
    }),
    ("switch.programs", |d, v, document| {
        by_name(
            &mut d.settings.switch.programs,
            v,
            "{switch-1: mine.p4}",
            switch,
            |v| existing(v, document),
        )
    }),
    ("switch.capacity", |d, v, _| {
        rate_or_native(&mut d.settings.switch.capacity, v, d.scale)
    }),
    ("switch.capacities", |d, v, _| {
        by_name(
            &mut d.settings.switch.capacities,
            v,
            "{switch-1: 5k}",
            switch,
            |v| per_second(v, d.scale),
        )
    }),
    ("switch.budget", |d, v, _| {
        let name = units::word(v, &["own", "shared"])?;
        d.settings.switch.shares_capacity = name == "shared";
        Ok(Setting::Text(name.into()))
    }),
    ("topology.rack_size", |d, v, _| {
        count(&mut d.settings.topology.rack_size, v, 0..=32)
    }),
    ("topology.chain", |d, v, _| {
        count(&mut d.settings.topology.chain, v, 0..=MAX_SWITCHES.into())
    }),
    ("topology.clients_at", |d, v, _| {
        d.settings.topology.clients_at = None;
        if flow(v).eq_ignore_ascii_case("each") {
            return Ok(Setting::Text("each".into()));
        }
        let at = flow(v)
            .parse()
            .or_else(|_| switch(&flow(v)))
            .map_err(|cause| format!("{cause}; or write `each`"))?;
        Ok(Setting::Number(
            (*d.settings.topology.clients_at.insert(at)).into(),
            Unit::Count,
        ))
    }),
    ("topology.bandwidth", |d, v, _| {
        Ok(Setting::Number(
            *d.settings.trunk_bandwidth.insert(bandwidth(v, d.scale)?),
            Unit::BitsPerSecond,
        ))
    }),
    ("network.links", |d, v, _| {
        let name = |name: &str| Ok(name.to_lowercase());
        by_name(
            &mut d.settings.link_bandwidths,
            v,
            "{replica-1: 50Mbit}",
            name,
            |v| bandwidth(v, d.scale),
        )
    }),
    ("network.latency", |d, v, _| {
        time(&mut d.settings.network.latency_ns, v)
    }),
    ("network.jitter", |d, v, _| {
        time(&mut d.settings.network.jitter_ns, v)
    }),
    ("network.bandwidth", |d, v, _| {
        Ok(Setting::Number(
            *d.settings
                .network
                .bits_per_second
                .insert(bandwidth(v, d.scale)?),
            Unit::BitsPerSecond,
        ))
    }),
    ("network.loss", |d, v, _| {
        ratio(&mut d.settings.network.loss, v)
    }),
    ("network.duplicate", |d, v, _| {
        ratio(&mut d.settings.network.duplicate, v)
    }),
    ("network.reorder", |d, v, _| {
        ratio(&mut d.settings.network.reorder, v)
    }),
    ("network.heal_at", |d, v, _| {
        time(d.settings.network.heal_at_ns.insert(0), v)
    }),
    ("membership.heartbeat", |d, v, _| {
        match time(&mut d.settings.membership.heartbeat_ns, v)? {
            _ if d.settings.membership.heartbeat_ns < MILLISECOND / 10 => {
                Err("it must be at least 100us".into())
            }
            shown => Ok(shown),
        }
    }),
    ("membership.lease", |d, v, _| {
        time(&mut d.settings.membership.lease_ns, v)
    }),
    ("recover_within", |d, v, _| {
        time(d.settings.recover_within_ns.insert(0), v)
    }),
    ("check", |d, v, _| {
        let checks = [
            Check::Linearizable,
            Check::Regular,
            Check::Authentic,
            Check::None,
        ];
        let name = units::word(v, &checks.map(Check::name))?;
        d.check = checks.into_iter().find(|check| check.name() == name);
        Ok(Setting::Text(name.into()))
    }),
];

/// Those whose value is a mapping from names.
pub(crate) const BY_NAME: [&str; 3] = ["switch.programs", "switch.capacities", "network.links"];

/// The one key whose value is a list.
pub(crate) const FAULTS: &str = "faults";

/// Pairs of which each says what the other does, so that one file may have only one.
pub(crate) const RIVALS: [[&str; 2]; 3] = [
    ["load.rate", "load.concurrency"],
    ["workload.write_ratio", "load.write_rate"],
    ["workload.write_ratio", "workload.writers"],
];

/// Sets one of a protocol's `options`. Protocols may give the same name different values, and the
/// trial's own protocol is not known yet. So this takes what any of them does.
pub(crate) fn option(draft: &mut Draft, name: &str, value: &Value) -> Result<Setting, String> {
    let declared = draft
        .protocols
        .options()
        .filter(|option| option.name == name);
    let attempts = declared.map(|option| option_value(&option.values, value));
    let (chosen, shown) = attempts.reduce(Result::or).ok_or("no protocol has it")??;
    draft.settings.options.0.insert(name.into(), chosen);
    Ok(shown)
}

pub(crate) fn option_value(values: &Values, value: &Value) -> Result<(Chosen, Setting), String> {
    let number = |least: u32, most: u32| {
        let mut number = 0;
        let shown = count(&mut number, value, least.into()..=most.into())?;
        Ok((Chosen::Count(number), shown))
    };
    match *values {
        Values::Flag => {
            let word = units::word(value, &["true", "false"])?;
            Ok((Chosen::Flag(word == "true"), Setting::Text(word.into())))
        }
        Values::Words(words) => {
            let word = units::word(value, words)?;
            Ok((Chosen::Word(word.into()), Setting::Text(word.into())))
        }
        Values::Integer { least, most, .. } => number(least, most),
        Values::Replicas { least, .. } => number(least.into(), 32),
    }
}

fn switch(name: &str) -> Result<SwitchId, String> {
    switch_named(name)
        .ok_or_else(|| format!("`{name}` is no switch's name; they count from `switch-0`"))
}

/// A mapping from the names of switches or hosts.
fn by_name<K: Ord, V>(
    target: &mut BTreeMap<K, V>,
    value: &Value,
    example: &str,
    name: impl Fn(&str) -> Result<K, String>,
    read: impl Fn(&Value) -> Result<V, String>,
) -> Result<Setting, String> {
    target.clear();
    for (key, value) in value
        .as_mapping()
        .ok_or_else(|| format!("it takes names with values, as in `{example}`"))?
    {
        if target.insert(name(&flow(key))?, read(value)?).is_some() {
            return Err(format!("`{}` is given twice; keep one", flow(key)));
        }
    }
    Ok(Setting::Text(flow(value)))
}

fn bandwidth(value: &Value, scale: f64) -> Result<f64, String> {
    match units::number(value, &["bit/s", "bps", "bit", "b/s"]) {
        Ok(bits @ 1000.0..) => Ok(bits * scale),
        _ => Err("it is in bits a second, and at least 1k; write it like `10Gbit`".into()),
    }
}

fn count<T: TryFrom<u64>>(
    target: &mut T,
    value: &Value,
    range: RangeInclusive<u64>,
) -> Result<Setting, String> {
    let number = units::whole(value, &[], range)?;
    *target = T::try_from(number).map_err(|_| format!("{number} is too large"))?;
    Ok(Setting::Number(number as f64, Unit::Count))
}

fn bytes(target: &mut usize, value: &Value) -> Result<Setting, String> {
    *target = units::whole(value, &["bytes", "B"], 1..=MAX_VALUE_BYTES)? as usize;
    Ok(Setting::Number(*target as f64, Unit::Bytes))
}

fn file(
    target: &mut Option<PathBuf>,
    value: &Value,
    document: &Document,
) -> Result<Setting, String> {
    *target = Some(existing(value, document)?);
    Ok(Setting::Text(flow(value)))
}

fn existing(value: &Value, document: &Document) -> Result<PathBuf, String> {
    let path = document.path(&units::text(value)?);
    if !path.is_file() {
        return Err(format!(
            "there is no file `{}`; a path is relative to the file that names it",
            path.display()
        ));
    }
    Ok(path)
}

fn per_second(value: &Value, scale: f64) -> Result<f64, String> {
    match units::number(value, &["/s", "rps"])? * scale {
        rate @ 0.001..=MAX_RATE => Ok(rate),
        _ => Err(format!(
            "`{}` must be more than 0, and at most 1G a second",
            flow(value)
        )),
    }
}

fn rate(target: &mut f64, value: &Value, scale: f64) -> Result<Setting, String> {
    *target = per_second(value, scale)?;
    Ok(Setting::Number(*target, Unit::PerSecond))
}

fn rate_or_native(target: &mut Option<f64>, value: &Value, scale: f64) -> Result<Setting, String> {
    *target = None;
    if flow(value).eq_ignore_ascii_case("native") {
        return Ok(Setting::Text("native".into()));
    }
    rate(target.insert(0.0), value, scale).map_err(|cause| format!("{cause}; or write `native`"))
}

fn ratio(target: &mut f64, value: &Value) -> Result<Setting, String> {
    *target = units::ratio(value)?;
    Ok(Setting::Number(*target, Unit::Ratio))
}

fn time(target: &mut Nanos, value: &Value) -> Result<Setting, String> {
    *target = units::time(value)?;
    Ok(Setting::Number(units::seconds(*target), Unit::Seconds))
}
