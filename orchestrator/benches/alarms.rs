//! How often `compare` and `trend` raise a false alarm, and how often `compare` finds a loss of capacity.
//!
//! Arguments: the number of pairs, and then those of `run`. By default, `200 nightly --testbed sim`.
//! Each run has its own seed, and is the base of the next. So a pair shares one run with its neighbour.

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
    let given: Vec<String> = env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let pairs: u32 = given.first().map_or(200, |pairs| pairs.parse().expect("the number of pairs"));
    let run = if given.len() > 1 { given[1..].join(" ") } else { "nightly --testbed sim".into() };
    let (desk, mut counts) = (Desk::new(), BTreeMap::<String, u32>::new());
    let mut count = |what: String| *counts.entry(what).or_default() += 1;
    for night in 0..=pairs {
        let outcome = &json(&desk, &format!("run {run} --set seed={night} --out nights/{night}"))["outcome"];
        count(format!("unchanged, run: {outcome}"));
        let Some(base) = night.checked_sub(1) else { continue };
        json(&desk, &format!("run {run} --set seed={} {SLOWER} --out slower", night + 1_000_000));
        for (kind, new) in [("unchanged", format!("nights/{night}")), ("7% slower", "slower".into())] {
            let comparison = json(&desk, &format!("compare nights/{base} {new}"));
            count(format!("{kind}, compare: {}", comparison["outcome"]));
            for row in
                comparison["rows"].as_array().into_iter().flatten().filter(|row| row["shift"] == "worse")
            {
                if kind == "unchanged" || row["metric"] == "goodput_rps" {
                    count(format!(
                        "{kind}, worse: {} of {} in {}",
                        row["metric"], row["point"], row["experiment"]
                    ));
                }
            }
            eprintln!("pair {night}, {kind}: {}", comparison["outcome"]);
        }
        // `trend` reads no trial.
        let trials =
            glob::glob(&format!("{}/**/trials", desk.path(&format!("nights/{base}")).display())).unwrap();
        trials
            .flatten()
            .collect::<Vec<_>>()
            .iter()
            .chain([&desk.path("slower")])
            .for_each(|path| fs::remove_dir_all(path).unwrap());
    }
    counts.iter().for_each(|(what, count)| println!("{count:>4}  {what}"));
    let (start, trend) = (Instant::now(), json(&desk, "trend nights"));
    println!("trend over the unchanged runs, in {:.1?}: {:#}", start.elapsed(), trend["changes"]);
}
