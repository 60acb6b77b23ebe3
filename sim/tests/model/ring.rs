//! Tests NICE and NOOB: the cost of a request, large objects, and the failure of a node.

use netlr_checker::Verdict;
use netlr_model::Run;
use netlr_plan::Check;

use crate::{NATIVE, assert_near, goodput, latency_us, simulate};

const ONE_AT_A_TIME: &str = "load={concurrency: 1, warmup: 0s, duration: 500ms, timeout: 2s}";
const LARGE_PUTS: &str = "workload={distribution: hot, write_ratio: 1, value_size: 1Mi}";
/// The time to transfer 1 MiB at 1 Gbit/s, including each packet's headers.
const TRANSFER_US: f64 = 9020.0;

/// Returns the sum, over all roles, of the counters whose names start with `counter`.
fn total(run: &Run, counter: &str) -> u64 {
    let all = run.counters.values().flatten();
    all.filter(|(name, _)| name.starts_with(counter))
        .map(|(_, count)| count)
        .sum()
}

#[test]
fn a_put_crosses_each_link_once_only_when_the_switch_copies_it() {
    for (protocol, access, transfers, links) in [
        ("nice", "", 1.0, 4.0),
        ("noob", "access: rac", 3.0, 6.0),
        ("noob", "access: rag", 4.0, 8.0),
    ] {
        let protocol = format!("protocol={protocol}");
        let options = format!("options={{{access}}}");
        let run = simulate(&[
            &protocol,
            &options,
            "replicas=7",
            ONE_AT_A_TIME,
            LARGE_PUTS,
            NATIVE,
            "network.bandwidth=1Gbit",
        ]);
        assert_near(latency_us(&run, 50.0), transfers * TRANSFER_US, 0.02);
        let object = 1.06 * f64::from(1 << 20);
        assert_near(
            total(&run, "bytes ") as f64 / run.measurement.totals().ok as f64,
            links * object,
            0.02,
        );
    }
}

#[test]
fn a_put_of_two_phases_costs_the_primary_its_messages() {
    for (protocol, messages) in [("protocol=nice", 2 * 5 + 1), ("protocol=noob", 4 * 5 - 2)] {
        let run = simulate(&[
            protocol,
            "replicas=7",
            "options.copies=5",
            ONE_AT_A_TIME,
            LARGE_PUTS,
            "workload.value_size=4",
        ]);
        let replicas = run
            .counters
            .iter()
            .filter(|(role, _)| role.starts_with("replica"));
        let most = replicas
            .filter_map(|(_, counters)| counters.get("write_messages"))
            .max()
            .unwrap();
        assert_near(
            *most as f64 / run.measurement.totals().ok as f64,
            messages.into(),
            0.01,
        );
    }
}

#[test]
fn lost_packets_of_a_large_object_are_sent_again() {
    for protocol in ["protocol=nice", "protocol=noob"] {
        let workload = "workload={keys: 2, write_ratio: 50%, value_size: 1Mi}";
        let load = "load={rate: 20, retries: 3, timeout: 2s}";
        let mut run = simulate(&[
            protocol,
            workload,
            load,
            "network={loss: 1%, bandwidth: 1Gbit}",
        ]);
        let totals = run.measurement.totals();
        assert!(
            totals.ok == totals.scheduled && total(&run, "packets_resent") > 10 * totals.ok,
            "{protocol}"
        );
        assert!(
            latency_us(&run, 50.0) < 5.0 * TRANSFER_US,
            "{protocol}: {}",
            latency_us(&run, 50.0)
        );
        assert_eq!(
            run.history.check(Check::Linearizable),
            Some(Verdict::Linearizable)
        );
    }
}

#[test]
fn with_one_copy_the_two_have_the_same_windows() {
    let [nice, noob] = ["protocol=nice", "protocol=noob"].map(|protocol| {
        let load = "load={concurrency: 16, duration: 100ms}";
        let workload = "workload={write_ratio: 1, value_size: 64Ki}";
        goodput(&simulate(&[
            protocol,
            "replicas=8",
            "options.copies=1",
            load,
            workload,
            "network.latency=100us",
        ]))
    });
    assert_near(nice, noob, 0.01);
}

#[test]
fn a_quorum_does_not_wait_for_a_slow_node() {
    for (quorum, transfers) in [("options.quorum=2", 1.0), ("options.quorum=3", 10.0)] {
        let network = "network={bandwidth: 1Gbit, links: {replica-1: 100Mbit}}";
        let run = simulate(&[
            "protocol=nice",
            quorum,
            network,
            ONE_AT_A_TIME,
            LARGE_PUTS,
            NATIVE,
        ]);
        assert_near(latency_us(&run, 50.0), transfers * TRANSFER_US, 0.05);
    }
}

#[test]
fn the_switch_spreads_the_gets_of_one_object_over_its_copies() {
    let run = simulate(&[
        "protocol=nice",
        "replicas=7",
        "clients=6",
        "workload={distribution: hot, write_ratio: 0}",
    ]);
    let served =
        (0..7).filter_map(|node| run.counters[&format!("replica-{node}")].get("read_messages"));
    let served: Vec<f64> = served
        .filter(|count| **count > 0)
        .map(|count| *count as f64)
        .collect();
    assert_eq!(served.len(), 3);
    served
        .iter()
        .for_each(|count| assert_near(*count, served[0], 0.06));
}

#[test]
fn a_handoff_node_stands_in_until_the_node_has_rejoined() {
    let faults = "faults=[{at: 300ms, kill: replica-2}, {at: 1s, restart: replica-2}]";
    let workload = "workload={keys: 2k, write_ratio: 20%}";
    let mut run = simulate(&[
        "protocol=nice",
        "replicas=7",
        "clients=3",
        faults,
        workload,
        "recover_within=500ms",
    ]);
    assert_eq!(
        run.history.check(Check::Linearizable),
        Some(Verdict::Linearizable)
    );
    assert!(total(&run, "reads_as_handoff") > 0 && total(&run, "reads_passed") > 0);
    assert!(
        run.counters["replica-2"]["keys_copied"] > 200
            && run.measurement.recovery.stall().is_none()
    );
    assert_eq!(run.counters["switch"]["replicas_joined"], 1);
}
