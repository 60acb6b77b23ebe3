//! `replica.store`, against the real servers.

use std::fs;
use std::net::SocketAddr;

use nix::sys::signal::Signal;

use crate::support::{Desk, PATIENT, eventually, expect_gone, number, signal};

const REPLICAS: [&str; 3] = ["replica-0", "replica-1", "replica-2"];
const LONG: &str = "{protocol: netlr, replica: {store: redis}, workload: {keys: 100}, load: {rate: 2k, warmup: 0s, duration: 60s}}";

/// Its temporary folder has a longer path than a Unix socket may.
fn desk() -> Desk {
    let mut desk = Desk::in_real_time();
    let temporary = desk.path(&"t".repeat(120));
    fs::create_dir(&temporary).unwrap();
    desk.environment.push(("TMPDIR".into(), temporary));
    desk
}

fn folders(desk: &Desk) -> usize {
    fs::read_dir(&desk.environment[0].1).unwrap().count()
}

fn servers(desk: &Desk, trial: &str) -> [i32; 3] {
    REPLICAS.map(|replica| desk.logged(trial, replica, " as process "))
}

fn expect_nothing_left(desk: &Desk, servers: &[i32]) {
    expect_gone(servers);
    eventually("the folders are removed", || {
        (folders(desk) == 0).then_some(())
    });
}

#[test]
fn every_read_and_write_goes_to_redis() {
    let desk = desk();
    desk.write("both.yaml", &format!("{{replica: {{store: redis}}, workload: {{keys: 500, value_size: 2000, write_ratio: 20%}}, load: {{rate: 1k, duration: 500ms, {PATIENT}}}, sweep: {{protocol: [netlr, cr]}}}}"));
    desk.run("run both.yaml --out out").expect(0, "002-cr");
    for row in desk.summary("out") {
        // Most reads are of unwritten keys, and one fails unless its value is whole and is its key's.
        assert!(
            row["linearizable"] == "yes" && row["ok"] == row["scheduled"],
            "{row:?}"
        );
        let commands = desk.count(&row["trial"], "replica", "store_commands");
        assert!(
            commands as f64 >= number(&row, "reads") + 3.0 * number(&row, "writes"),
            "{commands}: {row:?}"
        );
        expect_nothing_left(&desk, &servers(&desk, &row["trial"]));
    }
}

#[test]
fn requests_that_wait_share_a_round_trip() {
    let desk = desk();
    desk.write("one.yaml", "{protocol: unreplicated, replica: {store: redis}, workload: {keys: 100, write_ratio: 50%}, load: {rate: 2k, warmup: 0s, duration: 2s, timeout: 5s}}");
    let running = desk.start("run one.yaml --out out");
    let trial = "001-unreplicated";
    desk.agents(trial, &[]);
    let server = desk.logged(trial, "replica-0", " as process ");
    let port = format!(
        ":{:04X} ",
        desk.logged::<SocketAddr>(trial, "replica-0", " at ").port()
    );
    signal(server, Signal::SIGSTOP);
    eventually("over a hundred requests wait", || {
        let table = fs::read_to_string("/proc/net/udp").unwrap();
        let queues = table
            .lines()
            .find(|row| row.contains(&port))?
            .split_whitespace()
            .nth(4)?;
        (u64::from_str_radix(queues.split_once(':')?.1, 16).ok()? > 150_000).then_some(())
    });
    signal(server, Signal::SIGCONT);
    running.finish().expect(0, "yes");
    let [commands, round_trips] = ["store_commands", "store_round_trips"]
        .map(|counter| desk.count(trial, "replica-0", counter));
    assert!(commands > round_trips + 100, "{commands} in {round_trips}");
}

#[test]
fn a_restarted_replica_copies_into_its_redis_and_can_serve_alone() {
    let desk = desk();
    desk.write(
        "rejoin.yaml",
        "sweep: {protocol: [netlr, cr]}
replicas: 2
replica: {store: redis}
workload: {keys: 300, write_ratio: 20%}
load: {rate: 1k, warmup: 0s, duration: 3s, timeout: 2s, retries: 9}
membership: {lease: 300ms}
recover_within: 1s
faults: [{at: 300ms, kill: replica-1}, {at: 900ms, restart: replica-1}, {at: 1700ms, kill: replica-0}]
",
    );
    desk.run("run rejoin.yaml --out out").expect(0, "002-cr");
    for row in desk.summary("out") {
        let count = |role, counter| desk.count(&row["trial"], role, counter);
        assert_eq!(row["linearizable"], "yes", "{row:?}");
        assert!(
            count("switch", "replicas_evicted") >= 2 && count("switch", "replicas_joined") >= 1
        );
        assert!(count("replica-1", "keys_copied") > 0);
    }
}

#[test]
fn redis_has_no_network_socket_and_does_not_outlive_the_orchestrator() {
    for (how, status) in [(Signal::SIGINT, Some(130)), (Signal::SIGKILL, None)] {
        let desk = desk();
        desk.write("long.yaml", LONG);
        let running = desk.start("run long.yaml --out out");
        desk.agents("001-netlr", &[]);
        let servers = servers(&desk, "001-netlr");

        let unix = fs::read_to_string("/proc/net/unix").unwrap();
        let is_unix = |inode: &String| {
            unix.lines()
                .any(|row| row.split_whitespace().nth(6) == Some(inode))
        };
        let sockets: Vec<String> = fs::read_dir(format!("/proc/{}/fd", servers[0]))
            .unwrap()
            .filter_map(|file| {
                let target = fs::read_link(file.ok()?.path()).ok()?;
                Some(
                    target
                        .to_str()?
                        .strip_prefix("socket:[")?
                        .strip_suffix(']')?
                        .into(),
                )
            })
            .collect();
        assert!(
            !sockets.is_empty() && sockets.iter().all(is_unix),
            "{sockets:?}"
        );

        signal(running.pid(), how);
        assert_eq!(running.finish().status, status);
        expect_nothing_left(&desk, &servers);
    }
}

#[test]
fn an_end_while_redis_starts_leaves_nothing() {
    for how in [Signal::SIGINT, Signal::SIGKILL] {
        let mut desk = desk();
        desk.script(
            "bin/redis-server",
            "#!/bin/sh\n[ $1 = --version ] && echo v=7 && exit\nexec /bin/sleep 600\n",
        );
        desk.environment.push(("PATH".into(), desk.path("bin")));
        desk.write("long.yaml", LONG);
        let running = desk.start("run long.yaml --out out");
        let servers = servers(&desk, "001-netlr");
        assert_eq!(folders(&desk), 3);
        signal(running.pid(), how);
        running.finish();
        expect_nothing_left(&desk, &servers);
    }
}

#[test]
fn a_redis_that_dies_fails_its_trial() {
    let desk = desk();
    desk.write("long.yaml", LONG);
    let running = desk.start("run long.yaml --out out --retries 0");
    desk.agents("001-netlr", &[]);
    let servers = servers(&desk, "001-netlr");
    signal(servers[1], Signal::SIGKILL);
    running
        .finish()
        .expect(3, "replica-1 on localhost died")
        .expect(3, "its Redis has failed");
    expect_nothing_left(&desk, &servers);
}

#[test]
fn what_a_host_lacks_is_named() {
    let mut desk = desk();
    desk.environment.push(("PATH".into(), desk.path("nowhere")));
    desk.write("long.yaml", LONG);
    desk.run("run long.yaml")
        .expect(3, "install the package `redis-server`");
    desk.environment.pop();
    desk.run("run long.yaml --set workload.keys=1G --set workload.value_size=256Ki")
        .expect(3, "for 3 replicas")
        .expect(3, "lower `workload.keys`");
    expect_nothing_left(&desk, &[]);
}

#[test]
fn mysql_keeps_the_values_and_leaves_nothing() {
    let desk = desk();
    desk.write("one.yaml", &format!("{{protocol: harmonia, replica: {{store: mysql}}, workload: {{keys: 500, value_size: 2000, rmw_ratio: 20%, atomic_rmw: true}}, load: {{rate: 500, duration: 500ms, {PATIENT}}}}}"));
    desk.run("run one.yaml --out out").expect(0, "001-harmonia");
    let row = &desk.summary("out")[0];
    assert!(
        row["linearizable"] == "yes" && row["ok"] == row["scheduled"],
        "{row:?}"
    );
    assert!(
        desk.count("001-harmonia", "replica", "store_commands") as f64
            >= number(row, "reads") + 3.0 * number(row, "writes")
    );
    expect_nothing_left(&desk, &servers(&desk, "001-harmonia"));
}
