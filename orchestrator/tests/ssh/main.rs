//! The binary over SSH, against real sshds.

mod doctor;
mod install;
mod lab;
mod login;
mod recovery;
mod serve;
mod sharing;
mod strays;
#[path = "../support/mod.rs"]
mod support;
mod tofino;

use std::fs;

use nix::sys::signal::Signal;

use lab::{HOSTS, Lab, TINY, address};
use support::{PATIENT, SEVERAL_SWITCHES, expect_gone, number, signal};

#[test]
fn an_experiment_runs_over_ssh() {
    let lab = Lab::new();
    let desk = &lab.desk;
    desk.write("both.yaml", &format!("{{clients: 6, replicas: 12, workload: {{keys: 3}}, load: {{rate: 1k, duration: 1s, {PATIENT}}}, sweep: {{protocol: [netlr, cr]}}}}"));
    lab.testbed("identity_file: user", "slots: 13");
    desk.write(
        "lab.yaml",
        &desk.read("lab.yaml").replace(
            "roles: [client]}",
            &format!(
                "roles: [client], slots: 3}}, {{ssh: {0}, address: {0}, roles: [client]}}",
                address(0)
            ),
        ),
    );
    desk.run("run both.yaml --testbed lab.yaml --out out")
        .expect(0, "on lab.yaml");
    for row in desk.summary("out") {
        assert!(
            number(&row, "ok") > 900.0
                && row["ok"] == row["scheduled"]
                && row["linearizable"] == "yes",
            "{row:?}"
        );
        // The clocks are hours apart, so a client that started by its own would never send in time.
        assert!(number(&row, "send_lag_p99_us") < 1e6);
    }
    let trial = desk.json("out/trials/001-netlr/trial.json");
    assert!(
        trial["clock_error_ns"].as_u64().unwrap() > 0
            && trial["placement"]["client-0"] != trial["placement"]["client-1"]
    );
    assert!(
        desk.read("out/trials/002-cr/logs/replica-11.log")
            .contains(&format!("at {}:", address(1)))
    );
    assert_eq!(
        desk.json("out/manifest.json")["hosts"]
            .as_array()
            .unwrap()
            .len(),
        4
    );
    lab.expect_only_sshd();
    assert!(!desk.path("pwned").exists());
}

#[test]
fn several_switches_run_over_ssh() {
    let lab = Lab::new();
    lab.desk.write("several.yaml", SEVERAL_SWITCHES);
    lab.desk
        .run("run several.yaml --testbed lab.yaml --out out")
        .expect(0, "on lab.yaml");
    lab.desk.expect_several_switches();
    lab.expect_only_sshd();
}

#[test]
fn sixty_four_hosts_get_one_login_each() {
    let lab = Lab::with_hosts(64);
    let desk = &lab.desk;
    lab.wide_testbed();
    desk.write("wide.yaml", &format!("{{protocol: cr, replicas: 32, clients: 31, repeats: 3, membership.lease: 20s, load: {{rate: 300, duration: 200ms, {PATIENT}}}}}"));
    desk.run("run wide.yaml --testbed lab.yaml --out out")
        .expect(0, "");
    assert!(
        desk.summary("out")
            .iter()
            .all(|row| row["ok"] == row["scheduled"] && row["attempts"] == "1")
    );
    assert_eq!(
        (0..64).map(|host| lab.logins(host)).collect::<Vec<_>>(),
        [1; 64]
    );
    desk.run("plan wide.yaml --testbed lab.yaml --set replicas=33")
        .expect(2, "`cr` runs at most 32 replicas");
}

#[test]
fn a_firewall_on_the_data_path_is_named() {
    let lab = Lab::new();
    lab.drop_input(0, "meta l4proto udp");
    lab.desk
        .run(TINY)
        .expect(3, "does not answer UDP")
        .expect(3, "firewalls");
    lab.expect_only_sshd();
}

#[test]
fn whatever_ends_a_trial_leaves_no_process() {
    let lab = Lab::new();
    let desk = &lab.desk;
    lab.testbed("identity_file: user, timeout: 4s", "");
    desk.write(
        "two.yaml",
        "{protocol: netlr, load: {rate: 2k, warmup: 0s}, sweep: {load.duration: [50ms, 150s]}}",
    );
    for ending in ["Ctrl-C", "kill -9", "a killed agent", "a silent host"] {
        let running = desk.start("run two.yaml --testbed lab.yaml --out out --retries 0");
        let agents = desk.agents("002-netlr", &["replica-1", "switch", "client-0"]);
        match ending {
            "Ctrl-C" => signal(running.pid(), Signal::SIGINT),
            "kill -9" => signal(running.pid(), Signal::SIGKILL),
            "a killed agent" => signal(agents[0], Signal::SIGKILL),
            _ => lab.ip(HOSTS, "link set to2 down"),
        }
        let finished = running.finish();
        match ending {
            "Ctrl-C" => finished.expect(130, "the finished trials are kept"),
            "kill -9" => desk.run("report out").expect(3, "did not run"),
            "a killed agent" => finished
                .expect(3, "replica-1 on 192.0.2.2:22 died (signal: 9 (SIGKILL))")
                .expect(3, "replica-1: process"),
            _ => finished.expect(3, "on 192.0.2.3:2222 has been silent for 4s"),
        };
        expect_gone(&agents);
        lab.expect_only_sshd();
        assert_eq!(desk.summary("out").len(), 1, "{ending}");
        fs::remove_dir_all(desk.path("out")).unwrap();
    }
}

#[test]
fn replicas_with_redis_fail_and_rejoin_over_ssh() {
    let lab = Lab::new();
    let desk = &lab.desk;
    desk.write(
        "faults.yaml",
        "protocol: netlr
replica: {store: redis}
workload: {keys: 200, value_size: 2000, write_ratio: 20%}
load: {rate: 1k, warmup: 0s, duration: 4s, timeout: 2s, retries: 9}
recover_within: 1s
faults:
  - {at: 200ms, port_down: replica-0}
  - {at: 700ms, port_up: replica-0}
  - {at: 1700ms, kill: replica-1}
  - {at: 2500ms, restart: replica-1}
",
    );
    desk.run("run faults.yaml --testbed lab.yaml --out out")
        .expect(0, "on lab.yaml");
    assert_eq!(desk.summary("out")[0]["linearizable"], "yes");
    let count = |role, counter| desk.count("001-netlr", role, counter);
    assert!(count("switch", "replicas_evicted") >= 2 && count("switch", "replicas_joined") >= 2);
    for replica in ["replica-0", "replica-1"] {
        assert!(
            count(replica, "keys_copied") > 0 && count(replica, "store_commands") > 0,
            "{replica}"
        );
    }
    lab.expect_only_sshd();
}

#[test]
fn packet_threads_are_pinned_where_the_testbed_file_asks() {
    let lab = Lab::new();
    let desk = &lab.desk;
    let allowed = |status: &str| {
        Some(
            status
                .split_once("Cpus_allowed_list:")?
                .1
                .split_whitespace()
                .next()?
                .to_owned(),
        )
    };
    let own = allowed(&fs::read_to_string("/proc/self/status").unwrap()).unwrap();
    let last = own.rsplit(['-', ',']).next().unwrap();
    desk.write(
        "one.yaml",
        "{protocol: unreplicated, clients: 1, load: {rate: 2k, warmup: 0s, duration: 100s}}",
    );
    let pin_replica = |cpus: &str| {
        lab.testbed("identity_file: user", cpus);
        desk.write(
            "lab.yaml",
            &desk
                .read("lab.yaml")
                .replace("[replica, client]", "[replica]"),
        );
    };
    pin_replica(&format!("cpus: [{last}]"));
    let running = desk.start("run one.yaml --testbed lab.yaml --out out");
    let agents = desk.agents("001-unreplicated", &["replica-0", "client-0"]);
    let threads = |pid: i32| -> Vec<String> {
        let tasks = fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
        tasks
            .filter_map(|task| allowed(&fs::read_to_string(task.path().join("status")).ok()?))
            .collect()
    };
    assert!(
        threads(agents[0]).contains(&last.into())
            && threads(agents[1]).iter().all(|cpus| *cpus == own)
    );
    drop(running);
    expect_gone(&agents);

    pin_replica("cpus: [1023]");
    desk.run("run one.yaml --testbed lab.yaml --out bad --retries 0")
        .expect(3, "cannot run on CPU 1023");
    desk.run("plan quickstart --testbed lab.yaml")
        .expect(2, "more roles than `cpus`");
}
