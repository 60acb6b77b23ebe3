//! `--resume`, and trials that are tried again.

use std::fs;
use std::time::Instant;

use netlr_loadgen::Seed;
use nix::sys::signal::Signal;

use crate::PROJECT;
use crate::support::{Desk, PATIENT, eventually, signal};

/// Kills the run at seeded moments until it gets to its end. No finished trial may ever change.
fn batter(desk: &Desk, run: &str, seed: u32) {
    let start = Instant::now();
    desk.run(&format!("{run} --out whole{seed}")).expect(0, "");
    let length = start.elapsed();
    let mut kept = Vec::new();
    let mut moments = Vec::from_iter(1..=12);
    Seed(seed.into()).shuffle(&mut moments);
    for (index, moment) in moments.into_iter().enumerate() {
        let running = desk.start(&format!("{run} --out out{seed} --resume"));
        // The moment of the kill, and not a wait for something.
        std::thread::sleep(length * moment / 36);
        signal(
            running.pid(),
            if index % 4 == 3 {
                Signal::SIGINT
            } else {
                Signal::SIGKILL
            },
        );
        assert!(matches!(running.finish().status, None | Some(0 | 130)));
        let pattern = format!(
            "{}/**/trial.json",
            desk.path(&format!("out{seed}")).display()
        );
        kept.extend(
            glob::glob(&pattern)
                .unwrap()
                .flatten()
                .map(|path| (fs::read(&path).unwrap(), path)),
        );
    }
    desk.run(&format!("{run} --out out{seed} --resume"))
        .expect(0, "");
    assert!(
        !kept.is_empty()
            && kept
                .iter()
                .all(|(bytes, path)| fs::read(path).unwrap() == *bytes)
    );
}

#[test]
fn a_simulation_that_is_killed_at_any_moment_ends_with_the_same_results() {
    let desk = Desk::with_cpu();
    desk.write(
        "suite/a.yaml",
        "{repeats: 4, load: {rate: 10k, duration: 1s}, sweep: {protocol: [netlr, cr]}}",
    );
    desk.write(
        "suite/b.yaml",
        "{protocol: hermes, repeats: 3, load: {rate: max, warmup: 0s, duration: 100ms}}",
    );
    for seed in 1..=3 {
        batter(&desk, "run suite --testbed sim", seed);
        for name in [
            "a/summary.csv",
            "b/summary.csv",
            "b/probes.csv",
            "a/experiment.yaml",
        ] {
            assert_eq!(
                desk.read(&format!("out{seed}/{name}")),
                desk.read(&format!("whole{seed}/{name}"))
            );
        }
    }
}

#[test]
fn a_real_run_that_is_killed_at_any_moment_ends_with_every_trial() {
    let desk = Desk::in_real_time();
    desk.write(
        "six.yaml",
        &format!("{{protocol: netlr, repeats: 8, load: {{rate: 1k, duration: 100ms, {PATIENT}}}}}"),
    );
    batter(&desk, "run six.yaml", 1);
    let counts = |folder| Vec::from_iter(desk.summary(folder).iter().map(|row| row["ok"].clone()));
    assert_eq!(counts("out1"), counts("whole1"));
}

#[test]
fn a_changed_experiment_is_refused() {
    let desk = Desk::new();
    desk.write(
        "mine.p4",
        &fs::read_to_string(format!("{PROJECT}/switch/programs/forward.p4")).unwrap(),
    );
    desk.write(
        "trace.csv",
        &"0,a,1,8,1,get,0\n0,b,1,8,1,set,0\n".repeat(200),
    );
    desk.write(
        "one.yaml",
        "{protocol: cr, switch.program: mine.p4, workload.trace: trace.csv, load: {rate: 100, duration: 1s}}",
    );
    let resume = "run one.yaml --testbed sim --resume";
    desk.run(resume).expect(0, "");
    let manifest = glob::glob(desk.path("results/*/manifest.json").to_str().unwrap())
        .unwrap()
        .next()
        .unwrap()
        .unwrap();
    let before = fs::read(&manifest).unwrap();
    for (file, from, to, cause) in [
        (
            "one.yaml",
            "rate: 100",
            "rate: 200",
            "was 100.0, and is 200.0 now",
        ),
        (
            "one.yaml",
            "protocol: cr",
            "repeats: 2, protocol: cr",
            "had 1 items, and has 2 now",
        ),
        ("mine.p4", "router.apply", "router .apply", "`programs[0]`"),
        ("trace.csv", "0,b", "0,c", "`traces[0]`"),
    ] {
        desk.edit(file, from, to);
        desk.run(resume)
            .expect(2, "the experiment has changed")
            .expect(2, cause);
        desk.edit(file, to, from);
    }
    desk.run("run one.yaml --resume")
        .expect(2, "it ran on sim, and this is local");
    let folder = manifest.parent().unwrap().display();
    desk.run(&format!("{resume} quickstart --out {folder}"))
        .expect(2, "a run with other experiments");
    desk.run(&format!("run one.yaml --out {folder}"))
        .expect(2, "go on with --resume");
    desk.edit("one.yaml", "}}", "}} # a comment");
    desk.run(&resume.replace("one.yaml", desk.path("one.yaml").to_str().unwrap()))
        .expect(0, "Report");
    assert!(
        fs::read(&manifest).unwrap() == before
            && fs::read_dir(desk.path("results")).unwrap().count() == 1
    );
    desk.run(&format!("{resume} --out ."))
        .expect(2, "is not empty");
}

#[test]
fn a_broken_trial_is_retried_as_often_as_stated_and_no_second_run_joins_in() {
    let desk = Desk::new();
    desk.write(
        "one.yaml",
        &format!("{{protocol: cr, load: {{rate: 2k, duration: 3s, {PATIENT}}}}}"),
    );
    let running = desk.start("run one.yaml --out out --retries 1");
    let kill = || signal(desk.agents("001-cr", &["replica-1"])[0], Signal::SIGKILL);
    kill();
    desk.run("run one.yaml --out out --resume")
        .expect(2, "another run is writing");
    eventually("it is set aside", || {
        desk.path("out/trials/001-cr/attempt-1/logs")
            .exists()
            .then_some(())
    });
    kill();
    running
        .finish()
        .expect(3, "retry 1 of 1")
        .expect(3, "001-cr failed");
    let printed = desk
        .run("run one.yaml --out out --resume")
        .expect(0, "ran again after the testbed broke it: replica-1");
    assert!(desk.summary("out")[0]["attempts"] == "3" && !printed.stdout.contains("failed"));
    assert_eq!(desk.json("out/manifest.json")["resumed"][0]["finished"], 0);
    let last_line = printed.stdout.trim_end().lines().last().unwrap();
    assert!(last_line.contains(", 2 retries."), "{last_line}");
    assert_eq!(desk.read("out/junit.xml").matches("<flakyError").count(), 2);
    assert_eq!(
        desk.read("out/summary.md")
            .matches("| trial 001-cr | one | replica-1")
            .count(),
        2
    );
}

#[test]
fn a_trial_of_another_run_is_named_and_can_be_run_again() {
    let desk = Desk::new();
    desk.write(
        "two.yaml",
        "{protocol: cr, load: {rate: 1k, duration: 100ms}, sweep: {replicas: [2, 3]}}",
    );
    let run = |more: &str| {
        desk.run(&format!("run two.yaml --testbed sim --out {more}"))
            .expect(0, "")
    };
    for other in ["out", "twin", "slower --set load.rate=500"] {
        run(other);
    }
    let summary = desk.read("out/summary.csv");
    let own = "out/trials/001-cr/trial.json";
    for (text, why) in [
        (
            desk.read("twin/trials/001-cr/trial.json"),
            "it is from another run",
        ),
        (
            desk.read("slower/trials/001-cr/trial.json"),
            "it has other settings (load",
        ),
        (
            desk.read("out/trials/002-cr/trial.json"),
            "it is the trial 002-cr",
        ),
        ("{".into(), "is damaged"),
    ] {
        desk.write(own, &text);
        desk.run("report out")
            .expect(2, own)
            .expect(2, why)
            .expect(2, "--resume");
        desk.run("compare twin out").expect(2, own);
        run("out --resume").expect(0, "It is set aside");
        assert_eq!(desk.read("out/summary.csv"), summary);
    }
    assert_eq!(desk.read("out/trials/001-cr/attempt-4/trial.json"), "{");
}

#[test]
fn runs_that_start_together_get_folders_of_their_own() {
    let desk = Desk::new();
    desk.write(
        "one.yaml",
        "{protocol: cr, load: {rate: 100, duration: 100ms}}",
    );
    let runs =
        Vec::from_iter((0..12).map(|_| desk.start("run one.yaml --testbed sim --archive nights")));
    runs.into_iter()
        .for_each(|run| drop(run.finish().expect(0, "")));
    assert_eq!(
        glob::glob(desk.path("nights/2*/summary.csv").to_str().unwrap())
            .unwrap()
            .count(),
        12
    );
}
