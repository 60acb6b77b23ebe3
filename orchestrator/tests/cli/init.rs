//! `init`, the schemas, and `doctor` on this machine.

use std::fs;

use crate::PROJECT;
use crate::support::{Desk, PYTHON, tool};

fn validate(kind: &str, files: &[String]) -> Vec<String> {
    let own = [
        format!("{PROJECT}/orchestrator/tests/cli/validate.py"),
        format!("{PROJECT}/schemas/{kind}.schema.json"),
    ];
    tool(
        PYTHON,
        &Vec::from_iter(own.iter().chain(files).map(String::as_str)),
    )
    .lines()
    .map(String::from)
    .collect()
}

#[test]
fn the_first_experiment_runs_and_is_never_overwritten() {
    let desk = Desk::new();
    desk.run("init mine/first.yaml")
        .expect(0, "netlr-bench run mine/first.yaml");
    desk.run("run mine --testbed sim").expect(0, "netlr");
    desk.run("init mine/first.yaml")
        .expect(2, "never overwritten");
    let text = desk.read("mine/first.yaml");
    let schema = text
        .lines()
        .next()
        .unwrap()
        .split_once("$schema=")
        .unwrap()
        .1;
    assert_eq!(
        desk.json(&format!("mine/{schema}"))["title"],
        "A netlr-bench experiment"
    );
    desk.write(
        "all.yaml",
        &["capacity", "faults", "  - ", "workload."]
            .iter()
            .fold(text, |text, key| text.replace(&format!("# {key}"), key)),
    );
    desk.run("plan all.yaml").expect(0, "6 trials");
    assert!(
        validate("experiment", &[desk.path("all.yaml").display().to_string()])[0].ends_with("fits")
    );
}

#[test]
fn the_schemas_are_current_and_fit_every_shipped_file_but_no_mistake() {
    let desk = Desk::new();
    let shipped = glob::glob(&format!("{PROJECT}/experiments/**/*.yaml"))
        .unwrap()
        .flatten();
    let (testbeds, experiments): (Vec<_>, Vec<_>) = shipped
        .map(|path| path.display().to_string())
        .partition(|path| path.contains("/testbeds/"));
    let wrong_experiments = [
        "load: {rat: 1}",
        "protocol: paxos9",
        "sweep: {replicas: 3}",
        "faults: [{at: 1s, explode: x}]",
        "plots: [{x: time, y: joy}]",
    ];
    let wrong_testbeds = [
        "hosts: []",
        "{switch: {ssh: a, address: b}, hosts: [{ssh: a, address: b, roles: [server]}]}",
    ];
    for (kind, good, bad) in [
        ("experiment", experiments, &wrong_experiments[..]),
        ("testbed", testbeds, &wrong_testbeds),
    ] {
        let path = format!("{PROJECT}/schemas/{kind}.schema.json");
        let printed = desk.run(&format!("schema {kind}")).stdout;
        assert!(
            fs::read_to_string(&path).unwrap() == printed,
            "run `netlr-bench schema {kind} > {path}`"
        );
        let verdicts = validate(kind, &good);
        assert!(
            verdicts.len() > 1 && verdicts.iter().all(|line| line.ends_with("fits")),
            "{verdicts:#?}"
        );
        for text in bad {
            desk.write("bad.yaml", text);
            assert!(
                !validate(kind, &[desk.path("bad.yaml").display().to_string()])[0]
                    .ends_with("fits"),
                "{text}"
            );
        }
    }
}

#[test]
fn doctor_checks_this_machine() {
    let mut desk = Desk::new();
    desk.environment.push(("PATH".into(), desk.path("nowhere")));
    desk.run("doctor")
        .expect(0, "install the package `redis-server`")
        .expect(0, "full packets pass through the switch");
}

#[test]
fn new_refuses_what_could_not_build_and_overwrites_nothing() {
    let desk = Desk::new();
    desk.write("taken/notes.txt", "mine");
    for (arguments, cause) in [
        ("taken", "is never overwritten"),
        ("taken/notes.txt", "is never overwritten"),
        ("hermes", "`hermes` is taken"),
        ("tokio", "`tokio` is taken"),
        ("2pc", "start with a letter"),
        ("mine --from taken", "taken is no checkout of netlr-bench"),
    ] {
        desk.run(&format!("new {arguments}")).expect(2, cause);
    }
    assert!(!desk.path("mine").exists());
    assert_eq!(desk.read("taken/notes.txt"), "mine");
}

#[test]
fn new_depends_on_the_source_that_it_is_given() {
    let desk = Desk::new();
    for (arguments, dependency) in [
        ("a", format!("path = \"{}\"", crate::PROJECT)),
        (
            "b --from https://example.org/lab/bench.git",
            "git = \"https://example.org/lab/bench.git\"".into(),
        ),
        (
            "c --from git@example.org:lab/bench.git",
            "git = \"ssh://git@example.org/lab/bench.git\"".into(),
        ),
    ] {
        desk.run(&format!("new {arguments}"))
            .expect(0, "cargo run -- explore");
        let manifest = desk.read(&format!("{}/Cargo.toml", &arguments[..1]));
        assert!(manifest.contains(&dependency), "{manifest}");
    }
}
