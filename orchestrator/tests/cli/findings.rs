//! Findings that a failure of the testbed must not hide.

use std::fs;

use nix::sys::signal::Signal;

use crate::support::{Desk, eventually, signal};

#[test]
fn an_agent_that_aborts_is_a_finding_and_is_not_tried_again() {
    for role in ["switch", "replica-1"] {
        let desk = Desk::new();
        desk.write(
            "two.yaml",
            "{protocol: netlr, load: {rate: 2k, warmup: 0s}, sweep: {load.duration: [60s, 50ms]}}",
        );
        let running = desk.start("run two.yaml --out out");
        let agent = desk.agents("001-netlr", &[role])[0];
        signal(agent, Signal::SIGABRT);
        let finished = running.finish().expect(1, "Failed: 1 crashed trial");
        assert!(
            !finished.stderr.contains("retry") && !finished.stderr.contains("--resume"),
            "{}",
            finished.stderr
        );
        let junit = desk.read("out/junit.xml");
        assert!(junit.contains(&format!(
            "<failure type=\"crashed trial\" message=\"{role} on localhost crashed"
        )));
        assert!(
            junit.contains(&format!("{role}: process {agent}")),
            "{junit}"
        );
        assert_eq!(desk.summary("out").len(), 1);
        desk.run("run two.yaml --out out --resume")
            .expect(1, "nothing is left to run");
    }
}

#[test]
fn a_violation_in_one_probe_survives_an_error_in_the_next() {
    let desk = Desk::new();
    desk.write(
        "max.yaml",
        "{protocol: netlr-paper, check: linearizable, replica.capacity: {reads: 6k, writes: 6k},
        network: {latency: 100us, loss: 10%, duplicate: 30%}, workload: {keys: 1, write_ratio: 20%},
        load: {rate: max, warmup: 0s, duration: 2s}}",
    );
    let running = desk.start("run max.yaml --out out --retries 0");
    let trial = desk.path("out/trials/001-netlr-paper");
    eventually("a probe has a violation", || {
        trial.join("trial.json").exists().then_some(())
    });
    // The agents of a probe that has ended are gone, so the one that can be killed is of a later probe.
    eventually("a later probe's replica is killed", || {
        let log = fs::read_to_string(trial.join("logs/replica-0.log")).ok()?;
        let pid: i32 = log
            .rsplit_once("process ")?
            .1
            .split_once(',')?
            .0
            .parse()
            .ok()?;
        let parent = format!("PPid:\t{}\n", running.pid());
        fs::read_to_string(format!("/proc/{pid}/status"))
            .ok()?
            .contains(&parent)
            .then(|| signal(pid, Signal::SIGKILL))
    });
    running
        .finish()
        .expect(1, "is not linearizable in its probe at")
        .expect(1, "died (signal: 9");
    assert_eq!(desk.summary("out")[0]["valid"], "false");
    desk.run("report out").expect(1, "Failed: 1 violation");
}
