//! What we write, read by programs that others wrote.

use std::env;
use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::Value;

use crate::PROJECT;
use crate::support::{Desk, PYTHON, number, tool};

#[test]
fn pythons_hdrhistogram_gets_our_counts_and_percentiles() {
    let desk = Desk::new();
    desk.write(
        "busy.yaml",
        "{protocol: cr, repeats: 3, network: {loss: 0.01%}, load: {rate: 15k, warmup: 50ms, duration: 1s}}",
    );
    desk.run("run busy.yaml --testbed sim --out out").expect(0, "");
    for row in desk.summary("out") {
        let log = format!("out/trials/{}/latency.hlog", row["trial"]);
        let script = format!("{PROJECT}/orchestrator/tests/cli/read_hlog.py");
        let read: Value =
            serde_json::from_str(&tool(PYTHON, &[&script, desk.path(&log).to_str().unwrap()])).unwrap();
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
            assert_eq!(read[tag][figure].as_f64().unwrap(), number(&row, column), "{column}");
        }
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64();
        assert!((now - read["start"].as_f64().unwrap()).abs() < 3600.0);

        let text = desk.read(&log);
        let intervals = text.lines().filter(|line| line.starts_with(|first: char| first.is_ascii_digit()));
        let longest_ms =
            intervals.map(|line| line.split(',').nth(2).unwrap().parse::<f64>().unwrap()).fold(0.0, f64::max);
        assert!(
            text.starts_with("#[Histogram log format version 1.3]")
                && (longest_ms - number(&row, "max_us") / 1000.0).abs() < 0.001
        );
    }
}

/// Counts the plots, the labels that stick out of theirs or overlap another, and what was fetched.
const INSPECT: &str = "<script>
    let bad = [];
    for (const svg of document.querySelectorAll('figure svg')) {
        const frame = svg.getBoundingClientRect(), texts = [...svg.querySelectorAll('text')];
        texts.forEach((text, index) => {
            const a = text.getBoundingClientRect();
            const overlaps = texts.slice(0, index).map(other => other.getBoundingClientRect())
                .some(b => a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 1 && b.top < a.bottom - 1);
            if (!a.width || a.left < frame.left || a.right > frame.right || a.bottom > frame.bottom || overlaps) bad.push(text.textContent.trim());
        });
    }
    const wide = document.documentElement.scrollWidth > innerWidth;
    document.title = `plots ${document.querySelectorAll('figure svg').length} bad [${bad}] wide ${wide} fetched ${performance.getEntriesByType('resource').length}`;
</script>";

#[test]
fn a_browser_shows_the_report_with_no_network() {
    let desk = Desk::new();
    desk.run("run quickstart --testbed sim --out out --set load.duration=200ms").expect(0, "");
    desk.write("alone/report.html", &(desk.read("out/report.html") + INSPECT));
    let (profile, page) = (
        format!("--user-data-dir={}", desk.path("profile").display()),
        format!("file://{}", desk.path("alone/report.html").display()),
    );
    for size in ["--window-size=1400,900", "--window-size=500,800"] {
        let mut arguments = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
        ];
        arguments.extend([
            "--disable-component-update",
            "--disable-sync",
            "--host-resolver-rules=MAP * ~NOTFOUND",
            size,
            &profile,
            "--dump-dom",
            &page,
        ]);
        arguments.extend(nix::unistd::geteuid().is_root().then_some("--no-sandbox"));
        let dom = tool(env::var("CHROMIUM").unwrap_or("chromium".into()), &arguments);
        let title = dom.split_once("<title>").unwrap().1.split_once("</title>").unwrap().0;
        assert_eq!(title, "plots 12 bad [] wide false fetched 0");
    }
}
