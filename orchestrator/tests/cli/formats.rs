//! What users have stored. The files of `format-1` are never changed or written anew: every release must open them.

use crate::PROJECT;
use crate::support::{Desk, tool};

fn desk() -> Desk {
    let desk = Desk::new();
    tool(
        "cp",
        &[
            "-r",
            &format!("{PROJECT}/orchestrator/tests/format-1/."),
            desk.path("").to_str().unwrap(),
        ],
    );
    desk
}

#[test]
fn a_result_folder_gives_the_tables_that_it_gave() {
    let desk = desk();
    desk.run("report result").expect(1, "is not linearizable");
    for table in [
        "summary.csv",
        "points.csv",
        "claims.csv",
        "probes.csv",
        "comparison.csv",
    ] {
        desk.expect_table(&format!("tables/{table}"), &format!("result/{table}"));
    }
}

#[test]
fn an_experiment_plans_the_trials_that_it_planned() {
    fn assert_has(new: &serde_json::Value, old: &serde_json::Value) {
        match old.as_object() {
            Some(fields) => fields
                .iter()
                .for_each(|(key, value)| assert_has(&new[key], value)),
            None => assert_eq!(new, old),
        }
    }
    let desk = desk();
    let plan = desk
        .run("plan result/experiment.yaml --testbed sim --json")
        .expect(0, "")
        .json();
    let manifest = desk.json("result/manifest.json");
    let old = manifest["experiment"]["trials"].as_array().unwrap();
    let new = plan["experiments"][0]["trials"].as_array().unwrap();
    assert_eq!(old.len(), new.len());
    old.iter()
        .zip(new)
        .for_each(|(old, new)| assert_has(&new["settings"], &old["settings"]));
}

#[test]
fn testbeds_and_a_history_open() {
    let desk = desk();
    for testbed in ["software.yaml", "tofino.yaml"] {
        desk.run(&format!(
            "plan quickstart --set replicas=2 --testbed {testbed}"
        ))
        .expect(0, "6 trials");
    }
    desk.run("verify history.jsonl --regular")
        .expect(0, "regular: 6 operations");
    desk.run("verify history.jsonl")
        .expect(1, "key \"x\": 1 came before 2, and was read again after it");
}

#[test]
fn a_newer_format_is_refused_before_its_contents_are_judged() {
    let desk = desk();
    desk.edit(
        "result/manifest.json",
        "\"format_version\": 1",
        "\"format_version\": 2",
    );
    desk.write("newer.yaml", "novelty: true\nformat: 2\n");
    desk.write("newer.jsonl", "{\"format\": 2}\n{\"novelty\": true}\n");
    for command in [
        "report result",
        "compare result result",
        "plan newer.yaml",
        "plan quickstart --testbed newer.yaml",
        "verify newer.jsonl",
    ] {
        desk.run(command).expect(
            2,
            "has format 2, and this version reads up to 1; upgrade netlr-bench",
        );
    }
}
