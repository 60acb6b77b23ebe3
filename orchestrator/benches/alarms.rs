//! How often `compare` and `trend` raise a false alarm, and how often `compare` finds a loss of capacity.
//!
//! Arguments: how many new runs to make, with how many runs before it to compare each, and then those
//! of `run`. By default, `50 4 nightly --testbed sim`, which makes 200 pairs. Each run has its own seed.

#[path = "../tests/support/mod.rs"]
mod support;

use std::collections::BTreeMap;
use std::time::Instant;
use std::{env, fs};

use serde_json::Value;
use support::Desk;

/// Of the nightly suite's replicas, less 7%.
const SLOWER: &str = "--set replica.capacity.reads=3422.4 --set replica.capacity.writes=3310.8";

fn json(desk: &Desk, arguments: &str) -> Value {
    desk.start(&format!("{arguments} --json")).wait().json()
}

fn main() {
    let given: Vec<String> = env::args()
        .skip(1)
        .filter(|argument| argument != "--bench")
        .collect();
    let number = |place: usize, default: u32| {
        given
            .get(place)
            .map_or(default, |text| text.parse().expect("a number"))
    };
    let runs = number(0, 50);
    let bases = number(1, 4);
    let run = if given.len() > 2 {
        given[2..].join(" ")
    } else {
        "nightly --testbed sim".into()
    };
    let desk = Desk::new();
    let mut counts = BTreeMap::<String, u32>::new();
    let mut count = |what: String| *counts.entry(what).or_default() += 1;
    for night in 0..bases + runs {
        let outcome = &json(
            &desk,
            &format!("run {run} --set seed={night} --out nights/{night}"),
        )["outcome"];
        count(format!("unchanged, run: {outcome}"));
        let Some(oldest) = night.checked_sub(bases) else {
            continue;
        };
        json(
            &desk,
            &format!(
                "run {run} --set seed={} {SLOWER} --out slower",
                night + 1_000_000
            ),
        );
        for base in oldest..night {
            for (kind, new) in [
                ("unchanged", format!("nights/{night}")),
                ("7% slower", "slower".into()),
            ] {
                let comparison = json(&desk, &format!("compare nights/{base} {new}"));
                count(format!("{kind}, compare: {}", comparison["outcome"]));
                for row in comparison["rows"].as_array().into_iter().flatten() {
                    let is_news = kind == "unchanged" || row["metric"] == "goodput_rps";
                    if is_news && (row["shift"] == "worse" || row["shift"] == "unclear") {
                        let [shift, metric, point, name] =
                            ["shift", "metric", "point", "experiment"].map(|key| &row[key]);
                        count(format!("{kind}, {shift}: {metric} of {point} in {name}"));
                    }
                }
                eprintln!("{base} and {night}, {kind}: {}", comparison["outcome"]);
            }
        }
        // `trend` reads no trial.
        let trials = glob::glob(&format!(
            "{}/**/trials",
            desk.path(&format!("nights/{oldest}")).display()
        ))
        .unwrap();
        let spent: Vec<_> = trials.flatten().chain([desk.path("slower")]).collect();
        spent
            .iter()
            .for_each(|path| fs::remove_dir_all(path).unwrap());
    }
    counts
        .iter()
        .for_each(|(what, count)| println!("{count:>4}  {what}"));
    let start = Instant::now();
    let trend = json(&desk, "trend nights");
    println!(
        "trend over the unchanged runs, in {:.1?}: {:#}",
        start.elapsed(),
        trend["changes"]
    );
}
