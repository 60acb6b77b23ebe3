//! Faults, groups and large values, with real processes.

use std::thread;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::support::{Desk, PATIENT, number, signal};

const PROTOCOLS: &str = "sweep: {protocol: [netlr, cr, hermes, harmonia, pb, craq, harmonia-pb]}";

fn suffer_every_fault(sweep: &str) -> Desk {
    let desk = Desk::in_real_time();
    desk.write(
        "faults.yaml",
        &format!(
            "{sweep}
workload: {{keys: 50, write_ratio: 20%}}
load: {{rate: 1k, warmup: 0s, duration: 4300ms, timeout: 2s, retries: 9}}
membership: {{lease: 300ms}}
recover_within: 1s
faults:
  - {{at: 100ms, port_down: replica-0}}
  - {{at: 700ms, port_up: replica-0}}
  - {{at: 1000ms, kill: replica-1}}
  - {{at: 1600ms, restart: replica-1}}
  - {{at: 1900ms, pause: replica-2}}
  - {{at: 2500ms, resume: replica-2}}
  - {{at: 2800ms, switch_down: 200ms}}
"
        ),
    );
    desk.run("run faults.yaml --out out").expect(0, "harmonia");
    desk
}

#[test]
fn a_majority_survives_every_fault() {
    let desk = suffer_every_fault(
        "sweep: {protocol: [vr, nopaxos, harmonia-vr, harmonia-nopaxos, archon, c-quorum]}",
    );
    for row in desk.summary("out") {
        let count = |role, counter| desk.count(&row["trial"], role, counter);
        let has_leader = !matches!(&*row["protocol"], "archon" | "c-quorum");
        assert_eq!(
            row["linearizable"],
            if has_leader { "yes" } else { "regular" },
            "{row:?}"
        );
        assert!(count("replica-1", "keys_copied") > 0, "{row:?}");
        assert!(
            !has_leader || count("replica-2", "view_changes") >= 2,
            "{row:?}"
        );
    }
}

#[test]
fn every_other_protocol_survives_every_fault() {
    let desk = suffer_every_fault(PROTOCOLS);
    for row in desk.summary("out") {
        let count = |role, counter| desk.count(&row["trial"], role, counter);
        assert_eq!(row["linearizable"], "yes", "{row:?}");
        assert!(
            count("switch", "dropped_port_down") > 0 && count("switch", "dropped_switch_down") > 0
        );
        assert!(count("switch", "replicas_evicted") >= 3, "{row:?}");
        assert!(count("switch", "replicas_joined") >= 3, "{row:?}");
        for replica in ["replica-0", "replica-1", "replica-2"] {
            assert!(count(replica, "keys_copied") > 0, "{replica}: {row:?}");
        }
        let numbers_writes = matches!(&*row["protocol"], "netlr" | "harmonia" | "harmonia-pb");
        assert_eq!(
            count("switch", "new_epochs"),
            u64::from(numbers_writes),
            "{row:?}"
        );
    }
}

#[test]
fn groups_serve_values_of_several_packets() {
    let desk = Desk::in_real_time();
    desk.write("large.yaml", &format!("{{{PROTOCOLS}, replicas: 4, groups: 2, workload: {{keys: 100, value_size: 5000, write_ratio: 20%}}, load: {{rate: 1k, duration: 500ms, {PATIENT}}}}}"));
    desk.run("run large.yaml --out out").expect(0, "harmonia");
    for row in desk.summary("out") {
        let count = |role: &str, counter| desk.count(&row["trial"], role, counter);
        assert!(
            row["linearizable"] == "yes" && row["ok"] == row["scheduled"],
            "{row:?}"
        );
        assert!(
            count("switch", "packets_received") as f64 > 4.0 * number(&row, "ok"),
            "{row:?}"
        );
        assert!(
            (0..4).all(|index| count(&format!("replica-{index}"), "write_messages") > 0),
            "{row:?}"
        );
    }
}

/// Freezes a role of a trial with no faults for two leases, and returns what is printed.
fn freeze(desk: &Desk, role: &str) -> String {
    desk.write(
        "calm.yaml",
        "{protocol: cr, membership: {lease: 600ms}, load: {rate: 2k, warmup: 0s, duration: 3s, timeout: 2s}}",
    );
    let running = desk.start("run calm.yaml --out out");
    let agent = desk.agents("001-cr", &[role])[0];
    signal(agent, Signal::SIGSTOP);
    thread::sleep(Duration::from_millis(1200));
    signal(agent, Signal::SIGCONT);
    running.finish().expect(0, "yes").stdout
}

#[test]
fn a_stall_of_the_switch_evicts_no_replica() {
    let desk = Desk::in_real_time();
    freeze(&desk, "switch");
    assert!(number(&desk.summary("out")[0], "max_us") > 1e6);
    assert_eq!(desk.count("001-cr", "switch", "replicas_evicted"), 0);
}

#[test]
fn an_eviction_that_no_fault_explains_makes_the_trial_invalid() {
    let desk = Desk::in_real_time();
    let printed = freeze(&desk, "replica-1");
    assert!(
        printed.contains("001-cr is invalid: a replica was evicted"),
        "{printed}"
    );
}
