//! Real workloads, and how sure a figure is.

use std::fs;

use crate::support::{Desk, PATIENT, number};

#[test]
fn the_ycsb_workloads_run_on_redis() {
    let desk = Desk::new();
    desk.write("ycsb.yaml", &format!("{{protocol: netlr, replica: {{store: redis}}, load: {{rate: 2k, duration: 500ms, {PATIENT}}}, sweep: {{workload.ycsb: [a, d, f]}}}}"));
    desk.run("run ycsb.yaml --out out").expect(0, "");
    for (row, writes) in desk.summary("out").iter().zip([0.5, 0.05, 0.5]) {
        assert!(
            row["ok"] == row["scheduled"] && row["linearizable"] == "yes",
            "{row:?}"
        );
        assert!(
            (number(row, "writes") / number(row, "scheduled") / writes - 1.0).abs() < 0.3,
            "{row:?}"
        );
    }
}

#[test]
fn a_trace_gives_the_same_trial_compressed_or_not_and_on_real_hosts() {
    let desk = Desk::new();
    let line = |n: usize| {
        format!(
            "0,key{},5,{},1,{},0\n",
            n % 50,
            10 + n % 50 * 40,
            ["set", "get", "get", "get"][n % 4]
        )
    };
    let trace: String = (0..300).map(line).collect();
    desk.write("plain", &trace);
    fs::write(
        desk.path("packed"),
        zstd::encode_all(trace.as_bytes(), 0).unwrap(),
    )
    .unwrap();
    desk.write("trace.yaml", &format!("{{protocol: cr, load: {{rate: 2k, arrivals: constant, duration: 500ms, {PATIENT}}}, sweep: {{workload.trace: [plain, packed]}}}}"));
    for (testbed, out) in [("sim", "simulated"), ("local", "real")] {
        desk.run(&format!("run trace.yaml --testbed {testbed} --out {out}"))
            .expect(0, "");
        for row in desk.summary(out) {
            assert_eq!(
                ["ok", "writes", "linearizable"].map(|column| &*row[column]),
                ["1000", "250", "yes"]
            );
        }
    }
    desk.run("run trace.yaml --set protocol=netlr-artifact --set switch.program=plain")
        .expect(2, "has at most 1392");
    desk.write("plain", &(trace + "0,key,3,10,1,touch,0\n"));
    desk.run("run trace.yaml")
        .expect(2, "plain:301: the operation `touch` is not one of");
}

#[test]
fn precision_lengthens_a_trial_up_to_its_limit() {
    let desk = Desk::new();
    desk.write(
        "precise.yaml",
        "{protocol: unreplicated, load: {rate: 12k, duration: 200ms, precision: 5%, max_duration: 60s}}",
    );
    desk.run("run precise.yaml --testbed sim --out out")
        .expect(0, "");
    let row = &desk.summary("out")[0];
    let [low, p99, high] =
        ["p99_us_low", "p99_us", "p99_us_high"].map(|column| number(row, column));
    assert!(
        0.95 * p99 <= low && low < p99 && p99 < high && high <= 1.05 * p99,
        "{row:?}"
    );
    assert!((1.0..60.0).contains(&number(row, "duration_s")), "{row:?}");
    assert!(desk.read("out/report.html").contains("whiskers: 95%"));

    desk.run("run precise.yaml --testbed sim --out short --set load.max_duration=400ms")
        .expect(0, "its p99 is not known to 5% after 400ms");
}

#[test]
fn each_repeat_goes_through_the_sweep_in_an_order_of_its_own() {
    let desk = Desk::new();
    desk.write("order.yaml", "{protocol: unreplicated, repeats: 2, load: {warmup: 0s, duration: 10ms}, sweep: {load.rate: [1k, 2k, 3k, 4k, 5k]}}");
    desk.run("run order.yaml --out out").expect(0, "");
    let mut rows = desk.summary("out");
    let started = |trial: &str| {
        desk.json(&format!("out/trials/{trial}/trial.json"))["started_s"]
            .as_f64()
            .unwrap()
    };
    rows.sort_by(|a, b| started(&a["trial"]).total_cmp(&started(&b["trial"])));
    let column = |name: &str| rows.iter().map(|row| number(row, name)).collect::<Vec<_>>();
    let rates = column("offered_rps");
    assert!(
        column("repeat").is_sorted() && rates[..5] != rates[5..],
        "{rates:?}"
    );
}
