//! The papers' experiments, and the arithmetic that they must agree with.

use crate::PROJECT;
use crate::support::{Desk, number};

#[test]
fn the_same_files_plan_on_every_testbed() {
    let desk = Desk::new();
    desk.run("plan netlr --testbed sim").expect(0, "fig17: ");
    desk.run("plan netlr --scale 0.1").expect(0, "fig17: ");
    desk.run("plan harmonia archon --testbed sim")
        .expect(0, "fig15: ");
    desk.run("plan harmonia archon --scale 0.1")
        .expect(0, "fig04: ");
    desk.run("plan netcraq nice all-protocols --testbed sim")
        .expect(0, "all-protocols: ");
    desk.run("plan netcraq nice all-protocols --scale 0.1")
        .expect(0, "fig12: ");
}

#[test]
fn a_files_own_scale_is_on_its_figures_and_a_store_is_not_judged_in_sim() {
    let desk = Desk::new();
    desk.run("run harmonia/fig08a --testbed sim --scale 0.1 --out out")
        .expect(0, "not testable here");
    assert!(desk.read("out/plots/figure-1.svg").contains("scale 0.002"));
    assert!(desk.read("out/claims.csv").contains("starts no database"));
}

#[test]
fn table_1_is_counted_from_packets() {
    let desk = Desk::new();
    desk.run(&format!(
        "run {PROJECT}/experiments/netlr/table1.yaml --testbed sim --out out"
    ))
    .expect(0, "");
    for row in desk.summary("out") {
        let n = number(&row, "replicas");
        let expected = match &*row["protocol"] {
            "hermes" => [3.0 * n - 1.0, 4.0],
            "cr" | "harmonia" => [2.0, n + 1.0],
            _ => [2.0, 2.0],
        };
        assert_eq!(
            ["write_messages", "write_hops"].map(|column| number(&row, column)),
            expected,
            "{row:?}"
        );
    }
}

#[test]
fn rate_max_follows_the_message_counts() {
    let desk = Desk::new();
    for (index, (n, p, reads, writes)) in [
        (1.0, 0.3, 5e3, 9e3),
        (2.0, 1.0, 9e3, 4e3),
        (3.0, 0.5, 2e4, 3e3),
        (5.0, 0.1, 2e3, 7e3),
        (8.0, 0.0, 2e3, 2e3),
        (12.0, 0.8, 6e3, 9e3),
    ]
    .into_iter()
    .enumerate()
    {
        desk.write("max.yaml", &format!("{{replicas: {n}, replica: {{capacity: {{reads: {reads}, writes: {writes}}}}}, workload: {{write_ratio: {p}}}, load: {{rate: max, duration: 4s, timeout: 500ms}}, sweep: {{protocol: [netlr, harmonia, cr, hermes]}}}}"));
        desk.run(&format!("run max.yaml --testbed sim --out {index}"))
            .expect(0, "");
        for row in desk.summary(&index.to_string()) {
            let read = (1.0 - p) / reads;
            let write = p / writes;
            let time = match &*row["protocol"] {
                "cr" => read + write,
                "hermes" => read / n + write * (3.0 * n - 2.0) / n,
                _ => read / n + write,
            };
            assert!(
                (0.9..1.1).contains(&(number(&row, "goodput_rps") * time)),
                "{}: {row:?}",
                1.0 / time
            );
        }
    }
}

#[test]
fn one_report_has_every_figure_and_verdict_and_can_be_rebuilt() {
    let desk = Desk::new();
    let files = ["fig09", "fig10"]
        .map(|name| format!("{PROJECT}/experiments/netlr/{name}.yaml"))
        .join(" ");
    desk.run(&format!("run {files} --testbed sim --out out"))
        .expect(0, "Claims: 5 reproduced, 1 not reproduced");
    let index = desk.read("out/index.html");
    let claims = desk.read("out/claims.csv");
    assert!(
        index.matches("<svg").count() == 2
            && index.contains("port_down 2")
            && index.contains("switch up")
    );
    assert!(
        claims.contains("netlr-paper,not reproduced") && claims.contains("unwritten_since_restart")
    );
    assert_eq!(
        desk.summary("out/fig10")
            .iter()
            .map(|row| &row["recovered"])
            .collect::<Vec<_>>(),
        ["true", "false"]
    );

    desk.write("out/index.html", "");
    desk.run("report out").expect(0, "Index: out/index.html");
    assert_eq!(desk.read("out/index.html"), index);
}
