//! `kind: tofino`, against a stand-in SDE whose driver is `p4 serve`.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::lab::{Lab, address, port};
use crate::support::{BINARY, PATIENT, eventually, number, signal, tool};

const STAND_IN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/orchestrator/tests/ssh/sde");
/// The switch's CPU, three replicas, and a machine with two ports for clients.
const MACHINES: [usize; 6] = [0, 1, 2, 3, 4, 4];
const TINY: &str = "run tiny.yaml --testbed lab.yaml --retries 0";

/// Cable n goes from `datan` on its machine to `portn` on the switch, which is device port 4n.
pub fn cabled() -> Lab {
    let lab = Lab::with_tofino(5);
    let desk = &lab.desk;
    let mut entries = Vec::new();
    let mut cables = String::new();
    for (n, machine) in MACHINES.into_iter().enumerate() {
        let mac = format!("02:00:00:00:01:0{n}");
        let ip = format!("198.18.0.{}", n + 1);
        lab.ip(
            0,
            &format!(
                "link add port{n} arp off up type veth peer data{n} address {mac} netns {}",
                lab.namespace(machine)
            ),
        );
        lab.ip(
            machine,
            &format!("addr add {ip}/24 dev data{n}; link set data{n} up"),
        );
        // Or the switch's own kernel would take the frames for its CPU straight from the ports.
        lab.run_on(0, &["nft", &format!("add table netdev t; add chain netdev t p{n} {{ type filter hook ingress device port{n} priority 0; policy drop; }}")]);
        cables += &format!("--port {}=port{n}\n", 4 * n);
        let login = format!("ssh: '{}:{}'", address(machine), port(machine));
        entries.push(format!(
            "{login}, address: {ip}, mac: '{mac}', interface: data{n}, port: {}/0, speed: 40G",
            n + 1
        ));
    }
    let hosts: String = (1..6)
        .map(|n| {
            format!(
                "  - {{{}, roles: [{}]}}\n",
                entries[n],
                if n < 4 { "replica" } else { "client" }
            )
        })
        .collect();
    desk.write(
        "lab.yaml",
        &format!(
            "ssh: {{identity_file: user}}\nswitch: {{kind: tofino, sde: ~/sde, {}}}\nhosts:\n{hosts}",
            entries[0]
        ),
    );
    desk.write(
        "tiny.yaml",
        "{protocol: cr, load: {rate: 100, warmup: 0s, duration: 50ms}}",
    );

    tool("cp", &["-r", STAND_IN, desk.path("sde").to_str().unwrap()]);
    desk.write("sde/cables", &cables);
    let compile = r#"echo "$1" >> "$SDE/builds"; bf_switchd p4 check "$1" && mkdir -p "$2/pipe/logs" && echo '{"stand_in": true}' > "$2/pipe/logs/resources.json""#;
    desk.script(
        "sde/install/bin/stand-in-p4c",
        &format!("#!/bin/sh\n{compile}\n"),
    );
    symlink(BINARY, desk.path("sde/install/bin/bf_switchd")).unwrap();
    lab
}

fn driver(lab: &Lab) -> Option<i32> {
    lab.pids(0).into_iter().find(|pid| {
        fs::read_to_string(format!("/proc/{pid}/comm")).is_ok_and(|name| name == "bf_switchd\n")
    })
}

#[test]
fn a_sequencer_quorums_a_gateway_and_virtual_addresses_work_with_ordinary_sockets() {
    let lab = cabled();
    let desk = &lab.desk;
    desk.write("all.yaml", &format!("{{workload: {{keys: 20, write_ratio: 30%}}, load: {{rate: 1k, duration: 300ms, {PATIENT}}}, sweep: {{protocol: [harmonia-nopaxos, archon, nice]}}}}"));
    desk.run("run all.yaml --testbed lab.yaml --out out")
        .expect(0, "software stand-in for a Tofino");
    desk.run("run all.yaml --testbed lab.yaml --out two --set replicas=2 --set sweep.protocol=[c-quorum,vr]")
        .expect(0, "c-quorum");
    for row in [desk.summary("out"), desk.summary("two")].concat() {
        assert!(
            row["ok"] == row["scheduled"] && ["yes", "regular"].contains(&&*row["linearizable"]),
            "{row:?}"
        );
    }
}

#[test]
fn every_protocol_runs_and_each_program_is_built_once() {
    let lab = cabled();
    let desk = &lab.desk;
    desk.write("all.yaml", &format!("{{workload: {{keys: 20, write_ratio: 30%}}, load: {{rate: 1k, duration: 500ms, {PATIENT}}}, sweep: {{protocol: [netlr, cr, hermes, harmonia], workload.value_size: [16, 3000]}}}}"));
    desk.run("run all.yaml --testbed lab.yaml --out out")
        .expect(0, "software stand-in for a Tofino");
    for row in desk.summary("out") {
        assert!(
            number(&row, "ok") > 400.0
                && row["ok"] == row["scheduled"]
                && row["linearizable"] == "yes",
            "{row:?}"
        );
        assert_eq!(row["switch_kind"], "software stand-in for a Tofino");
        let count = |role, counter| desk.count(&row["trial"], role, counter);
        assert!(
            count("switch", "packets_received") as f64 >= 2.0 * number(&row, "ok"),
            "{row:?}"
        );
        // The trial before it left nothing in the counters.
        if row["protocol"] == "netlr" {
            assert_eq!(
                count("switch", "writes_ordered"),
                count("replica-0", "write_messages") / 2
            );
        }
    }
    assert_eq!(
        [desk.read("sde/builds"), desk.read("sde/starts")].map(|log| log.lines().count()),
        [3, 3]
    );
    for program in desk.read("sde/starts").lines() {
        assert_eq!(
            desk.json(&format!("out/{program}.resources.json"))["stand_in"],
            true
        );
    }
    assert!(driver(&lab).is_none() && !lab.run_on(4, &["ip", "neighbour"]).contains("PERMANENT"));
    lab.expect_only_sshd();

    desk.run(TINY).expect(0, "Report");
    assert_eq!(desk.read("sde/builds").lines().count(), 3);
    fs::remove_dir_all(desk.path("sde/install/share")).unwrap();
    desk.run(TINY).expect(0, "Report");
    assert_eq!(desk.read("sde/builds").lines().count(), 4);
}

#[test]
fn a_users_program_is_built_with_what_it_includes() {
    let lab = cabled();
    let desk = &lab.desk;
    let forward = fs::read_to_string(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/switch/programs/forward.p4"
    ))
    .unwrap();
    desk.write(
        "p4/common/inner.p4",
        "#pragma once\nconst bit<8> ONCE = 1;\n",
    );
    desk.write(
        "p4/common/outer.p4",
        "#include \"inner.p4\"\n#include \"inner.p4\"\n",
    );
    desk.write(
        "p4/mine/it's.p4",
        &format!("#include \"../common/outer.p4\"\n{forward}"),
    );
    desk.run(&format!("{TINY} --set switch.program=p4/mine/it's.p4"))
        .expect(0, "Report");
}

#[test]
fn ports_and_the_switch_fail_and_come_back() {
    let lab = cabled();
    let desk = &lab.desk;
    desk.write(
        "faults.yaml",
        "sweep: {protocol: [netlr, harmonia], seed: [1, 2]}
workload: {keys: 50, write_ratio: 20%}
load: {rate: 1k, warmup: 0s, duration: 3500ms, timeout: 2s, retries: 9}
membership: {lease: 300ms}
recover_within: 1s
faults:
  - {at: 100ms, port_down: replica-0}
  - {at: 700ms, port_up: replica-0}
  - {at: 1200ms, switch_down: 300ms}
  - {at: 2000ms, port_down: replica-1}
",
    );
    desk.run("run faults.yaml --testbed lab.yaml --out out")
        .expect(0, "harmonia");
    for row in desk.summary("out") {
        let count = |counter| desk.count(&row["trial"], "switch", counter);
        assert!(
            row["linearizable"] == "yes" && number(&row, "max_us") > 300e3,
            "{row:?}"
        );
        assert!(
            count("replicas_evicted") >= 2
                && count("replicas_joined") >= 1
                && count("new_epochs") == 1,
            "{row:?}"
        );
    }
}

#[test]
fn someone_elses_driver_is_left_alone() {
    let lab = cabled();
    let desk = &lab.desk;
    fs::copy("/bin/sleep", desk.path("bf_switchd")).unwrap();
    let mut theirs = Command::new("ip")
        .args(["netns", "exec", lab.namespace(0)])
        .arg(desk.path("bf_switchd"))
        .arg("170")
        .spawn()
        .unwrap();
    let pid = eventually("it runs", || driver(&lab));
    desk.run(TINY)
        .expect(3, &format!("running already, as process {pid} of root"));
    assert_eq!(driver(&lab), Some(pid));
    theirs.kill().unwrap();
    theirs.wait().unwrap();
}

#[test]
fn what_is_wrong_with_a_deployment_is_named() {
    let lab = cabled();
    for (file, from, to, message) in [
        ("lab.yaml", "~/sde", "~/other", "set `switch.sde`"),
        (
            "sde/install/bin/stand-in-p4c",
            "bf_switchd p4 check",
            "echo 'error: 13 stages'; false",
            "error: 13 stages",
        ),
        (
            "sde/run_switchd.sh",
            "bf_switchd p4",
            "echo 'no board map'; false p4",
            "no board map",
        ),
        (
            "sde/run_switchd.sh",
            "bf_switchd p4",
            "echo Device mmap failed; sleep 170; false p4",
            "run `bf_kdrv_mod_load",
        ),
        ("lab.yaml", "port: 3/0", "port: 17/0", "17/0 in pipe 1"),
        ("lab.yaml", "port: 3/0", "port: 60/0", "no port 60/0"),
        (
            "lab.yaml",
            "01:02'",
            "01:0a'",
            "has the `mac` 02:00:00:00:01:02",
        ),
        (
            "lab.yaml",
            "interface: data2",
            "interface: data9",
            "no `interface` data9",
        ),
        (
            "sde/cables",
            "--port 8=port2",
            "--port 8=lo",
            "does not answer UDP from 198.18.0.3",
        ),
    ] {
        lab.desk.edit(file, from, to);
        lab.desk.run(TINY).expect(3, message);
        lab.expect_only_sshd();
        lab.desk.edit(file, to, from);
    }
}

#[test]
fn whatever_ends_a_run_ends_its_driver() {
    let lab = cabled();
    let desk = &lab.desk;
    desk.write(
        "long.yaml",
        "{protocol: netlr, load: {rate: 2k, warmup: 0s, duration: 150s}}",
    );
    for ending in ["Ctrl-C", "kill -9", "a killed keeper", "a killed driver"] {
        let running = desk.start("run long.yaml --testbed lab.yaml --out out --retries 0");
        desk.agents("001-netlr", &[]);
        let parent = |pid: i32| {
            let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
            status
                .split_once("PPid:")
                .unwrap()
                .1
                .split_whitespace()
                .next()
                .unwrap()
                .parse::<i32>()
                .unwrap()
        };
        let driver = driver(&lab).unwrap();
        match ending {
            "Ctrl-C" => signal(running.pid(), Signal::SIGINT),
            "kill -9" => signal(running.pid(), Signal::SIGKILL),
            "a killed keeper" => signal(parent(parent(driver)), Signal::SIGKILL),
            _ => signal(driver, Signal::SIGKILL),
        }
        let finished = running.finish();
        match ending {
            "Ctrl-C" => drop(finished.expect(130, "interrupted")),
            "a killed keeper" => drop(finished.expect(3, "the deployment on 192.0.2.1:22 died")),
            "a killed driver" => drop(finished.expect(3, "the driver ended with status 137")),
            _ => {}
        }
        lab.expect_only_sshd();
        assert!(
            !lab.run_on(1, &["ip", "neighbour"]).contains("PERMANENT"),
            "{ending}"
        );
        fs::remove_dir_all(desk.path("out")).unwrap();
    }
}

#[test]
fn a_trial_is_retried_with_a_new_driver() {
    let lab = cabled();
    let desk = &lab.desk;
    desk.write(
        "one.yaml",
        &format!("{{protocol: netlr, load: {{rate: 2k, duration: 3s, {PATIENT}}}}}"),
    );
    let running = desk.start("run one.yaml --testbed lab.yaml --out out");
    desk.agents("001-netlr", &[]);
    signal(driver(&lab).unwrap(), Signal::SIGKILL);
    running
        .finish()
        .expect(0, "ran again after the testbed broke it");
    assert_eq!(desk.read("sde/starts").lines().count(), 2);
}

#[test]
fn an_old_drivers_bf_runtime_is_closed_to_other_hosts() {
    let lab = cabled();
    let desk = &lab.desk;
    desk.edit(
        "sde/run_switchd.sh",
        " $5\" = \"-p --server-listen-local-only",
        "\" = \"-p",
    );
    desk.edit(
        "sde/run_switchd.sh",
        "--status-port",
        "--grpc 0.0.0.0:50052 --status-port",
    );
    desk.write(
        "long.yaml",
        "{protocol: cr, load: {rate: 2k, warmup: 0s, duration: 150s}}",
    );
    let running = desk.start("run long.yaml --testbed lab.yaml --out out");
    desk.agents("001-cr", &[]);
    let reaches = |host| {
        let attempt = format!(
            "(: < /dev/tcp/{}/50052) 2> /dev/null && echo yes; true",
            address(0)
        );
        lab.run_on(host, &["bash", "-c", &attempt]).contains("yes")
    };
    assert!(reaches(0) && !reaches(1));
    drop(running);
    lab.expect_only_sshd();
    assert!(!lab.run_on(0, &["nft", "list", "tables"]).contains("netlr"));
}

#[test]
fn doctor_tries_the_cables_and_clean_takes_our_programs_out_of_the_sde() {
    let lab = cabled();
    let desk = &lab.desk;
    desk.run("doctor --testbed lab.yaml")
        .expect(0, "with no driver running")
        .expect(0, "full packets pass");
    desk.edit("sde/cables", "--port 8=port2", "--port 8=lo");
    desk.run("doctor --testbed lab.yaml")
        .expect(3, "check its `port`");
    desk.write(
        "sde/install/share/p4/targets/tofino/bench_theirs_0123456789ab.conf",
        "",
    );
    // The hosts share the switch's home, and are quicker than it.
    lab.login_script(0, "sleep 0.5");
    desk.run("clean --testbed lab.yaml")
        .expect(0, "bench_forward_");
    assert_eq!(
        fs::read_dir(desk.path("sde/install/share/p4/targets/tofino"))
            .unwrap()
            .count(),
        1
    );
    assert!(!desk.path(".cache/netlr-bench").exists());
    desk.edit("lab.yaml", "~/sde", "~/other");
    desk.run("doctor --testbed lab.yaml")
        .expect(3, "set `switch.sde`");
}
