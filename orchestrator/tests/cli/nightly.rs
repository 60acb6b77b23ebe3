//! Expectations, archives, and the examples that run them unattended.

use std::fs;

use serde_json::{Value, json};

use crate::support::{BINARY, Desk, PROJECT, PYTHON, python, tool};

pub const SMALL: &str = "{name: small, repeats: 3, replica.capacity: {reads: 4k, writes: 4k}, load: {rate: 1k, warmup: 0s, duration: 1s},
    sweep: {protocol: [netlr, cr]}, expect: [{says: It is quick., metric: p50_us, at_most: 2ms}]}";
pub const HARSH: &str = "--set protocol=netlr-paper --set workload.keys=1 --set workload.write_ratio=20% --set network.loss=10% --set network.duplicate=30% --set network.latency=100us --set load.rate=2k";
pub const SLOW: &str = "--set replica.capacity.reads=3k";

/// What did not pass, as a CI server reads it.
fn junit(desk: &Desk, run: &str) -> Vec<String> {
    let read = python("read_run.py", &[&desk.path(run).to_string_lossy()]);
    let results = read["cases"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|case| case["result"].as_array().unwrap());
    results
        .map(|result| result.as_str().unwrap().into())
        .collect()
}

fn link(desk: &Desk, name: &str) -> String {
    fs::read_link(desk.path(name))
        .unwrap()
        .display()
        .to_string()
}

#[test]
fn the_suite_passes_and_then_finds_a_loss_of_7_percent() {
    let desk = Desk::new();
    desk.run("run nightly --testbed sim")
        .expect(0, "now the baseline of results/nightly-sim");
    desk.run("run nightly --testbed sim --set seed=2")
        .expect(0, "points with no regression");
    assert!(junit(&desk, "results/nightly-sim/latest").is_empty());
    desk.run("run nightly --testbed sim --set seed=3 --set replica.capacity.reads=3422 --set replica.capacity.writes=3311")
        .expect(1, "regression: capacity, netlr")
        .expect(1, "replica.capacity: {reads: 3680, writes: 3560} → {reads: 3422, writes: 3311}");
    assert!(
        junit(&desk, "results/nightly-sim/latest")
            .iter()
            .all(|result| result == "Failure regression")
    );
    let pages = crate::pages::browse(&desk, "results/nightly-sim/latest/index.html", "outcome");
    assert!(pages[0]["answer"].as_str().unwrap().starts_with("Failed: "));

    // The comparison is part of the result, so it outlives its baseline.
    fs::remove_dir_all(
        desk.path("results/nightly-sim/baseline")
            .canonicalize()
            .unwrap(),
    )
    .unwrap();
    desk.run("report results/nightly-sim/latest")
        .expect(1, "WORSE");
    desk.run("report results/nightly-sim/latest/capacity")
        .expect(1, "WORSE");
    desk.run("run nightly --testbed sim")
        .expect(2, "the baseline is gone");
    desk.run("baseline results/nightly-sim --advance")
        .expect(0, "Baseline: ");
}

#[test]
fn the_status_and_junit_tell_a_finding_from_a_broken_testbed() {
    let mut desk = Desk::new();
    desk.write("small.yaml", SMALL);
    desk.run("run small.yaml --testbed sim --out met")
        .expect(0, "Passed: 6 sound trials, 2 expectations met.");
    desk.run("run small.yaml --testbed sim --out unmet --set network.latency=1ms")
        .expect(1, "2 failed expectations");
    assert_eq!(junit(&desk, "unmet"), ["Failure failed expectation"; 2]);
    assert!(
        desk.read("unmet/summary.md")
            .starts_with("# Failed: 2 failed expectations")
    );
    desk.run("run small.yaml --testbed sim --out lost --set network.loss=1")
        .expect(1, "2 failed expectations");
    desk.run("run small.yaml --testbed sim --out scaled --scale 0.5")
        .expect(0, "1 skipped expectation");

    fs::remove_file(desk.path("met/trials/002-cr/trial.json")).unwrap();
    desk.run("report met")
        .expect(3, "Inconclusive: 1 missing trial, 1 undecided expectation");
    assert_eq!(
        junit(&desk, "met"),
        ["Error missing trial", "Error undecided expectation"]
    );

    desk.environment.push(("PATH".into(), desk.path("nowhere")));
    desk.run("run small.yaml --set replica.store=redis --archive nights")
        .expect(3, "redis-server");
    assert_eq!(junit(&desk, "nights/latest"), ["Error testbed failure"]);
}

#[test]
fn an_experiment_that_never_began_is_no_pass() {
    let desk = Desk::new();
    desk.write("suite/a.yaml", SMALL);
    desk.write("suite/b.yaml", &SMALL.replace("small", "other"));
    desk.run("run suite --testbed sim --archive nights")
        .expect(0, "");
    desk.run("run suite --testbed sim --archive nights")
        .expect(0, "4 points with no regression");
    fs::remove_dir_all(desk.path("nights/latest/other")).unwrap();
    desk.run("report nights/latest")
        .expect(3, "1 missing experiment");
    desk.run("compare nights/baseline nights/latest")
        .expect(3, "planned it, and did not run it");
    desk.run("baseline nights --advance")
        .expect(0, "other did not run");
    desk.write("nights/99990101-000000/junit.xml", "");
    desk.run("run suite --testbed sim --archive nights --resume")
        .expect(0, "4 points with no regression");
    assert_eq!(fs::read_dir(desk.path("nights")).unwrap().count(), 5);
    desk.run("run suite/a.yaml --testbed sim --archive nights")
        .expect(0, "all of other");
    desk.run("baseline nights --advance")
        .expect(0, "it lacks other");
}

#[test]
fn a_baseline_stays_until_it_is_pinned_or_advanced() {
    let desk = Desk::new();
    desk.write("small.yaml", SMALL);
    let night = |more: &str| {
        desk.run(format!("run small.yaml --testbed sim --archive nights {more}").trim())
    };
    night("--set network.latency=1ms").expect(1, "cannot be it: it did not pass");
    night("").expect(0, "now the baseline");
    let first = link(&desk, "nights/latest");
    night(SLOW).expect(1, "2 regressions");
    night(SLOW).expect(1, "2 regressions");
    assert!(
        desk.read("nights/latest/report.html")
            .contains("Failed: 2 regressions")
    );
    desk.run("baseline nights").expect(0, &first);
    desk.run("baseline nights --advance")
        .expect(0, &link(&desk, "nights/latest"));
    night(SLOW).expect(0, "2 points with no regression");
    desk.run(&format!("baseline nights --pin {first}"))
        .expect(0, &first);
    fs::rename(desk.path("nights"), desk.path("moved")).unwrap();
    desk.run("compare moved/baseline moved/latest")
        .expect(1, "WORSE");
    desk.run("baseline moved --pin nowhere")
        .expect(2, "not a result folder");
    let latest = link(&desk, "moved/latest");
    desk.run("run small.yaml --testbed sim --archive moved --baseline nowhere")
        .expect(2, "--baseline");
    assert_eq!(link(&desk, "moved/latest"), latest);
    desk.run("report moved").expect(2, "moved/latest");
    desk.run("report moved/latest --baseline moved/latest")
        .expect(2, "itself");
}

#[test]
fn pruning_keeps_results_evidence_the_baseline_and_the_newest() {
    let desk = Desk::new();
    desk.write("small.yaml", SMALL);
    let unsafe_run = &format!("{HARSH} --set check=linearizable");
    let mut runs = Vec::new();
    for more in ["--set seed=1", "--set seed=2", unsafe_run, "--set seed=3"] {
        desk.run(&format!(
            "run small.yaml --testbed sim --archive nights --keep-history {more}"
        ));
        runs.push(format!("nights/{}", link(&desk, "nights/latest")));
    }
    let kept = [
        format!("{}/trials/001-netlr/notes.txt", runs[1]),
        format!("{}/logs/mine.log", runs[1]),
    ];
    kept.iter().for_each(|name| desk.write(name, "mine"));
    desk.write(
        &format!("{}/trials/001-netlr/attempt-1/logs/switch.log", runs[1]),
        "old",
    );
    let histories = || {
        let count = |run| {
            glob::glob(&format!("{}/trials/*/history*", desk.path(run).display()))
                .unwrap()
                .count()
        };
        Vec::from_iter(runs.iter().map(String::as_str).map(count))
    };
    desk.run("prune . --keep 0").expect(2, "no archive");
    desk.run("prune nights --keep 1 --dry-run")
        .expect(0, "Would remove 7 ");
    assert_eq!(histories(), [6, 6, 3, 6]);
    desk.run("prune nights --keep 1").expect(0, "Removed 7 ");
    assert_eq!(histories(), [6, 0, 3, 6]);
    assert!(kept.iter().all(|name| desk.path(name).exists()));
    desk.run(&format!("report {}", runs[1]))
        .expect(0, "6 sound trials");
}

/// Runs a shell command with the examples' three names set for the simulator.
fn shell(desk: &mut Desk, command: &str) -> crate::support::Finished {
    let path = format!(
        "{}:{}",
        BINARY.trim_end_matches("/netlr-bench"),
        std::env::var("PATH").unwrap()
    );
    let names = [
        ("SUITE", "small.yaml"),
        ("TESTBED", "sim"),
        ("ARCHIVE", "my nights"),
        ("PATH", &path),
    ];
    let outputs = [
        ("GITHUB_OUTPUT", "outputs"),
        ("GITHUB_STEP_SUMMARY", "summary"),
    ];
    desk.environment = names
        .into_iter()
        .chain(outputs)
        .map(|(name, value)| (name.into(), value.into()))
        .collect();
    desk.binary = "bash".into();
    desk.start_with(&["-ec", command]).finish()
}

#[test]
fn the_systemd_units_are_valid_and_their_commands_work() {
    let units = ["service", "timer"].map(|kind| format!("{PROJECT}/examples/netlr-nightly.{kind}"));
    let mut desk = Desk::new();
    let verified = shell(
        &mut desk,
        &format!("systemd-analyze verify '{}'", units.join("' '")),
    )
    .expect(0, "");
    assert!(
        !verified.stderr.contains("netlr-nightly"),
        "{}",
        verified.stderr
    );
    desk.write("small.yaml", SMALL);
    let service = fs::read_to_string(&units[0]).unwrap();
    for (_, command) in service
        .lines()
        .filter(|line| line.starts_with("Exec"))
        .filter_map(|line| line.split_once('='))
    {
        // To systemd, `${NAME}` is one word.
        shell(
            &mut desk,
            &command
                .trim_start_matches('-')
                .replace("${", "\"${")
                .replace('}', "}\""),
        )
        .expect(0, "");
    }
    assert!(
        desk.path("my nights/baseline/junit.xml").exists()
            && desk.path("my nights/trend.html").exists()
    );
}

#[test]
fn the_workflow_fits_githubs_schema_and_its_steps_work() {
    let file = format!("{PROJECT}/examples/github-nightly.yml");
    tool(
        PYTHON,
        &[
            "-m",
            "check_jsonschema",
            "--builtin-schema",
            "vendor.github-workflows",
            &file,
        ],
    );
    let to_json = "import json, sys, yaml; print(json.dumps(yaml.safe_load(open(sys.argv[1]))['jobs']['nightly']['steps']))";
    let steps: Vec<Value> = serde_json::from_str(&tool(PYTHON, &["-c", to_json, &file])).unwrap();
    let step = |name: &str| {
        steps
            .iter()
            .find(|step| step["name"] == json!(name))
            .unwrap()["run"]
            .as_str()
            .unwrap()
    };
    let mut desk = Desk::new();
    for (text, status, said) in [
        (SMALL, 0, "Passed"),
        (
            &SMALL.replace("reads: 4k", "reads: 3k"),
            1,
            "::error::A finding",
        ),
    ] {
        desk.write("small.yaml", text);
        shell(&mut desk, step("Run")).expect(status, said);
        shell(&mut desk, step("Summarise")).expect(0, "");
    }
    assert!(desk.read("summary").contains("# Failed: 2 regressions"));
    assert!(
        desk.read("outputs")
            .trim()
            .ends_with(&link(&desk, "my nights/latest"))
    );
}
