//! Tests topologies with several switches: their paths, packet budgets, links and faults.

use netlr_checker::Verdict;
use netlr_plan::Check;

use crate::{NATIVE, assert_near, goodput, latency_us, simulate};

const READS: &str = "workload={keys: 100, write_ratio: 0}";

#[test]
fn latency_counts_the_links_between_switches() {
    for (protocol, topology, links) in [
        ("netlr", "{rack_size: 2}", 8.0),
        ("cr", "{chain: 3, clients_at: switch-2}", 8.0),
        ("netchain", "{clients_at: 0}", 8.0),
        ("netchain", "{clients_at: 3}", 2.0),
        ("netcraq", "{clients_at: 0}", 2.0),
    ] {
        let protocol = format!("protocol={protocol}");
        let topology = format!("topology={topology}");
        let run = simulate(&[
            &protocol,
            &topology,
            READS,
            "replicas=4",
            NATIVE,
            "network.latency=10us",
        ]);
        assert_near(latency_us(&run, 50.0), links * 10.0, 0.001);
    }
}

#[test]
fn a_budget_is_each_switchs_own_or_shared() {
    // A read at the head and its reply pass 7 switches, and none more than twice.
    for (switch, reads) in [
        ("budget: own", 7e3),
        ("budget: shared", 2e3),
        ("capacities: {switch-3: 1k}", 1e3),
    ] {
        let switch = format!("switch={{capacity: 14k, {switch}}}");
        let chain = [
            "protocol=netchain",
            "replicas=4",
            "topology.clients_at=0",
            "load.concurrency=32",
        ];
        assert_near(
            goodput(&simulate(&[&chain[..], &[READS, &switch]].concat())),
            reads,
            0.005,
        );
    }
}

#[test]
fn one_link_can_be_slower_and_each_counts_its_bytes() {
    for slow in [
        "network.links={switch-1: 10Mbit}",
        "network.links={replica-0: 10Mbit}",
        "topology.bandwidth=10Mbit",
    ] {
        let load = "load={concurrency: 8, warmup: 0s}";
        let run = simulate(&[
            slow,
            "topology.rack_size=1",
            READS,
            "workload.value_size=1000",
            load,
            NATIVE,
        ]);
        assert_near(
            goodput(&run),
            10e6 / 8.0 / (1000.0 + 30.0 + 42.0 + 24.0),
            0.005,
        );
        let reads = run.measurement.totals().ok;
        assert_eq!(
            run.counters["switch"]["bytes switch-1 to switch-0"],
            reads * (1000 + 30 + 42)
        );
        assert_eq!(
            run.counters["switch"]["bytes switch-0 to switch-1"],
            reads * (30 + 42)
        );
    }
}

#[test]
fn a_chain_loses_any_switch_and_takes_it_back_with_its_values() {
    for protocol in ["protocol=netchain", "protocol=netcraq"] {
        // In the end, only switches that have been killed and restarted are left.
        let faults = "faults=[{at: 200ms, kill: switch-0}, {at: 400ms, restart: switch-0}, {at: 600ms, kill: switch-2},
            {at: 800ms, restart: switch-2}, {at: 1s, kill: switch-1}]";
        let mut run = simulate(&[
            protocol,
            faults,
            "workload.keys=2k",
            "clients=3",
            "recover_within=200ms",
        ]);
        assert_eq!(
            run.history.check(Check::Linearizable),
            Some(Verdict::Linearizable)
        );
        let switch = &run.counters["switch"];
        assert_eq!(
            (switch["replicas_evicted"], switch["replicas_joined"]),
            (3, 2)
        );
        assert!(
            switch["keys_copied"] > 200 && run.measurement.recovery.stall().is_none(),
            "{switch:?}"
        );
    }
}

#[test]
fn a_rack_whose_switch_dies_is_evicted_and_joins_again() {
    let faults = "faults=[{at: 300ms, kill: switch-2}, {at: 800ms, restart: switch-2}]";
    for protocol in ["protocol=netlr", "protocol=harmonia"] {
        let mut run = simulate(&[
            protocol,
            "replicas=4",
            "topology.rack_size=2",
            faults,
            "recover_within=500ms",
        ]);
        assert_eq!(
            run.history.check(Check::Linearizable),
            Some(Verdict::Linearizable)
        );
        assert_eq!(
            (
                run.counters["switch"]["replicas_joined"],
                run.measurement.recovery.stall()
            ),
            (2, None)
        );
    }
}
