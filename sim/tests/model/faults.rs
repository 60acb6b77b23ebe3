//! Tests what faults cost, and how the time to recover is measured.

use netlr_checker::Verdict;
use netlr_loadgen::Outage;
use netlr_model::Run;
use netlr_plan::Check;

use crate::{assert_near, goodput, run, settings, simulate};

const PROTOCOLS: [&str; 7] = [
    "protocol=netlr",
    "protocol=cr",
    "protocol=hermes",
    "protocol=harmonia",
    "protocol=pb",
    "protocol=craq",
    "protocol=harmonia-pb",
];

const MAJORITY_PROTOCOLS: [&str; 4] = [
    "protocol=vr",
    "protocol=nopaxos",
    "protocol=harmonia-vr",
    "protocol=harmonia-nopaxos",
];

/// Returns the time to recover in milliseconds, or `None` if the system did not recover.
fn recovery_ms(set: &[&str]) -> Option<f64> {
    let settings = settings(&[&["workload.write_ratio=20%"], set].concat());
    let mut run = run(settings.clone());
    assert_linearizable(&mut run);
    match run.measurement.outage(&settings).unwrap() {
        Outage::Ended(time) => Some(time as f64 / 1e6),
        Outage::Lasting(_) => None,
        unclear => panic!("{unclear:?}"),
    }
}

fn assert_linearizable(run: &mut Run) {
    assert_eq!(
        run.history.check(Check::Linearizable),
        Some(Verdict::Linearizable)
    );
}

#[test]
fn a_dead_replica_costs_a_lease() {
    for protocol in PROTOCOLS {
        for replica in 0..3 {
            let fault = format!("faults=[{{at: 1s, kill: replica-{replica}}}]");
            let time = recovery_ms(&[protocol, &fault, "membership.lease=200ms"]).unwrap();
            assert!(
                (185.0..240.0).contains(&time),
                "{protocol}, replica {replica}: {time} ms"
            );
        }
    }
}

#[test]
fn a_majority_misses_only_its_leader() {
    for protocol in ["protocol=vr", "protocol=nopaxos"] {
        let time = |replica| {
            let fault = format!("faults=[{{at: 1s, kill: replica-{replica}}}]");
            recovery_ms(&[protocol, &fault, "membership.lease=200ms"]).unwrap()
        };
        assert!(
            (185.0..240.0).contains(&time(0)) && time(2) == 0.0,
            "{protocol}: {}, {} ms",
            time(0),
            time(2)
        );
    }
}

#[test]
fn netlr_drops_a_dead_port_within_a_poll_unless_told_not_to() {
    let set = [
        "protocol=netlr",
        "faults=[{at: 1002ms, port_down: replica-1}]",
    ];
    let time = recovery_ms(&set).unwrap();
    assert!((5.0..15.0).contains(&time), "{time} ms");
    assert_eq!(
        recovery_ms(&[set[0], set[1], "options.fault_adaptation=false"]),
        None
    );
}

#[test]
fn recovery_counts_from_the_end_of_a_switch_failure() {
    for protocol in PROTOCOLS.into_iter().chain(MAJORITY_PROTOCOLS) {
        let time = recovery_ms(&[protocol, "faults=[{at: 500ms, switch_down: 700ms}]"]).unwrap();
        assert!(time < 100.0, "{protocol}: {time} ms");
    }
}

#[test]
fn a_replica_that_rejoins_takes_its_share_of_reads_again() {
    let settings = settings(&[
        "protocol=netlr",
        "replicas=2",
        // Writes are few, because each write that the overloaded replica drops costs it a repair.
        "workload.write_ratio=1%",
        "load={rate: 30k, duration: 4s}",
        "faults=[{at: 1s, kill: replica-1}, {at: 2s, restart: replica-1}]",
    ]);
    let mut run = run(settings.clone());
    let phases = run.measurement.lows(&settings, 800_000_000);
    for (phase, expected) in phases.into_iter().zip([30_000.0, 18_400.0, 30_000.0]) {
        assert_near(phase.unwrap(), expected, 0.04);
    }
    assert_linearizable(&mut run);
}

#[test]
fn a_closed_loop_is_out_until_its_workers_time_out() {
    let load = "load={concurrency: 4, duration: 3s, timeout: 1s}";
    let time = recovery_ms(&[
        "protocol=cr",
        load,
        "workload.write_ratio=0",
        "faults=[{at: 1s, kill: replica-2}]",
    ]);
    assert_near(time.unwrap(), 1000.0, 0.01);
}

#[test]
fn a_low_shows_a_short_outage_in_a_long_phase_but_not_the_chance_of_arrivals() {
    let faults = "faults=[{at: 1s, kill: replica-2}, {at: 1s, kill: replica-1}]";
    let settings = settings(&[
        "protocol=cr",
        "load={rate: 500, duration: 10s}",
        "membership.lease=800ms",
        faults,
    ]);
    let measurement = run(settings.clone()).measurement;
    assert_eq!(measurement.lows(&settings, 100_000_000)[1..], [Some(0.0)]);
    measurement
        .lows(&settings, 1_000_000_000)
        .into_iter()
        .for_each(|low| assert_near(low.unwrap(), 500.0, 0.02));
}

#[test]
fn a_full_link_costs_no_replica_its_lease() {
    for protocol in PROTOCOLS.into_iter().chain(MAJORITY_PROTOCOLS) {
        let run = simulate(&[
            protocol,
            "network.bandwidth=10Mbit",
            "workload.value_size=1000",
        ]);
        assert!(run.counters["switch"]["link_overflowed"] > 0, "{protocol}");
        assert_eq!(run.counters["switch"]["replicas_evicted"], 0, "{protocol}");
    }
}

#[test]
fn sequence_numbers_wrap() {
    for protocol in ["protocol=netlr", "protocol=harmonia"] {
        let mut run = simulate(&[
            protocol,
            "switch.sequence_numbers=1000",
            "workload={keys: 20, write_ratio: 50%}",
            "load.retries=3",
        ]);
        assert!(run.counters["switch"]["new_epochs"] >= 5, "{protocol}");
        assert_near(goodput(&run), 5000.0, 0.03);
        assert_linearizable(&mut run);
    }
}
