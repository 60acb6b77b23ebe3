//! Draws and simplifies the cases of the search. A *case* is a small run with much contention on a
//! hostile network, and can be written as an experiment file.

use netlr_api::driver::Values;
use netlr_api::{Consistency, Protocol};
use netlr_loadgen::Seed;
use netlr_plan::Fault;
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::fault_interval::FaultInterval;

const LATENCY_US: u32 = 50;
/// The time that is allowed for recovery, as a multiple of the request timeout.
const RECOVERY_TIMEOUTS: u32 = 5;
/// The time for which progress is then watched, in the same unit.
const WATCH_TIMEOUTS: u32 = 2;
/// A case that seems to stall is run again with this many times as long to recover, to tell a slow
/// recovery from a stall.
const MORE_TIME_FACTOR: u32 = 10;
/// The limit on keys if switches store the values. The controller reads every key for each switch
/// that rejoins, so many keys would make recovery slow.
const MAX_KEYS_IN_SWITCHES: u32 = 100;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Case {
    pub seed: u64,
    /// The number of replicas in each group.
    replicas: u32,
    groups: u32,
    value_size: u32,
    /// The number of sequence numbers before the switch's counter wraps, or 0 for no extra limit.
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
    /// Whether replicas have a limited capacity, and so have queues.
    queues: bool,
    jitter_us: u32,
    loss_percent: u32,
    duplicate_percent: u32,
    reorder_percent: u32,
    /// The length of the first part of the run, in which faults strike and the network misbehaves.
    hostile_ms: u32,
    /// Whether a calm period follows, in which progress is checked.
    pub heals: bool,
    /// The factor by which that calm period is lengthened.
    calm_factor: u32,
}

impl Case {
    /// Draws the case for `seed`. Each kind of fault is off in some cases, because one kind can
    /// mask what another would show.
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
        let fault_count = pick(&[0, 0, 1, 1, 2, 3, 5]);
        let in_switches = protocol.replicas_are_switches();
        if in_switches {
            case.keys = case.keys.min(MAX_KEYS_IN_SWITCHES);
        }
        case.fault_intervals = FaultInterval::draw(
            fault_count,
            case.total_replicas(),
            in_switches,
            case.hostile_us(),
            &mut rng,
        );
        case.swaps = protocol.limits.has_swaps && rng.random_ratio(1, 4);
        if case.total_replicas() > protocol.max_replicas().into() {
            case.groups = 1;
            let hostile_us = case.hostile_us();
            case.fault_intervals
                .retain(|interval| interval.fits(case.replicas, hostile_us));
        }
        case.choices = protocol.options.iter().map(|_| rng.random()).collect();
        // When sequence numbers wrap, the new epoch loses the operations in flight. That cannot be
        // told from a stall, so such a case is not watched for one.
        case.heals = case.sequence_numbers == 0;
        if fault_count > 0 {
            case.lease_ms = case.lease_ms.min(5);
        }
        case
    }

    /// Returns every case that differs from this one by one simplification.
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
        cases.retain(|case| case != self && case.faults_fit());
        cases
    }

    fn total_replicas(&self) -> u32 {
        self.replicas * self.groups
    }

    fn hostile_us(&self) -> u32 {
        self.hostile_ms * 1000
    }

    /// Returns whether every fault has a target that exists, and falls within the hostile period.
    fn faults_fit(&self) -> bool {
        self.fault_intervals
            .iter()
            .all(|interval| interval.fits(self.total_replicas(), self.hostile_us()))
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

    /// Returns this case with a longer lease, if its lease can expire through reordering alone.
    ///
    /// A heartbeat and its answer cross four links, and each link may hold them back for ten times
    /// its latency.
    pub fn with_safe_lease(&self) -> Option<Case> {
        let longest_us = 4 * (11 * LATENCY_US + self.jitter_us);
        let lease_ms = (longest_us + 1100).div_ceil(1000);
        (self.reorder_percent > 0 && self.lease_ms < lease_ms).then(|| Case {
            lease_ms,
            ..self.clone()
        })
    }

    /// Returns this case with the same faults, and much more time to recover from them.
    pub fn with_more_time(&self) -> Case {
        Case {
            calm_factor: MORE_TIME_FACTOR,
            ..self.clone()
        }
    }

    /// Returns whether a replica loses its data, or is gone for good. Only then may a group become
    /// unavailable.
    pub fn loses_replicas(&self) -> bool {
        self.fault_intervals
            .iter()
            .any(FaultInterval::loses_replica)
    }

    /// Returns the protocol's options as dotted keys and values.
    ///
    /// An option that is a number of replicas never exceeds the previous such option. Half of the
    /// time it has its default, within that limit.
    fn options(&self, protocol: &Protocol) -> Vec<(String, String)> {
        let mut options = Vec::new();
        let mut limit = self.replicas;
        for (option, choice) in protocol.options.iter().zip(&self.choices) {
            let value = match option.values {
                Values::Flag | Values::Integer { .. } => continue,
                Values::Words(words) => words[*choice as usize % words.len()].into(),
                Values::Replicas { default, .. } => {
                    limit = if choice % 2 == 0 {
                        limit.min(default.into())
                    } else {
                        1 + choice / 2 % limit
                    };
                    limit.to_string()
                }
            };
            options.push((format!("options.{}", option.name), value));
        }
        options
    }

    /// Returns the case's settings as dotted keys with values in YAML.
    pub fn keys(&self, protocol: &Protocol) -> Vec<(String, String)> {
        // The timeout is twice the longest path through all replicas, with every packet held back
        // for as long as possible.
        let timeout_ms = 2 * (self.replicas + protocol.search.extra_hops) + 4;
        let recovery_ms = RECOVERY_TIMEOUTS * self.calm_factor * timeout_ms;
        let watch_ms = WATCH_TIMEOUTS * self.calm_factor * timeout_ms;
        let calm_ms = if self.heals {
            recovery_ms + watch_ms
        } else {
            0
        };
        // A replica has enough capacity for all retries and for a backlog, so a stall is the
        // protocol's own fault.
        let reads = self.rate * (self.retries + 1) * 3;
        let writes = reads * protocol.search.write_cost;
        let capacity = if self.queues {
            format!("{{reads: {reads}, writes: {writes}}}")
        } else {
            "native".into()
        };
        let plain_write_percent = if self.swaps {
            self.write_percent / 2
        } else {
            self.write_percent
        };
        let mut keys = vec![
            ("protocol", protocol.name.to_owned()),
            ("replicas", self.total_replicas().to_string()),
            ("groups", self.groups.to_string()),
            ("workload.value_size", self.value_size.to_string()),
            ("membership.heartbeat", "1ms".into()),
            ("membership.lease", format!("{}ms", self.lease_ms)),
            ("clients", self.clients.to_string()),
            ("seed", self.seed.to_string()),
            ("workload.keys", self.keys.to_string()),
            ("workload.write_ratio", format!("{plain_write_percent}%")),
            ("load.rate", self.rate.to_string()),
            ("load.warmup", "0s".into()),
            ("load.duration", format!("{}ms", self.hostile_ms + calm_ms)),
            ("load.timeout", format!("{timeout_ms}ms")),
            ("load.retries", self.retries.to_string()),
            ("replica.capacity", capacity),
            ("switch.slots", (self.slots * self.groups).to_string()),
            ("network.latency", format!("{LATENCY_US}us")),
            ("network.jitter", format!("{}us", self.jitter_us)),
            ("network.loss", format!("{}%", self.loss_percent)),
            ("network.duplicate", format!("{}%", self.duplicate_percent)),
            ("network.reorder", format!("{}%", self.reorder_percent)),
        ];
        // By default, the history of such a protocol would not be checked.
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
