//! Real processes, on loopback.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;
use std::{fs, thread};

use nix::sys::signal::Signal;

use crate::PROJECT;
use crate::support::{Desk, PATIENT, SEVERAL_SWITCHES, eventually, expect_gone, number, signal};

const ROLES: [&str; 6] = [
    "switch",
    "replica-0",
    "replica-1",
    "replica-2",
    "client-0",
    "client-1",
];

#[test]
fn every_protocol_serves_ten_thousand_a_second_and_loses_none() {
    let desk = Desk::in_real_time();
    desk.write("all.yaml", &format!("{{load: {{rate: 10k, duration: 1s, {PATIENT}}}, sweep: {{protocol: [netlr, netlr-paper, cr, unreplicated]}}}}"));
    desk.run("run all.yaml --out out")
        .expect(0, "on local (software switch)");
    desk.run("run all.yaml --out simulated --testbed sim")
        .expect(0, "");
    for (row, simulated) in desk.summary("out").iter().zip(desk.summary("simulated")) {
        assert_eq!(
            [&row["ok"], &row["scheduled"]],
            [&simulated["scheduled"]; 2],
            "{row:?}"
        );
        assert!(
            (9700.0..10_300.0).contains(&number(row, "goodput_rps")) && row["linearizable"] != "no"
        );
    }
    let counters = desk.json("out/trials/001-netlr/counters.json");
    assert!(
        ROLES[1..4]
            .iter()
            .all(|replica| counters[replica]["messages_received"].as_u64().unwrap() > 3000),
        "{counters}"
    );
    let manifest = desk.json("out/manifest.json");
    assert!(
        manifest["hosts"][0]["kernel"]
            .as_str()
            .unwrap()
            .starts_with("Linux")
            && manifest["simulated"] == false
            && manifest["emulated"] == false
    );
}

#[test]
fn several_switches_run_as_real_processes() {
    let desk = Desk::in_real_time();
    desk.write("several.yaml", SEVERAL_SWITCHES);
    desk.run("run several.yaml --out out").expect(0, "on local");
    desk.expect_several_switches();
}

#[test]
fn editing_the_p4_changes_what_the_switch_does() {
    let desk = Desk::in_real_time();
    let program = fs::read_to_string(format!("{PROJECT}/switch/programs/forward.p4")).unwrap();
    let edited = program.replace(
        "router.apply(hdr, tm);",
        "router.apply(hdr, tm); if (hdr.message.op == WRITE) { deparser.drop_ctl = 1; }",
    );
    desk.write("mine.yaml", "{protocol: cr, switch: {program: mine.p4}, workload: {write_ratio: 50%}, load: {rate: 500, warmup: 0s, duration: 200ms, timeout: 1s}}");
    for (folder, text, lost) in [("plain", program, "0"), ("edited", edited, "writes")] {
        desk.write("mine.p4", &text);
        desk.run(&format!("run mine.yaml --out {folder}"))
            .expect(0, "");
        let row = &desk.summary(folder)[0];
        assert!(
            number(row, "writes") > 20.0
                && row["timed_out"] == row.get(lost).map_or(lost, String::as_str),
            "{row:?}"
        );
    }
    assert_ne!(
        desk.json("plain/manifest.json")["programs"],
        desk.json("edited/manifest.json")["programs"]
    );
}

#[test]
fn emulated_capacity_and_links_apply_to_a_real_run() {
    let desk = Desk::in_real_time();
    desk.write("slow.yaml", "{protocol: netlr, replica: {capacity: {reads: 500, writes: 500}}, workload: {write_ratio: 0}, load: {concurrency: 600, warmup: 1s, duration: 1s, timeout: 5s}}");
    desk.run("run slow.yaml --out capacity")
        .expect(0, "emulated");
    assert!((1350.0..1650.0).contains(&number(&desk.summary("capacity")[0], "completed_rps")));

    desk.write("far.yaml", "{protocol: cr, network: {latency: 5ms, loss: 5%}, workload: {write_ratio: 0}, load: {rate: 2k, warmup: 0s, duration: 1s, timeout: 1s}}");
    desk.run("run far.yaml --out links").expect(0, "emulated");
    let row = &desk.summary("links")[0];
    assert!(
        number(row, "p50_us") >= 20_000.0
            && (0.77..0.86).contains(&(number(row, "ok") / number(row, "scheduled"))),
        "{row:?}"
    );
    assert_eq!([&row["emulated"], &row["linearizable"]], ["true", "yes"]);
}

#[test]
fn a_client_with_nothing_to_send_is_no_trouble() {
    let desk = Desk::in_real_time();
    desk.write(
        "one.yaml",
        "{protocol: cr, clients: 3, load: {concurrency: 1, warmup: 0s, duration: 100ms, timeout: 3s}}",
    );
    desk.run("run one.yaml --out out").expect(0, "yes");
    assert_eq!(
        desk.json("out/trials/001-cr/counters.json")["client-2"]["messages_sent"],
        0
    );
}

#[test]
fn a_real_violation_exits_1() {
    let desk = Desk::in_real_time();
    desk.write("hostile.yaml", "{protocol: netlr-paper, check: linearizable, network: {latency: 100us, loss: 10%, duplicate: 30%}, workload: {keys: 1, write_ratio: 20%}, load: {rate: 2k, warmup: 0s, duration: 1s}}");
    desk.run("run hostile.yaml --out paper")
        .expect(1, "001-netlr-paper is not linearizable");
    desk.run("run hostile.yaml --out repaired --set protocol=netlr")
        .expect(0, "yes");
}

fn short_then_long(desk: &Desk) {
    desk.write(
        "two.yaml",
        "{protocol: netlr, load: {rate: 2k, warmup: 0s}, sweep: {load.duration: [50ms, 60s]}}",
    );
}

#[test]
fn no_process_outlives_the_orchestrator() {
    for (how, status) in [
        (Signal::SIGINT, Some(130)),
        (Signal::SIGTERM, Some(130)),
        (Signal::SIGKILL, None),
        (Signal::SIGABRT, None),
    ] {
        let desk = Desk::in_real_time();
        short_then_long(&desk);
        let running = desk.start("run two.yaml --out out");
        let agents = desk.agents("002-netlr", &ROLES);
        signal(running.pid(), how);
        assert_eq!(running.finish().status, status);
        expect_gone(&agents);
        if status.is_none() {
            desk.run("report out")
                .expect(3, "1 of 2 trials did not run");
        }
        assert_eq!(desk.summary("out").len(), 1);
    }
}

#[test]
fn an_agent_that_dies_fails_its_trial_with_its_log() {
    for victim in [0, 2, 5] {
        let desk = Desk::in_real_time();
        desk.write(
            "three.yaml",
            "{protocol: netlr, load: {rate: 2k, warmup: 0s}, sweep: {load.duration: [50ms, 60s, 60ms]}}",
        );
        let running = desk.start("run three.yaml --out out --retries 0");
        let agents = desk.agents("002-netlr", &ROLES);
        signal(agents[victim], Signal::SIGKILL);
        let role = ROLES[victim];
        running
            .finish()
            .expect(3, &format!("{role} on localhost died (signal: 9"))
            .expect(3, &format!("    {role}: process {}", agents[victim]));
        expect_gone(&agents);
        assert_eq!(
            desk.summary("out")
                .iter()
                .map(|row| &*row["trial"])
                .collect::<Vec<_>>(),
            ["001-netlr", "003-netlr"]
        );
        assert!(desk.read("out/report.html").contains("002-netlr failed"));
    }
}

#[test]
fn a_frozen_generator_makes_the_trial_invalid_and_a_frozen_replica_does_not() {
    for (role, valid) in [("client-0", "false"), ("replica-0", "true")] {
        let desk = Desk::in_real_time();
        // Beside links this slow, a busy machine's own lateness is too small to count.
        let load = "load: {rate: 1k, warmup: 0s, duration: 3s, timeout: 3s}";
        let experiment = format!("{{protocol: unreplicated, network.latency: 20ms, {load}}}");
        desk.write("one.yaml", &experiment);
        let running = desk.start("run one.yaml --out out");
        let agent = desk.agents("001-unreplicated", &[role])[0];
        signal(agent, Signal::SIGSTOP);
        // The length of the freeze, and not a wait for something.
        thread::sleep(Duration::from_millis(700));
        signal(agent, Signal::SIGCONT);
        running.finish().expect(0, "");
        let row = &desk.summary("out")[0];
        assert!(number(row, "p99_us") > 500_000.0, "{row:?}");
        // A busy machine makes requests leave in bunches, whether or not anything is frozen.
        let was_busy = row["invalid_reason"].starts_with("the requests left in bunches");
        assert!(row["valid"] == valid || was_busy, "{row:?}");
        assert_eq!(number(row, "send_lag_p99_us") > 500_000.0, valid == "false");
    }
}

#[test]
fn replies_that_a_frozen_generator_reads_late_keep_the_time_of_their_arrival() {
    let desk = Desk::in_real_time();
    let load = "load: {concurrency: 512, client_limit: 3k, warmup: 0s, duration: 4s, timeout: 1s}";
    desk.write(
        "one.yaml",
        &format!("{{protocol: unreplicated, clients: 1, network: {{latency: 50ms}}, {load}}}"),
    );
    let running = desk.start("run one.yaml --out out");
    let agent = desk.agents("001-unreplicated", &["client-0"])[0];
    signal(agent, Signal::SIGSTOP);
    // The length of the freeze, which is past the timeout.
    thread::sleep(Duration::from_millis(1500));
    signal(agent, Signal::SIGCONT);
    running.finish().expect(0, "");
    let counters = &desk.json("out/trials/001-unreplicated/counters.json")["client-0"];
    // One burst may have been caught between its due time and the socket.
    assert!(
        counters["extra_replies"].as_u64().unwrap() <= 64,
        "{counters}"
    );
    assert_eq!(desk.summary("out")[0]["valid"], "false");
}

#[test]
fn rate_max_finds_an_emulated_capacity() {
    let desk = Desk::in_real_time();
    desk.write("max.yaml", "{protocol: unreplicated, replica: {capacity: {reads: 1k, writes: 1k}}, load: {rate: max, arrivals: constant, warmup: 200ms, duration: 1s, timeout: 1s}}");
    desk.run("run max.yaml --out out").expect(0, "emulated");
    let row = &desk.summary("out")[0];
    assert!(
        (800.0..1050.0).contains(&number(row, "goodput_rps")),
        "{row:?}"
    );
    // A probe's interval with no upper end must be read back too.
    let probes = desk.read("out/probes.csv");
    desk.run("report out").expect(0, "");
    assert!(probes.contains("p99_us_high") && probes == desk.read("out/probes.csv"));
}

fn address(desk: &Desk, role: &str) -> SocketAddr {
    desk.logged("001-unreplicated", role, " at ")
}

#[test]
fn an_overflow_of_the_switchs_socket_is_the_harnesss_loss() {
    let desk = Desk::in_real_time();
    desk.write("one.yaml", "{protocol: unreplicated, workload: {write_ratio: 1, value_size: 1392}, load: {rate: 10k, warmup: 0s, duration: 3s}}");
    let running = desk.start("run one.yaml --out out");
    let switch = desk.agents("001-unreplicated", &["switch"])[0];
    let port = format!(":{:04X} ", address(&desk, "switch").port());
    signal(switch, Signal::SIGSTOP);
    eventually("the socket overflows", || {
        let table = fs::read_to_string("/proc/net/udp").unwrap();
        (table
            .lines()
            .find(|row| row.contains(&port))?
            .split_whitespace()
            .last()?
            .parse::<u64>()
            .ok()?
            > 500)
            .then_some(())
    });
    signal(switch, Signal::SIGCONT);
    running
        .finish()
        .expect(0, "the harness's own sockets overflowed");
    assert!(
        desk.json("out/trials/001-unreplicated/counters.json")["switch"]["dropped_socket_full"]
            .as_u64()
            .unwrap()
            > 500
    );
}

#[test]
fn stray_packets_count_for_nothing() {
    let desk = Desk::in_real_time();
    desk.write(
        "one.yaml",
        &format!("{{protocol: unreplicated, load: {{rate: 2k, duration: 2s, {PATIENT}}}}}"),
    );
    let running = desk.start("run one.yaml --out out");
    let roles = ["switch", "replica-0", "client-0"];
    desk.agents("001-unreplicated", &roles);
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    for (role, length) in roles
        .iter()
        .flat_map(|role| [0, 5, 6, 100].map(|length| (role, length)))
    {
        socket
            .send_to(&vec![1; length], address(&desk, role))
            .unwrap();
    }
    running.finish().expect(0, "yes");
    let counters = desk.json("out/trials/001-unreplicated/counters.json");
    assert!(
        roles
            .iter()
            .all(|role| counters[role]["dropped_stray"] == 4),
        "{counters}"
    );
    assert_eq!(desk.summary("out")[0]["timed_out"], "0");
}
