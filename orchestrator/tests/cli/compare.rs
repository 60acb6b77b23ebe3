//! `compare` and `trend`

use std::fs;

use serde_json::{Value, json};

use crate::nightly::{HARSH, SLOW, SMALL};
use crate::support::{Desk, number};

/// With a run in `base`, and one for each name with its further arguments.
fn runs(others: &[(&str, &str)]) -> Desk {
    let desk = Desk::new();
    desk.write("small.yaml", SMALL);
    for (name, more) in [("base", "")].iter().chain(others) {
        desk.run(format!("run small.yaml --testbed sim --out {name} {more}").trim());
    }
    desk
}

fn change(desk: &Desk, name: &str, change: impl Fn(&mut Value)) {
    let mut value = desk.json(name);
    change(&mut value);
    desk.write(name, &value.to_string());
}

#[test]
fn a_change_has_its_size_and_an_interval_that_holds_the_truth() {
    let desk = runs(&[
        ("again", "--set seed=2"),
        ("slow", &format!("--set seed=3 {SLOW}")),
    ]);
    desk.run("compare base again")
        .expect(0, "Passed: 2 points with no regression.")
        .expect(0, "seed: 1 → 2");
    desk.run("compare slow base").expect(0, "better");
    desk.run("compare base slow --tolerance 90%")
        .expect(0, "Passed");
    desk.run("compare base slow --tolerance 5")
        .expect(2, "write `5%`");
    let found = desk.run("compare base slow --json").expect(1, "").json();
    let row = found["rows"]
        .as_array()
        .unwrap()
        .iter()
        .find(|row| row["point"] == "netlr" && row["metric"] == "p50_us")
        .unwrap();
    // The median is a read at an idle replica, with four links of 5 us.
    let truth = (1e6 / 3000.0 + 20.0) / (1e6 / 4000.0 + 20.0) - 1.0;
    let [low, high] = ["low", "high"].map(|end| row[end].as_f64().unwrap());
    assert!(
        low < truth && truth < high && high - low < 0.05 && row["shift"] == "worse",
        "{row}"
    );
    assert_eq!(
        row["new"],
        number(&desk.rows("slow/points.csv")[0], "p50_us")
    );
}

#[test]
fn points_match_by_their_keys_in_any_order_and_the_rest_are_listed() {
    let desk = runs(&[
        ("other", "--set sweep.protocol=[hermes,cr]"),
        ("fixed", "--set protocol=cr --set seed=2"),
        ("renamed", "--set name=else"),
        ("apart", "--set sweep.protocol=[hermes]"),
    ]);
    let found = desk.run("compare base other --json").expect(0, "").json();
    assert_eq!(
        (&found["only_in_base"], &found["only_in_new"]),
        (&json!(["small: netlr"]), &json!(["small: hermes"]))
    );
    assert!(
        found["rows"]
            .as_array()
            .unwrap()
            .iter()
            .all(|row| row["point"] == "cr" && row["change"] == 0.0)
    );
    desk.run("compare base fixed")
        .expect(0, "1 point with no regression");
    desk.run("compare base renamed")
        .expect(3, "nothing could be compared")
        .expect(3, "all of else");
    desk.run("compare base apart")
        .expect(3, "nothing could be compared");
    desk.run("compare base nowhere")
        .expect(2, "not a result folder");
}

#[test]
fn what_else_differs_is_said() {
    let desk = runs(&[("new", "--set load.timeout=200ms")]);
    change(&desk, "new/manifest.json", |manifest| {
        manifest["tool_version"] = "9.9".into();
        manifest["hosts"][0]["name"] = "node7".into();
        manifest["hosts"][0]["kernel"] = "0.01".into();
        manifest["programs"][0]["sha256"] = "abc".into();
    });
    let text = desk.run("compare base new").expect(0, "").stdout;
    for line in [
        "load.timeout: 100ms → 200ms",
        "→ 9.9",
        "hosts: localhost → node7",
        "→ 0.01",
        "P4 forward.p4: ",
    ] {
        assert!(text.contains(line), "{line}: {text}");
    }
}

#[test]
fn a_new_violation_or_an_invalid_or_missing_trial_is_no_pass() {
    let unchecked = format!("{HARSH} --set check=none");
    let checked = format!("{HARSH} --set check=linearizable");
    let desk = runs(&[
        ("new", ""),
        ("slow", SLOW),
        ("unchecked", &unchecked),
        ("checked", &checked),
    ]);
    desk.run("compare unchecked checked")
        .expect(1, "3 new violations");
    desk.run("compare checked checked")
        .expect(0, "has a violation, as its base has");
    for run in ["new", "slow"] {
        change(
            &desk,
            &format!("{run}/trials/001-netlr/trial.json"),
            |trial| trial["invalid"] = "late".into(),
        );
    }
    desk.run("compare base new")
        .expect(3, "invalid trial: late");
    desk.run("compare new base").expect(3, "of the base");
    desk.run("compare base slow")
        .expect(1, "2 regressions, 1 undecided comparison");
    fs::remove_file(desk.path("new/trials/001-netlr/trial.json")).unwrap();
    desk.run("compare base new").expect(3, "missing trial");
}

#[test]
fn a_collapse_is_a_regression_however_few_the_repeats() {
    let desk = runs(&[
        ("dead", "--set network.loss=1"),
        ("one", "--set repeats=1"),
        ("one-slow", &format!("--set repeats=1 {SLOW}")),
    ]);
    desk.run("compare base dead").expect(1, "-100.0%");
    for new in ["base", "dead"] {
        desk.run(&format!("compare dead {new}"))
            .expect(3, "trial that served nothing");
    }
    desk.run("compare one one-slow")
        .expect(1, "only the variation within a trial");
    // On a real testbed, one repeat cannot tell a change from a different start.
    change(&desk, "one-slow/manifest.json", |manifest| {
        manifest["simulated"] = false.into()
    });
    desk.run("compare one one-slow").expect(3, "more `repeats`");
}

#[test]
fn a_longer_tail_and_more_loss_are_regressions_while_goodput_shows_nothing() {
    let desk = runs(&[
        ("lossy", "--set network.loss=0.4% --set repeats=5"),
        ("lossier", "--set network.loss=1.8% --set repeats=5"),
    ]);
    desk.run("compare lossy lossier")
        .expect(1, "lost_share went from");
    desk.write(
        "small.yaml",
        &SMALL.replace(
            "duration: 1s",
            "duration: 1s, timeout: 5s, burst: {every: 500ms, length: 8ms, rate: 10k}",
        ),
    );
    desk.run("run small.yaml --testbed sim --out bursty")
        .expect(0, "");
    desk.run("compare base bursty")
        .expect(1, "p99_us went from");
}

#[test]
fn a_trend_names_the_runs_and_commits_around_a_step() {
    let desk = runs(&[]);
    for night in 0..12 {
        let more = if night < 7 { "" } else { SLOW };
        desk.run(
            format!("run small.yaml --testbed sim --out nights/n{night} --set seed={night} {more}")
                .trim(),
        );
        change(
            &desk,
            &format!("nights/n{night}/manifest.json"),
            |manifest| manifest["tool_commit"] = format!("c{night}").into(),
        );
        if night == 6 {
            desk.run("trend nights")
                .expect(0, "Runs: 7. Steps: 0. Experiments that drift: 0.");
        }
    }
    desk.run("baseline nights --pin n0").expect(0, "");
    desk.write("nights/broken/manifest.json", "{");
    desk.run("trend nights")
        .expect(0, "A step between n6 (commit c6) and n7 (commit c7)")
        .expect(
            0,
            "replica.capacity: {reads: 4000, writes: 4000} → {reads: 3000, writes: 4000}",
        )
        .expect(0, "broken/manifest.json is damaged")
        .expect(0, "Runs: 12. Steps: 1.");
    for metric in ["goodput_rps", "p999_us", "write_hops", "utilisation"] {
        assert_eq!(
            desk.rows(&format!("nights/trend/1-small/{metric}-1.csv"))
                .len(),
            24
        );
    }
    crate::pages::browse(&desk, "nights/trend.html", "metric");
    desk.run("run small.yaml --testbed sim --out nights/n12 --set sweep.replicas=[3]")
        .expect(0, "");
    desk.run("trend nights").expect(0, "its sweep has changed");
    desk.run("trend small.yaml").expect(2, "holds no results");
}

#[test]
fn a_year_of_nights_shows_a_drift_that_no_two_nights_do() {
    let desk = runs(&[]);
    let mut manifest = desk.json("base/manifest.json");
    let points = desk.read("base/points.csv");
    let goodput = &desk.rows("base/points.csv")[0]["goodput_rps"];
    for night in 0..365u32 {
        let started =
            jiff::Timestamp::from_second(1_700_000_000 + i64::from(night) * 86_400).unwrap();
        manifest["started"] = started.to_string().into();
        desk.write(
            &format!("nights/{night}/manifest.json"),
            &manifest.to_string(),
        );
        let noise = f64::from(night.pow(3) * 17 % 41) - 20.0;
        let figure = 1000.0 - 60.0 * f64::from(night) / 365.0 + noise;
        desk.write(
            &format!("nights/{night}/points.csv"),
            &points.replacen(&format!(",{goodput},"), &format!(",{figure},"), 1),
        );
    }
    let changes = &desk.run("trend nights --json").expect(0, "").json()["changes"];
    let [drift] = &changes.as_array().unwrap()[..] else {
        panic!("{changes}")
    };
    assert_eq!(
        [
            &drift["kind"],
            &drift["before"]["run"],
            &drift["after"]["run"]
        ],
        ["drift", "0", "364"]
    );
    assert!(
        (drift["change"].as_f64().unwrap() + 0.06).abs() < 0.005,
        "{drift}"
    );
}
