//! A small, contended run on a hostile network, which is also an experiment file.

use netlr_api::driver::Values;
use netlr_api::{Consistency, Protocol};
use netlr_loadgen::Seed;
use netlr_plan::Fault;
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::fault_interval::FaultInterval;

const LATENCY_US: u32 = 50;
/// In timeouts: the time allowed for recovery, and the time for which progress is then watched.
const RECOVERY: u32 = 5;
const WATCH: u32 = 2;
/// A case that seems to stall gets this many times as long, which tells a slow recovery from none.
const SECOND_CHANCE: u32 = 10;
/// Where switches keep the values, the controller reads every key for each that returns.
const KEYS_IN_SWITCHES: u32 = 100;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Case {
    pub seed: u64,
    /// In each group.
    replicas: u32,
    groups: u32,
    value_size: u32,
    /// 0 for as many as there are.
    sequence_numbers: u32,
    lease_ms: u32,
    fault_intervals: Vec<FaultInterval>,
    /// For each of the protocol's options, a number that picks its value. Flags stay on.
    choices: Vec<u32>,
    clients: u32,
    keys: u32,
    slots: u32,
    write_percent: u32,
    /// Whether half of the writes return the value that they replace.
    swaps: bool,
    rate: u32,
    retries: u32,
    /// Whether replicas take time, and so have queues.
    queues: bool,
    jitter_us: u32,
    loss_percent: u32,
    duplicate_percent: u32,
    reorder_percent: u32,
    hostile_ms: u32,
    /// Whether a calm time follows, in which progress is checked.
    pub heals: bool,
    /// Multiplies the length of that calm time.
    calm_factor: u32,
}

impl Case {
    /// Each fault is off in some cases, since one kind of fault can mask what another would show.
    pub fn draw(protocol: &Protocol, seed: u64) -> Self {
        let mut rng = Seed(seed).derive("case", 0u8).rng();
        let mut pick = |choices: &[u32]| choices.choose(&mut rng).copied().unwrap_or_default();
        let mut case = Self {
            seed,
            groups: if protocol.limits.has_groups {
                pick(&[1, 1, 1, 1, 2])
            } else {
                1
            },
            value_size: pick(&[16, 16, 16, 16, 16, 16, 700, 2000])
                .min(protocol.limits.max_value.try_into().unwrap_or(u32::MAX)),
            sequence_numbers: pick(&[0, 0, 0, 0, 0, 0, 32, 200]),
            lease_ms: pick(&[3, 5, 10, 1000]),
            fault_intervals: Vec::new(),
            choices: Vec::new(),
            replicas: pick(&[2, 2, 3, 3, 4, 5]).min(protocol.max_replicas().into()),
            clients: pick(&[1, 2, 3]),
            keys: pick(&[1, 1, 2, 3, 5, 10, 10_000]),
            slots: pick(&[1, 1, 2, 4]),
            write_percent: pick(&[2, 10, 30, 50, 80]),
            swaps: false,
            rate: pick(&[2_000, 5_000, 10_000, 20_000]),
            retries: pick(&[0, 0, 1, 3, 9]),
            queues: pick(&[0, 1]) == 1,
            jitter_us: pick(&[0, 10, 50]),
            loss_percent: pick(&[0, 1, 5, 15, 30]),
            duplicate_percent: pick(&[0, 0, 5, 30]),
            reorder_percent: pick(&[0, 5, 20, 50]),
            hostile_ms: pick(&[20, 40, 80]),
            heals: true,
            calm_factor: 1,
        };
        let count = pick(&[0, 0, 1, 1, 2, 3, 5]);
        let in_switches = protocol.replicas_are_switches();
        if in_switches {
            case.keys = case.keys.min(KEYS_IN_SWITCHES);
        }
        case.fault_intervals = FaultInterval::draw(
            count,
            case.replicas * case.groups,
            in_switches,
            case.hostile_ms * 1000,
            &mut rng,
        );
        case.swaps = protocol.limits.has_swaps && rng.random_ratio(1, 4);
        if case.replicas * case.groups > protocol.max_replicas().into() {
            case.groups = 1;
            case.fault_intervals
                .retain(|interval| interval.fits(case.replicas, case.hostile_ms * 1000));
        }
        case.choices = protocol.options.iter().map(|_| rng.random()).collect();
        // A new epoch loses the operations in flight, which cannot be told from a stall.
        case.heals = case.sequence_numbers == 0;
        if count > 0 {
            case.lease_ms = case.lease_ms.min(5);
        }
        case
    }

    /// The same case with one thing simpler, in each way that there is.
    pub fn simpler(&self) -> Vec<Case> {
        let with = |change: fn(&mut Case)| {
            let mut case = self.clone();
            change(&mut case);
            case
        };
        let mut cases = vec![
            with(|case| case.heals = false),
            with(|case| case.swaps = false),
            with(|case| case.groups = 1),
            with(|case| case.value_size = 16),
            with(|case| case.sequence_numbers = 0),
            with(|case| case.keys = 1),
            with(|case| case.slots = 1),
            with(|case| case.clients = 1),
            with(|case| case.replicas = case.replicas.min(2)),
            with(|case| case.retries = 0),
            with(|case| case.queues = false),
            with(|case| case.jitter_us = 0),
            with(|case| case.duplicate_percent = 0),
            with(|case| case.loss_percent = 0),
            with(|case| case.reorder_percent = 0),
            with(|case| case.hostile_ms = case.hostile_ms.div_ceil(2)),
            with(|case| case.rate = (case.rate / 2).max(1000)),
        ];
        for index in 0..self.fault_intervals.len() {
            let mut case = self.clone();
            case.fault_intervals.remove(index);
            cases.insert(0, case);
        }
        cases.retain(|case| {
            case != self
                && case.fault_intervals.iter().all(|interval| {
                    interval.fits(case.replicas * case.groups, case.hostile_ms * 1000)
                })
        });
        cases
    }

    fn faults(&self) -> Vec<Fault> {
        let mut faults: Vec<Fault> = self
            .fault_intervals
            .iter()
            .flat_map(FaultInterval::faults)
            .collect();
        faults.sort_by_key(|fault| fault.at_ns);
        faults
    }

    /// The same with a longer lease, if this one can lapse on links that lose nothing: a heartbeat and its
    /// answer cross four, and each may hold them back for ten latencies.
    pub fn with_a_sure_lease(&self) -> Option<Case> {
        let longest_us = 4 * (11 * LATENCY_US + self.jitter_us);
        let lease_ms = (longest_us + 1100).div_ceil(1000);
        (self.reorder_percent > 0 && self.lease_ms < lease_ms).then(|| Case {
            lease_ms,
            ..self.clone()
        })
    }

    /// The same schedule of faults, with much more time to recover from them.
    pub fn with_more_time(&self) -> Case {
        Case {
            calm_factor: SECOND_CHANCE,
            ..self.clone()
        }
    }

    /// Whether a replica loses its data, or is gone for good. Only then may a group be lost.
    pub fn loses_replicas(&self) -> bool {
        self.fault_intervals.iter().any(FaultInterval::is_lasting)
    }

    /// A number of replicas is at most the one before it, and half of the time its default.
    fn options(&self, protocol: &Protocol) -> Vec<(String, String)> {
        let mut options = Vec::new();
        let mut most = self.replicas;
        for (option, choice) in protocol.options.iter().zip(&self.choices) {
            let value = match option.values {
                Values::Flag | Values::Integer { .. } => continue,
                Values::Words(words) => words[*choice as usize % words.len()].into(),
                Values::Replicas { default, .. } => {
                    most = if choice % 2 == 0 {
                        most.min(default.into())
                    } else {
                        1 + choice / 2 % most
                    };
                    most.to_string()
                }
            };
            options.push((format!("options.{}", option.name), value));
        }
        options
    }

    /// Dotted keys and their values.
    pub fn keys(&self, protocol: &Protocol) -> Vec<(String, String)> {
        // Twice the longest way through all replicas, with every packet held back for longest.
        let timeout_ms = 2 * (self.replicas + protocol.search.extra_hops) + 4;
        let recovery_ms = RECOVERY * self.calm_factor * timeout_ms;
        let watch_ms = WATCH * self.calm_factor * timeout_ms;
        let calm_ms = if self.heals {
            recovery_ms + watch_ms
        } else {
            0
        };
        // A replica has time for all retries and for a backlog, so a stall is the protocol's own.
        let reads = self.rate * (self.retries + 1) * 3;
        let writes = reads * protocol.search.write_cost;
        let mut keys = vec![
            ("protocol", protocol.name.to_owned()),
            ("replicas", (self.replicas * self.groups).to_string()),
            ("groups", self.groups.to_string()),
            ("workload.value_size", self.value_size.to_string()),
            ("membership.heartbeat", "1ms".into()),
            ("membership.lease", format!("{}ms", self.lease_ms)),
            ("clients", self.clients.to_string()),
            ("seed", self.seed.to_string()),
            ("workload.keys", self.keys.to_string()),
            (
                "workload.write_ratio",
                format!("{}%", self.write_percent >> u8::from(self.swaps)),
            ),
            ("load.rate", self.rate.to_string()),
            ("load.warmup", "0s".into()),
            ("load.duration", format!("{}ms", self.hostile_ms + calm_ms)),
            ("load.timeout", format!("{timeout_ms}ms")),
            ("load.retries", self.retries.to_string()),
            (
                "replica.capacity",
                if self.queues {
                    format!("{{reads: {reads}, writes: {writes}}}")
                } else {
                    "native".into()
                },
            ),
            ("switch.slots", (self.slots * self.groups).to_string()),
            ("network.latency", format!("{LATENCY_US}us")),
            ("network.jitter", format!("{}us", self.jitter_us)),
            ("network.loss", format!("{}%", self.loss_percent)),
            ("network.duplicate", format!("{}%", self.duplicate_percent)),
            ("network.reorder", format!("{}%", self.reorder_percent)),
        ];
        // By default, these would go unchecked.
        if matches!(
            protocol.consistency,
            Consistency::LinearizableOnPerfectLinks | Consistency::Nothing
        ) {
            keys.push(("check", "linearizable".into()));
        }
        if self.swaps {
            keys.push(("workload.rmw_ratio", format!("{}%", self.write_percent / 2)));
            keys.push(("workload.atomic_rmw", "true".into()));
        }
        if !self.fault_intervals.is_empty() {
            let lines: String = self
                .faults()
                .iter()
                .map(|fault| format!("\n  - {fault}"))
                .collect();
            keys.push(("faults", lines));
        }
        if self.sequence_numbers > 0 {
            keys.push(("switch.sequence_numbers", self.sequence_numbers.to_string()));
        }
        if self.heals {
            keys.push(("network.heal_at", format!("{}ms", self.hostile_ms)));
            keys.push(("recover_within", format!("{recovery_ms}ms")));
        }
        keys.into_iter()
            .map(|(key, value)| (key.to_owned(), value))
            .chain(self.options(protocol))
            .collect()
    }
}
