//! Tests the simulator's results against queueing theory and the protocols' message counts.

mod faults;
mod misuse;
mod ring;
mod topologies;
mod workloads;

use std::sync::atomic::AtomicBool;

use netlr_checker::Verdict;
use netlr_loadgen::percentile;
use netlr_model::{Run, Setup, compile_program, source};
use netlr_plan::{Check, Clock, Document, Experiment, Overrides, Settings};
use netlr_protocols::PROTOCOLS;

/// Returns the settings of a small default trial, with the overrides in `set`.
fn settings(set: &[&str]) -> Settings {
    let document = Document::parse(
        "test",
        "{protocol: unreplicated, load: {rate: 5k, warmup: 100ms, duration: 2s}}",
    )
    .unwrap();
    let overrides = Overrides {
        set: set.iter().map(ToString::to_string).collect(),
        scale: 1.0,
    };
    Experiment::plan(&document, &overrides, Clock::Virtual, PROTOCOLS)
        .unwrap()
        .trials
        .remove(0)
        .settings
}

fn simulate(set: &[&str]) -> Run {
    run(settings(set))
}

fn run(settings: Settings) -> Run {
    let files = [
        settings.protocol().switch.program,
        (settings.replica_hosts() > 0).then_some(netlr_api::driver::FORWARDING),
    ];
    let programs: Vec<_> = files
        .iter()
        .flatten()
        .map(|file| {
            compile_program(source(file), Default::default(), PROTOCOLS.includes())
                .unwrap()
                .0
        })
        .collect();
    netlr_sim::simulate(&Setup::new(settings, 0), &programs, &AtomicBool::new(false))
        .unwrap()
        .unwrap()
}

fn assert_near(value: f64, expected: f64, share: f64) {
    assert!(
        (value - expected).abs() <= expected * share,
        "{value} is not within {share} of {expected}"
    );
}

fn latency_us(run: &Run, percent: f64) -> f64 {
    percentile(&run.measurement.totals().all, percent).0 as f64 / 1e3
}

fn goodput(run: &Run) -> f64 {
    run.measurement.goodput_rps()
}

const NATIVE: &str = "replica.capacity=native";

#[test]
fn one_replica_under_poisson_load_is_an_md1_queue() {
    for load in [0.2, 0.5, 0.8] {
        let rate = format!("load.rate={}", load * 1e4);
        let run = simulate(&[
            &rate,
            "load.duration=60s",
            "replica.capacity={reads: 10k, writes: 10k}",
            "network.latency=0",
            "check=none",
        ]);
        let all = run.measurement.totals().all;
        // The mean wait follows the Pollaczek-Khinchine formula, and the wait's distribution
        // follows Erlang's formula. Both are in units of the service time.
        assert_near(all.mean() / 100e3 - 1.0, load / (2.0 * (1.0 - load)), 0.04);
        for wait in [0.0f64, 1.0, 3.0] {
            let term = |k: i32| {
                (load * (f64::from(k) - wait)).powi(k) / (1..=k).map(f64::from).product::<f64>()
                    * (load * (wait - f64::from(k))).exp()
            };
            let expected = (1.0 - load) * (0..=wait as i32).map(term).sum::<f64>();
            assert_near(
                all.quantile_below(((wait + 1.0) * 100e3) as u64),
                expected,
                0.025,
            );
        }
    }
}

#[test]
fn an_overloaded_replica_serves_its_capacity_from_a_full_queue() {
    let run = simulate(&[
        "load.rate=20k",
        "replica={capacity: {reads: 10k, writes: 10k}, queue: 100}",
    ]);
    assert_near(goodput(&run), 10_000.0, 0.001);
    assert_near(latency_us(&run, 25.0), 10_100.0, 0.01);
    assert!(!run.measurement.holds() && run.measurement.totals().harness_fault(0).is_none());
    assert_near(
        run.counters["replica-0"]["dropped_queue_full"] as f64,
        21_000.0,
        0.03,
    );
}

#[test]
fn what_is_served_after_the_window_is_no_goodput() {
    let run = simulate(&[
        "load={rate: 2k, warmup: 0s, timeout: 5s}",
        "replica.capacity={reads: 1k, writes: 1k}",
    ]);
    assert!(run.measurement.totals().ok > 2900);
    assert_near(goodput(&run), 1000.0, 0.005);
}

#[test]
fn the_chain_keeps_its_capacity_under_overload_and_with_a_long_timeout() {
    let overloaded = simulate(&["protocol=cr", "load.rate=25k", "workload.write_ratio=50%"]);
    assert_near(goodput(&overloaded), 18_000.0, 0.02);
    let long_timeout = simulate(&[
        "protocol=cr",
        "replicas=6",
        "load={rate: 15k, timeout: 10s, duration: 3s}",
        "workload.write_ratio=1",
    ]);
    assert!(long_timeout.measurement.holds());
}

#[test]
fn latency_counts_the_links_of_each_path() {
    for (protocol, write_ratio, links) in [
        ("netlr", 0, 4),
        ("netlr", 1, 4),
        ("cr", 0, 4),
        ("cr", 1, 10),
    ] {
        let run = simulate(&[
            &format!("protocol={protocol}"),
            &format!("workload.write_ratio={write_ratio}"),
            "replicas=4",
            NATIVE,
            "network.latency=10us",
        ]);
        assert_near(latency_us(&run, 50.0), f64::from(links) * 10.0, 0.001);
    }
}

#[test]
fn a_write_costs_each_replica_two_messages() {
    for protocol in ["unreplicated", "netlr", "netlr-paper", "cr", "harmonia"] {
        let run = simulate(&[
            &format!("protocol={protocol}"),
            "workload.write_ratio=1",
            "load.warmup=0s",
            "load.rate=10k",
        ]);
        let writes = run.measurement.totals().ok as f64;
        for (_, counters) in run
            .counters
            .iter()
            .filter(|(role, _)| role.starts_with("replica"))
        {
            assert_near(counters["busy_us"] as f64 / 1e6 * 17_800.0, writes, 0.001);
            assert_eq!(counters["write_messages"] as f64, 2.0 * writes);
        }
    }
}

#[test]
fn a_write_costs_the_busiest_server_its_protocols_messages() {
    for (protocol, replicas, busiest) in [
        ("pb", 2, 4),
        ("pb", 5, 10),
        ("harmonia-pb", 3, 6),
        ("craq", 3, 4),
        ("craq", 6, 4),
        ("vr", 3, 6),
        ("vr", 5, 10),
        ("harmonia-vr", 5, 11),
        ("nopaxos", 5, 2),
        ("harmonia-nopaxos", 5, 3),
        ("archon", 5, 2),
        ("c-quorum", 3, 8),
        ("c-quorum", 5, 12),
    ] {
        let protocol = format!("protocol={protocol}");
        let replicas = format!("replicas={replicas}");
        let run = simulate(&[
            &protocol,
            &replicas,
            "workload.write_ratio=1",
            "load.warmup=0s",
            "load.rate=2k",
        ]);
        let most = run
            .counters
            .iter()
            .filter(|(role, _)| !role.starts_with("client"))
            .filter_map(|(_, counters)| counters.get("write_messages"))
            .max()
            .unwrap();
        assert_near(
            *most as f64,
            (busiest * run.measurement.totals().ok) as f64,
            0.002,
        );
    }
}

#[test]
fn nopaxos_recovers_from_overload_and_from_faults_near_its_capacity() {
    let bursts = simulate(&[
        "protocol=nopaxos",
        "load={rate: 12k, duration: 6s, burst: {rate: 30k, every: 2s, length: 200ms}}",
    ]);
    assert!(goodput(&bursts) > 10_000.0, "{}", goodput(&bursts));
    let faults = "faults=[{at: 500ms, switch_down: 200ms}, {at: 1500ms, kill: replica-0}, {at: 2500ms, restart: replica-0}]";
    for jitter in ["network.jitter=0", "network.jitter=20us"] {
        let run = simulate(&[
            "protocol=nopaxos",
            "load={rate: 15k, duration: 4s}",
            faults,
            jitter,
        ]);
        assert!(goodput(&run) > 13_000.0, "{jitter}: {}", goodput(&run));
    }
}

#[test]
fn logs_stay_short_with_a_replica_dead_or_back() {
    for protocol in ["protocol=vr", "protocol=nopaxos"] {
        let faults = "faults=[{at: 1s, kill: replica-0}, {at: 3s, restart: replica-0}, {at: 5s, kill: replica-2}]";
        let run = simulate(&[
            protocol,
            faults,
            "workload.write_ratio=1",
            "load={rate: 4k, duration: 8s}",
        ]);
        for replica in ["replica-0", "replica-1"] {
            assert!(
                run.counters[replica]["log_entries"] < 200,
                "{protocol}: {:?}",
                run.counters[replica]
            );
        }
        assert!(run.measurement.totals().ok > 31_000, "{protocol}");
    }
}

#[test]
fn a_logs_length_is_not_added_up_over_restarts() {
    for protocol in ["protocol=vr", "protocol=nopaxos", "protocol=harmonia-vr"] {
        let cycle = |at: u32| {
            format!(
                "{{at: {at}ms, kill: replica-1}}, {{at: {}ms, restart: replica-1}}",
                at + 100
            )
        };
        let faults = format!(
            "faults=[{}]",
            Vec::from_iter((1..20).map(|n| cycle(n * 203))).join(", ")
        );
        let run = simulate(&[
            protocol,
            &faults,
            "workload.write_ratio=1",
            "load={rate: 4k, duration: 5s}",
        ]);
        let [restarted, steady] =
            ["replica-1", "replica-2"].map(|role| run.counters[role]["log_entries"]);
        assert!(
            restarted.abs_diff(steady) <= 5 && steady > 0,
            "{protocol}: {restarted} and {steady}"
        );
    }
}

#[test]
fn throughput_follows_the_message_counts() {
    let read = 1.0 / 18_400.0;
    let write = 1.0 / 17_800.0;
    for (protocol, readers) in [("netlr", 4.0), ("cr", 1.0)] {
        let run = simulate(&[
            &format!("protocol={protocol}"),
            "replicas=4",
            "load.concurrency=256",
            "workload.write_ratio=20%",
        ]);
        assert_near(
            goodput(&run),
            1.0 / (0.8 * read / readers + 0.2 * write),
            0.015,
        );
    }
}

#[test]
fn groups_add_their_write_capacity() {
    for protocol in ["protocol=netlr", "protocol=cr", "protocol=harmonia"] {
        let run = simulate(&[
            protocol,
            "replicas=6",
            "groups=3",
            "load.concurrency=512",
            "workload.write_ratio=1",
        ]);
        assert_near(goodput(&run), 3.0 * 17_800.0, 0.02);
    }
}

#[test]
fn each_link_loses_duplicates_and_holds_back_its_share() {
    let lossy = simulate(&["network.loss=5%", "load.duration=10s"])
        .measurement
        .totals();
    assert_near(
        lossy.ok as f64 / lossy.scheduled as f64,
        0.95f64.powi(4),
        0.01,
    );

    let doubled = simulate(&[
        "network.duplicate=10%",
        "workload.write_ratio=0",
        "clients=1",
        "load.warmup=0s",
        "load.duration=10s",
    ]);
    assert_near(
        doubled.counters["client-0"]["extra_replies"] as f64
            / doubled.measurement.totals().ok as f64,
        1.1f64.powi(4) - 1.0,
        0.03,
    );

    let shuffled = simulate(&["network={reorder: 10%, latency: 10us}", NATIVE])
        .measurement
        .totals()
        .all;
    assert_near(shuffled.quantile_below(40_000), 0.9f64.powi(4), 0.02);
    assert_near(shuffled.mean(), 40e3 + 4.0 * 0.1 * 50e3, 0.02);
}

#[test]
fn jitter_delays_but_does_not_reorder() {
    let run = simulate(&[
        "protocol=netlr",
        "network.jitter=20us",
        NATIVE,
        "workload.write_ratio=0",
        "load.rate=2k",
    ]);
    assert_near(run.measurement.totals().all.mean(), 20e3 + 4.0 * 10e3, 0.01);
    let hot = simulate(&[
        "protocol=netlr",
        "network.jitter=500us",
        NATIVE,
        "workload={write_ratio: 1, distribution: hot}",
    ]);
    assert_eq!(hot.counters["replica-0"]["writes_overtaken"], 0);
}

#[test]
fn bandwidth_bounds_the_replies() {
    let run = simulate(&[
        "network.bandwidth=10Mbit",
        "workload={value_size: 1000, write_ratio: 0}",
        "load.concurrency=8",
        NATIVE,
    ]);
    assert_near(
        goodput(&run),
        10e6 / 8.0 / (1000.0 + 30.0 + 42.0 + 24.0),
        0.002,
    );
}

#[test]
fn the_protocols_recover_once_the_network_has_healed() {
    for protocol in [
        "protocol=netlr",
        "protocol=cr",
        "protocol=hermes",
        "protocol=harmonia",
    ] {
        let mut run = simulate(&[
            protocol,
            "network={loss: 10%, heal_at: 500ms}",
            "recover_within=1s",
            "switch.slots=64",
            "workload.write_ratio=50%",
        ]);
        assert!(run.measurement.totals().timed_out > 500);
        assert_eq!(
            (
                run.measurement.recovery.stall(),
                run.history.check(Check::Linearizable)
            ),
            (None, Some(Verdict::Linearizable))
        );
    }
}

#[test]
fn a_run_is_decided_by_its_seed() {
    let run = |seed| {
        simulate(&[
            "protocol=netlr",
            seed,
            "network={loss: 2%, jitter: 9us, reorder: 5%}",
            "load.retries=2",
            "switch.slots=16",
        ])
    };
    let first = run("seed=1");
    let again = run("seed=1");
    let other = run("seed=2");
    assert!(first.measurement == again.measurement && first.counters == again.counters);
    assert!(first.counters != other.counters);
}
