//! Figures that are not what they seem, each of which must say so wherever it appears.

use std::fs;

use crate::PROJECT;
use crate::support::{Desk, Finished, number};

fn simulate(desk: &Desk, experiment: &str, more: &str) -> Finished {
    let _ = fs::remove_dir_all(desk.path("out"));
    desk.write("case.yaml", experiment);
    desk.run(format!("run case.yaml --testbed sim --out out {more}").trim())
}

fn last_line(finished: &Finished) -> &str {
    finished.stdout.lines().last().unwrap()
}

/// Writes `mine.p4`, which is the forwarding program with `declared` before its `apply` and `applied` in it.
fn edit_forwarding(desk: &Desk, declared: &str, applied: &str) {
    let program = fs::read_to_string(format!("{PROJECT}/switch/programs/forward.p4")).unwrap();
    let edited = format!("{declared} apply {{ router.apply(hdr, tm); {applied} }}");
    desk.write(
        "mine.p4",
        &program.replace("apply { router.apply(hdr, tm); }", &edited),
    );
}

#[test]
fn a_search_on_lossy_links_finds_the_capacity() {
    let desk = Desk::new();
    let experiment =
        "{protocol: cr, replica.capacity: {reads: 4k, writes: 4k}, load: {rate: max, timeout: 500ms},
        workload.write_ratio: 0, sweep: {network.loss: [0.25%, 0.3%, 2%], seed: [1, 2, 3]}}";
    simulate(&desk, experiment, "").expect(0, "chiefly because the links lost packets");
    for row in desk.summary("out") {
        // Only what is lost on the two links after the replica takes any of its time.
        let capacity = 4000.0 * (1.0 - number(&row, "network.loss")).powi(2);
        assert!(
            (0.93..1.005).contains(&(number(&row, "goodput_rps") / capacity)),
            "{row:?}"
        );
    }
}

#[test]
fn a_search_in_which_no_rate_holds_has_no_figure_and_no_point() {
    let desk = Desk::new();
    let experiment =
        "{protocol: cr, load: {rate: max, duration: 1s}, sweep: {network.loss: [0, 30%]},
        expect: [{says: It is fast., at_least: 10k}]}";
    simulate(&desk, experiment, "")
        .expect(1, "no rate holds")
        .expect(1, "1 trial that found no rate");
    for table in ["summary.csv", "points.csv"] {
        let row = &desk.rows(&format!("out/{table}"))[1];
        assert_eq!(
            [&row["goodput_rps"], &row["p50_us"], &row["saturated"]],
            ["", "", "true"]
        );
        assert!(row["caveats"].contains("absent, because no rate holds"));
    }
    assert_eq!(desk.rows("out/plots/goodput-by-network.loss.csv").len(), 1);
    assert!(
        desk.read("out/plots/goodput-by-network.loss.svg")
            .contains("1 search found no rate")
    );
}

#[test]
fn what_the_clients_limit_is_a_lower_bound_everywhere() {
    let desk = Desk::new();
    for pace in ["rate: max", "concurrency: 16"] {
        let experiment = format!(
            "{{protocol: netlr, load: {{{pace}, warmup: 200ms, duration: 1s, client_limit: 5k}},
            sweep: {{replicas: [1, 2, 4]}}, claims: [{{says: NetLR does not scale., flat: replicas}}]}}"
        );
        simulate(&desk, &experiment, "")
            .expect(0, "≥10")
            .expect(0, "Claims: 1 not testable here.");
        for table in ["summary.csv", "points.csv"] {
            assert!(
                desk.rows(&format!("out/{table}"))
                    .iter()
                    .all(|row| row["lower_bounds"] == "goodput_rps")
            );
        }
        assert!(
            desk.rows("out/plots/goodput-by-replicas.csv")
                .iter()
                .all(|row| row["hollow"] == "true")
        );
        desk.run("compare out out").expect(
            0,
            "Finished: 3 points with only a lower bound to compare with.",
        );
    }
}

#[test]
fn a_dead_group_never_recovers() {
    let desk = Desk::new();
    let experiment = format!(
        "{{protocol: cr, replicas: 16, groups: 8, workload.write_ratio: 50%, load: {{warmup: 100ms, duration: 3s}},
        faults: [{{at: 1s, kill: replica-0}}, {{at: 1s, kill: replica-1}}],
        sweep: {{load.rate: [5, 200], seed: {:?}}}}}",
        Vec::from_iter(1..=20)
    );
    simulate(&desk, &experiment, "").expect(0, "Finished: 40 trials that ended in an outage.");
    assert!(
        desk.summary("out")
            .iter()
            .all(|row| row["recovered"] == "false" && row["recovery_ms"].is_empty())
    );
}

#[test]
fn a_backlog_adds_nothing_to_goodput() {
    let desk = Desk::new();
    let experiment = "{protocol: unreplicated, replica: {capacity: {reads: 10k, writes: 10k}, queue: 100000},
        load: {rate: 8k, warmup: 200ms, duration: 1s, timeout: 2s}, sweep: {load.burst.rate: [80k, 8500]}}";
    simulate(&desk, experiment, "").expect(0, "1 saturated trial, 1 sound trial");
    let [over, under] = &desk.summary("out")[..] else {
        panic!("there are two trials")
    };
    assert_eq!(over["goodput_rps"], over["completed_rps"]);
    assert!(number(over, "goodput_rps_high") < 10_000.0, "{over:?}");
    assert_eq!(under["goodput_rps"], under["ok"]);
}

#[test]
fn a_scale_that_could_reverse_a_verdict_leaves_it_undecided() {
    let desk = Desk::new();
    let experiment =
        "{protocol: cr, load: {concurrency: 4, warmup: 100ms, duration: 2s}, network.latency: 100us,
        expect: [{says: At least 10k a second., at_least: 10k}]}";
    simulate(&desk, experiment, "").expect(1, "1 failed expectation");
    simulate(&desk, experiment, "--scale 0.1").expect(3, "link latency");
}

#[test]
fn a_run_that_served_nothing_passes_nothing_and_is_no_baseline() {
    let desk = Desk::new();
    let experiment = "{protocol: cr, load: {rate: 5k, duration: 300ms}, network.loss: 100%, sweep: {replicas: [2, 3]}";
    simulate(
        &desk,
        &format!("{experiment}, expect: [{{says: It is flat., flat: replicas}}]}}"),
        "",
    )
    .expect(3, "no operation succeeded");
    desk.write("dead.yaml", &format!("{experiment}}}"));
    let finished = desk
        .run("run dead.yaml --testbed sim --archive nights")
        .expect(0, "cannot be it");
    assert!(last_line(&finished).starts_with("No usable result: 2 trials that served nothing."));
    desk.run("baseline nights --advance")
        .expect(2, "served nothing");
    desk.run("baseline nights --pin latest")
        .expect(2, "cannot be a baseline");
    assert!(!desk.path("nights/baseline").exists());
}

#[test]
fn the_last_line_says_passed_only_if_nothing_needs_a_second_look() {
    let desk = Desk::new();
    let load = "protocol: cr, load: {rate: 2k, duration: 1s}, workload.write_ratio: 25%";
    let line = |more: &str| {
        last_line(&simulate(&desk, &format!("{{{load}, {more}}}"), "").expect(0, "")).to_owned()
    };
    assert_eq!(
        line("claims: [{says: A., at_least: 1k}]"),
        "Passed: 1 sound trial. Claims: 1 reproduced."
    );
    assert_eq!(
        line("claims: [{says: A., at_least: 3k}]"),
        "Finished: 1 sound trial. Claims: 1 not reproduced."
    );
    assert_eq!(
        line("claims: [{says: A., at_least: 2k}]"),
        "Finished: 1 sound trial. Claims: 1 too close to call."
    );

    desk.edit(
        "out/trials/001-cr/trial.json",
        "\"invalid\":null",
        "\"invalid\":\"the machine was busy\"",
    );
    desk.edit(
        "out/manifest.json",
        "\"claims\": [",
        "\"claims\": [], \"unused\": [",
    );
    let finished = desk.run("report out").expect(0, "");
    assert_eq!(
        last_line(&finished),
        "No usable result: 1 invalid trial. The cause in trial 001-cr: the machine was busy."
    );

    edit_forwarding(
        &desk,
        "",
        "if (hdr.message.op == WRITE) { deparser.drop_ctl = 1; }",
    );
    assert_eq!(line("switch.program: mine.p4"), "Finished: 1 lossy trial.");
    desk.run("report out").expect(
        0,
        "chiefly because the switch's program dropped packets: 001-cr (2",
    );
}

#[test]
fn a_damaged_reply_is_called_that() {
    let desk = Desk::new();
    edit_forwarding(
        &desk,
        "",
        "if (hdr.message.op == WRITE_REPLY) { hdr.message.op = READ_REPLY; }",
    );
    let experiment = "{protocol: unreplicated, switch.program: mine.p4, load: {rate: 2k, duration: 1s}, workload.keys: 3}";
    let finished = simulate(&desk, experiment, "").expect(1, "a reply was damaged");
    for text in [
        finished.stdout,
        desk.read("out/report.html"),
        desk.read("out/trials/001-unreplicated/history.jsonl"),
    ] {
        assert!(text.contains("damaged") && !text.contains(" 4294967295"));
    }
    simulate(&desk, experiment, "--set check=none").expect(0, "replies were damaged");
}

#[test]
fn a_program_that_cannot_work_on_a_tofino_says_so_with_every_figure() {
    let desk = Desk::new();
    edit_forwarding(
        &desk,
        "Register<bit<16>, bit<16>>(8) cells;",
        "cells.write(0, 1); cells.write(1, 2);",
    );
    let warning = "mine.p4 cannot work on a Tofino";
    let finished = simulate(
        &desk,
        "{protocol: cr, switch.program: mine.p4, load: {rate: 1k, duration: 100ms}}",
        "",
    );
    assert!(finished.stdout.contains(warning) && finished.stderr.contains(warning));
    assert_eq!(
        last_line(&finished),
        "Finished: 1 program that cannot work on a Tofino, 1 sound trial."
    );
    desk.run("plan case.yaml --testbed sim").expect(0, warning);
    desk.run("explore --protocol cr --seeds 1 --set switch.program=mine.p4")
        .expect(0, warning);
    for file in [
        "report.html",
        "summary.md",
        "junit.xml",
        "points.csv",
        "plots/spectrum.svg",
    ] {
        assert!(
            desk.read(&format!("out/{file}"))
                .contains("cannot work on a Tofino"),
            "{file}"
        );
    }
}

#[test]
fn a_closed_loop_has_the_same_limit_of_requests() {
    let desk = Desk::new();
    desk.write(
        "long.yaml",
        "{protocol: cr, load: {concurrency: 64, duration: 720h}}",
    );
    desk.run("plan long.yaml --testbed sim")
        .expect(2, "at most 4G requests");
    desk.run("plan long.yaml --testbed sim --set load.client_limit=100")
        .expect(0, "1 trial");
}

#[test]
fn verify_compares_values_exactly_at_any_depth() {
    let desk = Desk::new();
    for (written, read, status) in [
        ("18446744073709551616", "18446744073709551617", 1),
        ("[9007199254740993.0]", "[9007199254740992.0]", 1),
        ("0.1", "0.10000000000000001", 1),
        ("1", "\"1\"", 1),
        ("18446744073709551616", "1.8446744073709551616e19", 0),
        ("-1", "-1.0", 0),
        (
            r#"[1, {"a": 2, "b": 3}]"#,
            r#"[1.0, {"b": 3.0, "a": 20e-1}]"#,
            0,
        ),
    ] {
        let events = [
            ("invoke", "write", written),
            ("ok", "write", written),
            ("invoke", "read", "null"),
            ("ok", "read", read),
        ];
        let line = |(step, f, value)| {
            format!(r#"{{"process": 0, "type": "{step}", "f": "{f}", "value": {value}}}"#)
        };
        desk.write("history.jsonl", &events.map(line).join("\n"));
        desk.run("verify history.jsonl")
            .expect(status, "linearizable");
    }
}

#[test]
fn an_outage_that_only_makes_operations_retry_is_timed_on_lossy_links_too() {
    let desk = Desk::new();
    let experiment = "{protocol: cr, network.loss: 0.5%, faults: [{at: 500ms, kill: replica-2}],
        load: {rate: 2k, duration: 1s, timeout: 100ms, retries: 7}, sweep: {seed: [1, 2, 3]}}";
    simulate(&desk, experiment, "").expect(0, "recovered in");
    for row in desk.summary("out") {
        // The tail is evicted when its lease of 50 ms ends.
        assert!(
            (35.0..100.0).contains(&number(&row, "recovery_ms")),
            "{row:?}"
        );
    }
}

#[test]
fn a_search_that_the_limit_on_retries_ends_is_a_lower_bound() {
    let desk = Desk::new();
    let experiment =
        "{protocol: netlr, replica.capacity: {reads: 2k, writes: 2k}, network.loss: 5%,
        load: {rate: max, duration: 3s, retries: 3, client_limit: 500}}";
    simulate(&desk, experiment, "").expect(0, "at the clients' limit");
}

#[test]
fn a_switch_that_dies_too_late_for_any_request_to_notice_has_not_recovered() {
    let desk = Desk::new();
    let experiment =
        "{protocol: cr, load: {rate: 100, duration: 1s}, faults: [{at: 999.9ms, kill: switch-0}]}";
    simulate(&desk, experiment, "").expect(0, "not recovered");
}

#[test]
fn a_claim_on_utilisation_can_be_too_close_to_call() {
    let desk = Desk::new();
    let experiment =
        "{protocol: unreplicated, replica.capacity: {reads: 2k, writes: 2k}, load.rate: 1k,
        claims: [{says: It is half busy., metric: utilisation, at_least: 50%}]}";
    simulate(&desk, experiment, "").expect(0, "too close to call");
}

#[test]
fn a_comparison_stays_with_its_run_and_a_lower_bound_is_no_base() {
    let desk = Desk::new();
    desk.write(
        "max.yaml",
        "{protocol: cr, replica.capacity.reads: 4k, load: {rate: max, duration: 2s}}",
    );
    let run = |more: &str| desk.run(&format!("run max.yaml --testbed sim {more}"));
    run("--out base").expect(0, "Passed");
    run("--out same --baseline base").expect(0, "no regression");
    let slower = "--out slower --set replica.capacity.reads=3k";
    run(&format!("{slower} --baseline base")).expect(1, "1 regression");
    run(&format!("{slower} --resume")).expect(1, "1 regression");
    desk.write("slower/comparison.json", &desk.read("same/comparison.json"));
    desk.run("report slower")
        .expect(2, "comparison.json is of another run");

    run("--out limited --set load.client_limit=500").expect(0, "");
    desk.run("compare limited base")
        .expect(0, "only a lower bound to compare with");
    desk.run("compare base limited")
        .expect(3, "Raise `load.client_limit`");
}

#[test]
fn verify_passes_no_history_in_which_it_checks_nothing() {
    let desk = Desk::new();
    let event = |step: &str, value: &str| {
        format!(r#"{{"process": 0, "type": "{step}", "f": "write", {value}}}"#)
    };
    desk.write("typo.jsonl", &event("invoke", r#""Value": 1"#));
    desk.run("verify typo.jsonl")
        .expect(2, "typo.jsonl:1: this write has no `value`");
    let failed = ["invoke", "fail"].map(|step| event(step, r#""value": null"#));
    desk.write("failed.jsonl", &failed.join("\n"));
    desk.run("verify failed.jsonl")
        .expect(3, "nothing to check");
}

#[test]
fn a_late_refusal_after_an_outage_is_part_of_it_and_no_lasting_one() {
    let desk = Desk::new();
    let experiment =
        "{protocol: netlr, workload.write_ratio: 50%, faults: [{at: 1s, kill: replica-0}],
        replicas: 3, replica.capacity: {reads: 18400, writes: 17800},
        load: {rate: 4k, warmup: 500ms, duration: 3s, timeout: 500ms}, sweep: {seed: [1, 2, 3, 4]}}";
    simulate(&desk, experiment, "").expect(0, "recovered in");
    let rows = desk.summary("out");
    assert!(rows.iter().any(|row| number(row, "failed") > 0.0));
    assert!(rows.iter().all(|row| row["recovered"] == "true"));
}
