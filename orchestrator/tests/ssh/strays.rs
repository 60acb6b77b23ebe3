//! Packets of an earlier trial, which has the same seed, and so the same requests.

use nix::sys::signal::Signal;

use crate::lab::Lab;
use crate::support::{PATIENT, PYTHON, signal};

const REPLAY: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/orchestrator/tests/ssh/replay.py"
);

/// Each place is a role, its host, and its interface.
fn replay_into_the_next_trial(lab: &Lab, places: &[(&str, usize, &str)]) {
    let desk = &lab.desk;
    let experiment = |duration| {
        format!(
            "{{protocol: netlr, clients: 1, workload: {{keys: 5, write_ratio: 30%}}, load: {{rate: 1k, duration: {duration}, {PATIENT}}}}}"
        )
    };
    let tape = |role: &str| desk.path(role).display().to_string();
    desk.write("one.yaml", &experiment("150s"));
    let earlier = desk.start("run one.yaml --testbed lab.yaml --out earlier");
    for (role, host, interface) in places {
        lab.run_on(*host, &[PYTHON, REPLAY, "record", interface, &tape(role)]);
    }
    signal(earlier.pid(), Signal::SIGINT);
    earlier.finish().expect(130, "");

    desk.write("one.yaml", &experiment("5s"));
    let running = desk.start("run one.yaml --testbed lab.yaml --out out");
    desk.agents("001-netlr", &[]);
    for (role, host, interface) in places {
        let address: String = desk.logged("001-netlr", role, " at ");
        lab.run_on(
            *host,
            &[PYTHON, REPLAY, "send", interface, &tape(role), &address],
        );
    }
    running.finish().expect(0, "");
    let row = &desk.summary("out")[0];
    assert!(
        row["ok"] == row["scheduled"] && row["linearizable"] == "yes" && row["attempts"] == "1",
        "{row:?}"
    );
    for (role, ..) in places {
        assert_eq!(
            desk.count("001-netlr", role, "dropped_stray"),
            300,
            "{role}"
        );
    }
}

#[test]
fn they_count_for_nothing_behind_a_software_switch() {
    replay_into_the_next_trial(
        &Lab::new(),
        &[
            ("client-0", 2, "eth0"),
            ("replica-0", 1, "eth0"),
            ("switch", 0, "eth0"),
        ],
    );
}

#[test]
fn they_count_for_nothing_behind_a_tofino() {
    let lab = crate::tofino::cabled();
    replay_into_the_next_trial(&lab, &[("client-0", 4, "data4"), ("replica-0", 1, "data1")]);
}
