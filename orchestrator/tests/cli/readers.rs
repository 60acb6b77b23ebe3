//! What we write, read by programs that others wrote.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::PROJECT;
use crate::support::{Desk, PYTHON, number, python, tool};

#[test]
fn pythons_hdrhistogram_gets_our_counts_and_percentiles() {
    let desk = Desk::new();
    desk.write(
        "busy.yaml",
        "{protocol: cr, repeats: 3, network: {loss: 0.01%}, load: {rate: 15k, warmup: 50ms, duration: 1s}}",
    );
    desk.run("run busy.yaml --testbed sim --out out")
        .expect(0, "");
    for row in desk.summary("out") {
        let log = format!("out/trials/{}/latency.hlog", row["trial"]);
        let read = python("read_hlog.py", &[desk.path(&log).to_str().unwrap()]);
        for (tag, figure, column) in [
            ("all", "count", "scheduled"),
            ("all", "p50", "p50_us"),
            ("all", "p99", "p99_us"),
            ("all", "p999", "p999_us"),
            ("all", "max", "max_us"),
            ("read", "p99", "read_p99_us"),
            ("write", "count", "writes"),
            ("write", "p999", "write_p999_us"),
            ("send_lag", "p99", "send_lag_p99_us"),
        ] {
            assert_eq!(
                read[tag][figure].as_f64().unwrap(),
                number(&row, column),
                "{column}"
            );
        }
        let now = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_secs_f64();
        assert!((now - read["start"].as_f64().unwrap()).abs() < 3600.0);

        let text = desk.read(&log);
        let intervals = text
            .lines()
            .filter(|line| line.starts_with(|first: char| first.is_ascii_digit()));
        let longest_ms = intervals
            .map(|line| line.split(',').nth(2).unwrap().parse::<f64>().unwrap())
            .fold(0.0, f64::max);
        assert!(
            text.starts_with("#[Histogram log format version 1.3]")
                && (longest_ms - number(&row, "max_us") / 1000.0).abs() < 0.001
        );
    }
}

#[test]
fn the_notebooks_run_on_the_reference_result() {
    let desk = Desk::new();
    for (name, fewest_plots) in [("explore", 3), ("figures", 12)] {
        let source = format!("{PROJECT}/notebooks/{name}.ipynb");
        let executed = desk.path("executed.ipynb");
        let run = "import sys; from nbclient.cli import main; main(sys.argv[1:])";
        tool(
            PYTHON,
            &["-c", run, &source, "--output", executed.to_str().unwrap()],
        );
        let text = desk.read("executed.ipynb");
        assert!(
            text.matches("\"image/png\"").count() >= fewest_plots && !text.contains("\"stderr\""),
            "{name}"
        );
    }
}
