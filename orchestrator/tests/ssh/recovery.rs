//! Runs that break, and go on.

use crate::lab::{HOSTS, Lab};
use crate::support::{BINARY, PATIENT, expect_gone};

const RUN: &str = "run three.yaml --testbed lab.yaml --out out";

fn with_three_trials() -> Lab {
    let lab = Lab::new();
    lab.testbed("identity_file: user, timeout: 3s", "");
    let sweep = "sweep: {load.duration: [50ms, 3s, 60ms]}";
    lab.desk.write(
        "three.yaml",
        &format!("{{protocol: netlr, load: {{rate: 2k, {PATIENT}}}, {sweep}}}"),
    );
    lab
}

fn attempts(lab: &Lab) -> Vec<String> {
    lab.desk
        .summary("out")
        .iter()
        .map(|row| row["attempts"].clone())
        .collect()
}

/// The host never hears that the old connection has ended, so its lock and its agents are still there.
#[test]
fn a_host_that_comes_back_is_used_again() {
    let lab = with_three_trials();
    let running = lab.desk.start(RUN);
    let agents = lab.desk.agents("002-netlr", &["client-0"]);
    let connection = lab.run_on(2, &["ss", "-Htn", "state", "established"]);
    lab.drop_input(
        2,
        &format!(
            "tcp sport {}",
            connection.trim().rsplit(':').next().unwrap()
        ),
    );
    running
        .finish()
        .expect(0, "002-netlr ran again after the testbed broke it: client-");
    assert_eq!(attempts(&lab), ["1", "2", "1"]);
    assert!(
        lab.desk
            .read("out/trials/002-netlr/attempt-1/logs/client-0.log")
            .contains(&agents[0].to_string())
    );
    expect_gone(&agents);
}

/// SSH stays up, so every agent lives on, and the result would pass for the protocol's.
#[test]
fn a_data_link_that_dies_under_way_breaks_the_trial() {
    for (host, role) in [(1, "replica-"), (2, "client-")] {
        let lab = with_three_trials();
        lab.desk.edit("lab.yaml", "[replica, client]", "[replica]");
        let running = lab.desk.start(&format!(
            "{RUN} --retries 0 --set clients=1 --set load.duration=3s --set load.timeout=100ms"
        ));
        lab.desk.agents("001-netlr", &[]);
        lab.drop_input(host, "meta l4proto udp");
        running
            .finish()
            .expect(3, "its link broke during the trial")
            .expect(3, &format!("001-netlr failed: {role}"));
    }
}

#[test]
fn a_run_resumes_after_a_lost_host() {
    let lab = with_three_trials();
    let desk = &lab.desk;
    let running = desk.start(&format!("{RUN} --retries 1"));
    desk.agents("002-netlr", &[]);
    lab.ip(HOSTS, "link set to2 down");
    running
        .finish()
        .expect(3, "cannot connect to 192.0.2.3")
        .expect(3, "--out out --resume");
    let first = desk.read("out/trials/001-netlr/trial.json");
    desk.edit(
        "lab.yaml",
        "'192.0.2.3:2222', address: 192.0.2.3",
        "192.0.2.1, address: 192.0.2.1",
    );
    desk.run(&format!("{RUN} --resume"))
        .expect(0, "after 1 trials, the run was resumed on other hosts");
    assert!(
        attempts(&lab) == ["1", "3", "1"] && desk.read("out/trials/001-netlr/trial.json") == first
    );
}

/// Each size fills the disk at another file. The mount ends with its namespace.
#[test]
fn a_run_resumes_after_a_full_disk() {
    let lab = Lab::with_hosts(1);
    lab.desk.write(
        "six.yaml",
        "{protocol: cr, repeats: 6, load: {rate: 1k, duration: 1s}}",
    );
    let run = format!("{BINARY} run six.yaml --testbed sim --out");
    lab.shell(&format!("{run} whole; mkdir disk"));
    for kibibytes in [4, 16, 44, 100, 180, 300] {
        let printed = lab.shell(&format!(
            "unshare --mount sh -c 'mount -t tmpfs -o size={kibibytes}k small disk; {run} disk/out 2>&1; echo status $?; \
             mount -o remount,size=9m disk; {run} disk/out --resume && cmp disk/out/summary.csv whole/summary.csv'"
        ));
        assert!(
            ["No space left", "go on with --resume", "status 3"]
                .iter()
                .all(|text| printed.contains(text)),
            "{printed}"
        );
    }
}
