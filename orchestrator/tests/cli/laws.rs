//! Laws that every simulated experiment must obey, tried on seeded random ones. `FUZZ_SECONDS` tries more.

use netlr_fuzz::{Rng, RngExt, pick, search};
use serde_json::{Value, json};

use crate::support::{Desk, Row, number};

const PROTOCOLS: [&str; 8] = [
    "netlr", "cr", "hermes", "harmonia", "pb", "craq", "vr", "nopaxos",
];

/// Runs an experiment in `sim`, and returns the rows of one of its tables.
fn simulate(desk: &Desk, experiment: &Value, scale: f64, table: &str) -> Vec<Row> {
    let _ = std::fs::remove_dir_all(desk.path("out"));
    desk.write("random.yaml", &experiment.to_string());
    let finished = desk.run(&format!(
        "run random.yaml --testbed sim --out out --scale {scale}"
    ));
    assert!(
        matches!(finished.status, Some(0 | 1 | 3)),
        "{experiment}: {}",
        finished.stderr
    );
    desk.rows(&format!("out/{table}"))
}

fn millis(rng: &mut Rng, choices: &[u32]) -> String {
    format!("{}ms", pick(rng, choices))
}

/// A load of any kind, from well under `capacity` to well over it.
fn any_load(rng: &mut Rng, capacity: f64) -> Value {
    let mut rate = |low: f64, high: f64| (capacity * rng.random_range(low..high)).round();
    let loads = [
        json!({"rate": rate(0.5, 3.0)}),
        json!({"rate": rate(0.98, 1.04)}),
        json!({"rate": rate(0.3, 0.9), "burst": {"rate": rate(2.0, 10.0), "every": "250ms", "length": "50ms"}}),
        json!({"rate": rate(0.3, 0.9), "ramp": {"to": rate(1.0, 3.0)}}),
        json!({"rate": "max"}),
        json!({"concurrency": pick(rng, &[1, 30, 1000])}),
    ];
    let mut load = pick(rng, &loads).clone();
    load["warmup"] = millis(rng, &[0, 200]).into();
    load["duration"] = millis(rng, &[250, 1000]).into();
    load["timeout"] = millis(rng, &[100, 5000]).into();
    load
}

#[test]
fn goodput_never_exceeds_capacity() {
    let desk = Desk::with_cpu();
    search(30, |rng| {
        let capacity = *pick(rng, &[2000.0, 10_000.0]);
        // In these protocols one replica handles every operation.
        let experiment = json!({
            "protocol": pick(rng, &["unreplicated", "cr", "pb"]),
            "replica": {"capacity": {"reads": capacity, "writes": capacity}, "queue": pick(rng, &[64, 100_000])},
            "network.latency": pick(rng, &["5us", "2ms"]),
            "load": any_load(rng, capacity),
            "sweep": {"seed": [rng.random_range(0..1000), rng.random_range(1000..2000)]},
        });
        let rows = simulate(&desk, &experiment, 1.0, "summary.csv");
        for row in rows.iter().filter(|row| !row["goodput_rps"].is_empty()) {
            // A queue that keeps up may end the window with a few operations, and those still count.
            let allowance = 0.003 * capacity + 12.0 / number(row, "duration_s");
            let in_flight = if experiment["network.latency"] == "2ms" {
                0.008 * capacity
            } else {
                0.0
            };
            let most = capacity + allowance + in_flight / number(row, "duration_s");
            assert!(number(row, "goodput_rps") <= most, "{experiment}: {row:?}");
        }
        rows.iter().any(|row| {
            row["goodput_rps"]
                .parse()
                .is_ok_and(|goodput: f64| goodput > 0.9 * capacity)
        })
    });
}

#[test]
fn the_highest_rate_varies_little_between_seeds_or_says_so() {
    let desk = Desk::with_cpu();
    search(12, |rng| {
        let capacity = *pick(rng, &[500, 3000]);
        let experiment = json!({
            "protocol": pick(rng, &PROTOCOLS),
            "replica.capacity": {"reads": capacity, "writes": capacity},
            "workload": {"write_ratio": pick(rng, &[0.0, 0.05, 0.5]), "keys": pick(rng, &[100, 1_000_000])},
            "network.loss": pick(rng, &[0.0, 0.001, 0.0025, 0.01]),
            "load": {"rate": "max", "duration": millis(rng, &[500, 2000]), "timeout": "500ms", "retries": pick(rng, &[0, 0, 2])},
            "sweep": {"seed": Vec::from_iter((0..4).map(|index| rng.random_range(0..1000) * 4 + index))},
        });
        let rows = simulate(&desk, &experiment, 1.0, "summary.csv");
        let exact: Vec<&Row> = rows
            .iter()
            .filter(|row| !row["caveats"].contains("goodput_rps"))
            .collect();
        for one in &exact {
            for other in &exact {
                let are_near = number(one, "goodput_rps") <= 1.05 * number(other, "goodput_rps");
                let overlap = number(one, "goodput_rps_low") <= number(other, "goodput_rps_high");
                assert!(
                    are_near || overlap,
                    "{experiment}: seeds {} and {}",
                    one["seed"],
                    other["seed"]
                );
            }
        }
        exact.len() > 1
    });
}

#[test]
fn a_fault_that_disturbs_nothing_has_no_recovery_time() {
    let desk = Desk::with_cpu();
    search(30, |rng| {
        // A majority does not miss one follower.
        let (first, second) = *pick(
            rng,
            &[
                ("kill", "restart"),
                ("pause", "resume"),
                ("port_down", "port_up"),
            ],
        );
        let at = rng.random_range(300..2000);
        let until = at + pick(rng, &[1, 20, 70, 300, 2000]);
        let mut faults = vec![json!({"at": format!("{at}ms"), first: "replica-2"})];
        faults.extend(
            (until < 2000).then(|| json!({"at": format!("{until}ms"), second: "replica-2"})),
        );
        let experiment = json!({
            "protocol": pick(rng, &["vr", "nopaxos"]),
            "replicas": pick(rng, &[3, 5]),
            "seed": rng.random_range(0..1000),
            "workload.write_ratio": pick(rng, &[0.05, 0.5]),
            "load": {"rate": pick(rng, &[150, 2000]), "warmup": "100ms", "duration": "2s"},
            "faults": faults,
        });
        let row = &simulate(&desk, &experiment, 1.0, "summary.csv")[0];
        let is_undisturbed = row["ok"] == row["scheduled"] && number(row, "max_us") < 10_000.0;
        assert!(
            !is_undisturbed || row["recovery_ms"] == "0" && row["recovered"] == "true",
            "{experiment}: {row:?}"
        );
        is_undisturbed
    });
}

/// Expectations on the two points of a run, with limits near what it measured.
fn expectations_near(rng: &mut Rng, points: &[Row]) -> Vec<Value> {
    let of = json!({"protocol": points[0]["protocol"]});
    let other = json!({"protocol": points[1]["protocol"]});
    let mut all = Vec::new();
    for metric in [
        "goodput_rps",
        "lost_share",
        "p50_us",
        "p99_us",
        "mean_us",
        "utilisation",
        "write_messages",
    ] {
        let [Ok(own), Ok(others)] = [0, 1].map(|place| points[place][metric].parse::<f64>()) else {
            continue;
        };
        all.push(json!({"metric": metric, "of": of, "below": other}));
        for factor in [0.5, 0.9, 1.1, 2.0] {
            let factor = factor * rng.random_range(0.92..1.08);
            if !metric.ends_with("_us") {
                let limit = if metric == "goodput_rps" {
                    own * factor
                } else {
                    (own * factor).clamp(0.005, 1.0)
                };
                all.push(json!({"metric": metric, "of": of, "at_least": limit}));
            }
            if own > 0.0 && others > 0.0 {
                all.push(
                    json!({"metric": metric, "of": of, "over": other, "at_most": own / others * factor}),
                );
            }
        }
    }
    for expectation in &mut all {
        expectation["says"] = expectation.to_string().into();
    }
    all
}

#[test]
fn a_scale_may_leave_a_verdict_open_but_never_reverses_it() {
    let desk = Desk::with_cpu();
    search(16, |rng| {
        let first = rng.random_range(0..PROTOCOLS.len());
        let second = (first + rng.random_range(1..PROTOCOLS.len())) % PROTOCOLS.len();
        let paces = [
            json!({"rate": pick(rng, &[1000, 3000, 6000, 20_000])}),
            json!({"concurrency": pick(rng, &[1, 4, 64])}),
            json!({"rate": "max"}),
        ];
        let mut experiment = json!({
            "seed": rng.random_range(0..1000),
            "replica.capacity": {"reads": 8000, "writes": 8000},
            "workload": {"write_ratio": pick(rng, &[0.05, 0.5]), "keys": pick(rng, &[10, 1_000_000, 1_000_000])},
            "network": {"latency": pick(rng, &["1us", "5us", "100us", "1ms"]), "loss": pick(rng, &[0.0, 0.0, 0.0, 0.01])},
            "load": pick(rng, &paces),
            "sweep": {"protocol": [PROTOCOLS[first], PROTOCOLS[second]]},
        });
        experiment["load"]["duration"] = "2s".into();
        let points = simulate(&desk, &experiment, 1.0, "points.csv");
        experiment["expect"] = expectations_near(rng, &points).into();

        let plain = simulate(&desk, &experiment, 1.0, "claims.csv");
        let scale = *pick(rng, &[0.05, 0.2, 0.5, 2.0]);
        let scaled = simulate(&desk, &experiment, scale, "claims.csv");
        let is_decided = |row: &Row| ["met", "FAILED"].contains(&row["verdict"].as_str());
        let both: Vec<_> = plain
            .iter()
            .zip(&scaled)
            .filter(|(a, b)| is_decided(a) && is_decided(b))
            .collect();
        experiment["expect"] = json!([]);
        for (plain, scaled) in &both {
            assert_eq!(
                plain["verdict"], scaled["verdict"],
                "{experiment} at scale {scale}: {plain:?} {scaled:?}"
            );
        }
        !both.is_empty()
    });
}
