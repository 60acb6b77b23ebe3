//! Reports, in a real browser and in other programs' parsers.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use serde_json::{Value, json};

use crate::support::{Desk, number, python};

/// At each width. It must be whole, with no label on another and nothing from the network.
pub fn browse(desk: &Desk, page: &str, column: &str) -> Vec<Value> {
    let pages: Vec<Value> = serde_json::from_value(python(
        "browse.py",
        &[&desk.path(page).to_string_lossy(), column],
    ))
    .unwrap();
    for seen in &pages {
        let faults = ["bad", "errors", "fetched", "wide", "pwned"].map(|key| seen[key].clone());
        assert_eq!(json!(faults), json!([[], [], [], false, false]), "{page}");
        assert!(
            seen["answer"].is_string() && seen["tip"].is_string(),
            "{seen}"
        );
    }
    pages
}

#[test]
fn a_report_is_one_file_that_opens_with_the_answer_sorts_and_shows_values() {
    let desk = Desk::new();
    desk.run(
        "run quickstart --testbed sim --out out --set load.duration=200ms --set sweep.load.rate=[2k,10k,500]",
    )
    .expect(0, "");
    desk.write("alone/report.html", &desk.read("out/report.html"));
    for seen in browse(&desk, "alone/report.html", "load.rate") {
        assert_eq!(
            (&seen["answer"], &seen["trials"]),
            (&json!("Passed: 6 sound trials."), &json!(6))
        );
        assert_eq!(
            seen["sorted"][0],
            json!(["500", "500", "2k", "2k", "10k", "10k"])
        );
        assert_eq!(seen["sorted"][1][0], "10k");
        assert!(
            seen["plots"] == 24 && seen["tip"].as_str().unwrap().contains("ms: "),
            "{seen}"
        );
    }
}

#[test]
fn a_thousand_trials_make_a_report_that_a_browser_can_use() {
    let desk = Desk::new();
    let seeds = Vec::from_iter(1..=250);
    desk.write("wide.yaml", &format!("{{load: {{rate: 1k, warmup: 0s, duration: 100ms}}, sweep: {{seed: {seeds:?}, protocol: [netlr, cr, hermes, unreplicated]}}, plots: [{{x: seed}}]}}"));
    desk.run("run wide.yaml --testbed sim --out out")
        .expect(0, "1000 sound trials");
    assert!(desk.read("out/report.html").len() < 3_000_000);
    for seen in browse(&desk, "out/report.html", "seed") {
        assert!(
            seen["trials"] == 0 && seen["sorted"][1][0] == "250",
            "{seen}"
        );
    }
    let linked = desk
        .read("out/report.html")
        .matches("href=\"trials-")
        .count();
    let trials = |page: usize| {
        desk.read(&format!("out/trials-{page}.html"))
            .matches("class=\"trial\"")
            .count()
    };
    assert_eq!((1..=linked).map(trials).sum::<usize>(), 1000);
    assert_eq!(desk.summary("out").len(), 1000);
}

const HOSTILE: &str = "=1+1 <img src=x onerror='pwned=1'></svg><script>pwned=1</script> ]]> &amp; | *a* [b](c) `d` \"e\"";

#[test]
fn users_text_stays_text_and_no_label_meets_another() {
    let desk = Desk::new();
    let long = format!("{HOSTILE} {} {} \u{1}", "W".repeat(60), "複製".repeat(40));
    let faults =
        Vec::from_iter((1..20).map(
            |n| json!({"at": format!("{n}ms"), (["port_up", "port_down"][n % 2]): "replica-1"}),
        ));
    let spots = Vec::from_iter(
        (1..=30).map(|n| json!({"hotspot": {"keys": format!("{n}%"), "operations": "90%"}})),
    );
    let experiment = json!({
        "name": HOSTILE, "description": long, "faults": faults, "load": {"rate": "2k", "warmup": "0s", "duration": "50ms"},
        "sweep": {"workload.distribution": spots, "protocol": ["netlr", "cr"]},
        "plots": [
            {"title": long, "x": "time"}, {"title": "<b>&</b>", "x": "workload.distribution", "y": "write_messages"},
            {"x": "workload.distribution", "of": {"workload.distribution": spots[..3]}}, {"x": "protocol"}
        ],
        "expect": [{"says": HOSTILE, "cause": long, "at_least": "1M"}],
    });
    desk.write("odd.yaml", &experiment.to_string());
    desk.run("run odd.yaml odd.yaml --testbed sim --out out")
        .expect(1, "2 failed expectations");
    let folder = fs::read_dir(desk.path("out"))
        .unwrap()
        .flatten()
        .find(|entry| entry.path().is_dir())
        .unwrap();
    browse(
        &desk,
        &format!("out/{}/report.html", folder.file_name().display()),
        "protocol",
    );
    browse(&desk, "out/index.html", "experiment");

    let read = python("read_run.py", &[&desk.path("out").to_string_lossy()]);
    let has = |list: &str, text: &str| read[list].as_array().unwrap().contains(&json!(text));
    assert!(
        read["cases"][0]["suite"] == HOSTILE && has("texts", HOSTILE) && has("labels", "<b>&</b>")
    );
    assert_eq!(
        read["tags"],
        json!(["h1", "h2", "p", "table", "tbody", "td", "th", "thead", "tr"])
    );
    assert_eq!(
        desk.rows("out/claims.csv")[0]["claim"],
        format!("'{HOSTILE}")
    );
}

#[test]
fn a_protocol_looks_the_same_in_every_plot_and_each_plot_has_its_data() {
    let desk = Desk::new();
    desk.write("mixed.yaml", "{load: {rate: 2k, duration: 500ms}, sweep: {replicas: [2, 3], protocol: [hermes, netlr, cr], workload.write_ratio: [5%, 50%]},
        plots: [{x: replicas, y: p50_us}, {x: replicas, of: {protocol: cr}}]}");
    desk.run("run mixed.yaml --testbed sim --out out")
        .expect(0, "");
    let mut looks = BTreeMap::<String, BTreeSet<(String, String)>>::new();
    for path in glob::glob(&format!("{}/**/*.svg", desk.path("out").display()))
        .unwrap()
        .flatten()
    {
        let between =
            |text: &str, start: &str| Some(text.split_once(start)?.1.split('"').next()?.to_owned());
        let svg = fs::read_to_string(&path).unwrap();
        for series in svg.split("<g class=\"series\"").skip(1) {
            let label = between(series, "aria-label=\"").unwrap();
            let protocol = if label.starts_with("replicas") {
                "bars"
            } else {
                label.split(',').next().unwrap()
            };
            for marker in series.split("class=\"marker\"").skip(1) {
                let shape = between(marker, " d=\"")
                    .unwrap()
                    .split_once('m')
                    .unwrap()
                    .1
                    .to_owned();
                looks
                    .entry(protocol.into())
                    .or_default()
                    .insert((between(marker, "stroke=\"").unwrap(), shape));
            }
        }
        assert!(path.with_extension("csv").exists(), "{path:?}");
    }
    let own = ["hermes", "netlr", "cr"].map(|protocol| looks[protocol].clone());
    assert!(own.iter().all(|looks| looks.len() == 1), "{looks:?}");
    assert_eq!(
        own.iter()
            .flatten()
            .map(|(_, shape)| shape)
            .collect::<BTreeSet<_>>()
            .len(),
        3
    );
    assert_eq!(
        looks["bars"],
        own.into_iter().flatten().collect(),
        "the bars by protocol"
    );

    assert!(
        desk.read("out/plots/figure-1.svg")
            .contains("median latency (µs)")
    );
    let plot = desk.rows("out/plots/figure-1.csv");
    let summary = desk.summary("out");
    assert_eq!(
        (plot.len(), &*plot[0]["series"]),
        (12, "hermes, write_ratio 5%")
    );
    for column in ["replicas", "p50_us", "p50_us_high"] {
        assert_eq!(number(&plot[0], column), number(&summary[0], column));
    }
}
