//! The commands, on the simulator.

use std::fs;

use crate::PROJECT;
use crate::support::{BINARY, Desk, number, tool};

const SMALL: &str = "{protocol: netlr, load: {rate: 5k, warmup: 10ms, duration: 200ms}}";

#[test]
fn list_and_plan_start_nothing() {
    let desk = Desk::new();
    desk.run("list")
        .expect(0, "quickstart")
        .expect(0, "unreplicated");
    desk.run("plan quickstart")
        .expect(0, "6 trials, about 29 s on local");
    desk.run("plan quickstart --set protocol=cr --scale 0.5")
        .expect(0, "003-cr")
        .expect(0, "2.5k/s");
    assert!(!desk.path("results").exists());
}

#[test]
fn bad_input_exits_2_before_anything_starts() {
    let desk = Desk::new();
    desk.write("good.yaml", SMALL);
    desk.write("typo.yaml", "protocol: cr\nload:\n  rte: 5k\n");
    desk.write("broken.p4", "#include <tna.p4>\nconst bit<8> X = true;\n");
    for (arguments, message) in [
        (
            "run good.yaml typo.yaml",
            "typo.yaml:3: unknown key `load.rte`; did you mean `load.rate`?",
        ),
        ("run quikstart", "did you mean `quickstart`?"),
        ("run absent.yaml", "absent.yaml: no such file"),
        (
            "run good.yaml --testbed simm",
            "`simm` is not `local`, `sim` or an existing file",
        ),
        ("run good.yaml --scale -1", "--scale"),
        (
            "run good.yaml --set switch.program=broken.p4",
            "broken.p4:2:18",
        ),
        (
            &format!("run good.yaml --set switch.program={PROJECT}/switch/programs/forward.p4"),
            "lacks what the controller of `netlr` needs",
        ),
        ("p4 check broken.p4", "^^^^"),
        ("report .", "not a result folder"),
        ("verify good.yaml", "good.yaml:1:"),
        ("verify /dev/null", "the file is empty"),
        ("explore --protocol netrl", "did you mean `netlr`?"),
        ("explore --protocol cr --set repeats=2", "cannot be set"),
    ] {
        assert_eq!(desk.run(arguments).expect(2, message).stdout, "");
    }
    assert!(!desk.path("results").exists());
}

#[test]
fn p4_check_takes_includes_and_macros() {
    let desk = Desk::new();
    desk.write(
        "main.p4",
        "#include <forward.p4>\nRegister<bit<8>, bit<8>>(SIZE) extra;\n",
    );
    desk.run(&format!(
        "p4 check main.p4 -I {PROJECT}/switch/programs -D SIZE=77"
    ))
    .expect(0, "pipe.extra")
    .expect(0, " 77 ");
}

#[test]
fn p4_that_is_past_a_limit_is_refused_briefly_under_a_cap_on_memory() {
    let mut desk = Desk::new();
    desk.prefix = ["prlimit", "--data=1000000000"].map(String::from).into();
    desk.write("fat.p4", &"x ".repeat(400_000));
    desk.write("huge.p4", &" ".repeat(2 << 20));
    let doubling = String::from_iter((1..60).map(|n| format!("#define A{n} A{0} A{0}\n", n - 1)));
    for (text, message) in [
        (
            format!("const bit<8> X = {}", "(".repeat(400_000)),
            "nested more than 200",
        ),
        (doubling + "A59", "is too large"),
        (
            format!(
                "#define C(a) a##a\n#define D(a) C(a)\n{}x{}",
                "D(".repeat(40),
                ")".repeat(40)
            ),
            "is too large",
        ),
        ("#include \"fat.p4\"\n".repeat(4000), "too many includes"),
        ("#include \"huge.p4\"".into(), "larger than 1 MiB"),
        ("#include \"/dev/zero\"".into(), "cannot find"),
    ] {
        desk.write("main.p4", &text);
        let said = desk
            .run("p4 check main.p4")
            .expect(2, message)
            .expect(2, "main.p4:")
            .stderr;
        assert!(said.len() < 1000, "{message}");
    }
}

#[test]
fn results_are_never_overwritten() {
    let desk = Desk::new();
    desk.write("small.yaml", SMALL);
    desk.run("run small.yaml --testbed sim --out out")
        .expect(0, "Report: out/report.html");
    let before = desk.read("out/summary.csv");
    desk.run("run small.yaml --testbed sim --out out --set seed=2")
        .expect(2, "never overwritten");
    assert_eq!(desk.read("out/summary.csv"), before);

    (0..2).for_each(|_| {
        _ = desk
            .run("run small.yaml --testbed sim")
            .expect(0, "Report: results/small-")
    });
    assert_eq!(fs::read_dir(desk.path("results")).unwrap().count(), 2);
}

#[test]
fn a_simulation_repeats_byte_for_byte_and_says_what_it_is() {
    let desk = Desk::new();
    desk.write("lossy.yaml", "{repeats: 2, load: {warmup: 0s, duration: 300ms, retries: 1}, network: {loss: 0.1%, jitter: 5us}, sweep: {protocol: [netlr, cr], load.rate: [9k, max]}}");
    for (folder, seed) in [("a", 1), ("b", 1), ("c", 2)] {
        desk.run(&format!(
            "run lossy.yaml --testbed sim --out {folder} --set seed={seed}"
        ))
        .expect(0, "(simulated)");
    }
    let first = desk.read("a/summary.csv");
    assert!(first == desk.read("b/summary.csv") && first != desk.read("c/summary.csv"));
    assert!(
        desk.json("a/manifest.json")["simulated"] == true
            && desk.read("a/plots/spectrum-1.svg").contains("simulated")
    );

    ["summary.csv", "report.html"]
        .iter()
        .for_each(|name| fs::remove_file(desk.path("a").join(name)).unwrap());
    desk.run("report a").expect(0, "a/report.html");
    assert_eq!(desk.read("a/summary.csv"), first);
}

#[test]
fn several_experiments_get_a_folder_each_and_an_index() {
    let desk = Desk::new();
    desk.write("suite/one.yaml", SMALL);
    desk.write("suite/two.yml", SMALL);
    desk.run("run suite suite/one.yaml --testbed sim --out out")
        .expect(0, "Index: out/index.html");
    for name in ["one", "two", "one-2"] {
        assert!(
            desk.read("out/index.html")
                .contains(&format!("{name}/report.html"))
                && desk.summary(&format!("out/{name}")).len() == 1
        );
    }
}

#[test]
fn rate_max_finds_the_capacity_and_keeps_its_probes() {
    let desk = Desk::new();
    desk.write(
        "max.yaml",
        "{replicas: 4, load: {rate: max, warmup: 200ms, duration: 2s}, sweep: {protocol: [netlr, cr]}}",
    );
    desk.run("run max.yaml --testbed sim --out out --scale 0.5")
        .expect(0, "");
    for (row, model) in desk.summary("out").iter().zip([63_600.0, 18_400.0]) {
        assert!(
            (0.95..1.01).contains(&(number(row, "offered_rps") * 2.0 / model)),
            "{row:?}"
        );
        assert_eq!([&row["saturated"], &row["linearizable"]], ["false", "yes"]);
        assert!((3..=12).contains(&desk.read("out/probes.csv").matches(&row["trial"]).count()));
    }
    desk.run("run max.yaml --testbed sim --out limited --set load.client_limit=4k")
        .expect(0, "");
    assert!(
        desk.summary("limited")
            .iter()
            .all(|row| row["offered_rps"] == "8000")
    );
}

#[test]
fn a_saturated_point_is_labelled_and_stays_valid() {
    let desk = Desk::new();
    desk.write("small.yaml", SMALL);
    desk.run("run small.yaml --testbed sim --out out --set protocol=cr --set load.rate=30k")
        .expect(0, "saturated");
    let row = &desk.summary("out")[0];
    assert_eq!(
        [&row["saturated"], &row["valid"], &row["from_send_p50_us"]],
        ["true", "true", &row["p50_us"]]
    );
}

#[test]
fn what_explore_finds_replays_and_verifies() {
    let desk = Desk::new();
    let found = desk
        .run("explore --protocol netlr-paper --seeds 300 --out case.yaml")
        .expect(1, "is not linearizable");
    let evidence = found
        .stdout
        .split_once("for key")
        .unwrap()
        .1
        .split_once("\n\n")
        .unwrap()
        .0;
    desk.run("run case.yaml --testbed sim --out out")
        .expect(1, evidence);
    assert_eq!(desk.summary("out")[0]["linearizable"], "no");
    assert!(
        desk.read("out/report.html")
            .contains("Timeline of the violation")
    );
    desk.run("verify out/trials/001-netlr-paper/history.jsonl")
        .expect(1, "not linearizable: key ");

    desk.run("run case.yaml --testbed sim --out repaired --set protocol=netlr --keep-history")
        .expect(0, "yes");
    desk.run("verify repaired/trials/001-netlr/history.jsonl")
        .expect(0, "linearizable: ");
    desk.run("explore --protocol netlr --seeds 20 --seed 7")
        .expect(0, "no violation and no stall in 20 seeds");
}

#[test]
fn an_overflowing_queue_voids_a_promise_for_perfect_links() {
    let desk = Desk::new();
    desk.write(
        "max.yaml",
        "{protocol: netlr-paper, workload: {keys: 100}, load: {rate: max, warmup: 100ms, duration: 500ms}}",
    );
    desk.run("run max.yaml --testbed sim --out out")
        .expect(0, "yes");
    assert!(desk.read("out/probes.csv").contains("unchecked"));
    desk.run("run max.yaml --testbed sim --out asked --set check=linearizable")
        .expect(1, "is not linearizable in its probe at ");
}

#[test]
fn a_stall_replays_too() {
    let desk = Desk::new();
    desk.run("explore --protocol netlr --seeds 100 --set options.free_slots=false --out case.yaml")
        .expect(1, "makes no progress");
    desk.run("run case.yaml --testbed sim --out out")
        .expect(1, "did not recover");
    desk.run("run case.yaml --testbed sim --out freed --set options.free_slots=true")
        .expect(0, "");
}

#[test]
fn verify_says_unknown_when_the_search_is_too_large() {
    let desk = Desk::new();
    let events = |step: &str| {
        (0..200)
            .map(|process| {
                format!(
                    r#"{{"process": {process}, "type": "{step}", "f": "write", "key": 1, "value": {}}}"#,
                    process / 2
                ) + "\n"
            })
            .collect::<String>()
    };
    desk.write("wide.jsonl", &(events("invoke") + &events("ok")));
    desk.run("verify wide.jsonl").expect(3, "unknown: ");
}

/// The most memory that simulating `file` takes with one more key set.
fn peak_kib(desk: &Desk, file: &str, set: &str) -> i64 {
    let [file, out, peak] = [file, set, "peak"].map(|name| desk.path(name).display().to_string());
    tool(
        "time",
        &[
            "-f",
            "%M",
            "-o",
            &peak,
            BINARY,
            "run",
            &file,
            "--testbed",
            "sim",
            "--out",
            &out,
            "--set",
            set,
        ],
    );
    desk.read("peak").trim().parse().unwrap()
}

#[test]
fn memory_does_not_grow_with_the_length_of_a_run() {
    let desk = Desk::new();
    desk.write("long.yaml", "{protocol: unreplicated, check: none, workload: {keys: 100}, replica: {capacity: native}, load: {duration: 100s}, sweep: {load.rate: [1]}}");
    // Eight bytes for each further operation would be 35 MiB.
    assert!(
        peak_kib(&desk, "long.yaml", "load.rate=50k")
            - peak_kib(&desk, "long.yaml", "load.rate=5k")
            < 8 * 1024
    );
}

#[test]
fn keys_that_are_not_touched_take_no_memory() {
    let desk = Desk::new();
    desk.write("keys.yaml", "{load: {rate: 10k, duration: 1s}, sweep: {protocol: [netlr, cr, hermes, harmonia], workload.distribution: [uniform, {zipf: 0.9}]}}");
    // One bit for each further key would be 12 MiB.
    assert!(
        peak_kib(&desk, "keys.yaml", "workload.keys=100M")
            - peak_kib(&desk, "keys.yaml", "workload.keys=1M")
            < 8 * 1024
    );
}
