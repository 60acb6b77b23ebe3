//! The binary over SSH, against real sshds.

mod lab;
mod serve;
#[path = "../support/mod.rs"]
mod support;
mod tofino;

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;

use lab::{CACHE, HOSTS, Lab, address, port};
use support::{PATIENT, eventually, expect_gone, number, signal, tool};

const TINY: &str = "run quickstart --testbed lab.yaml --set sweep={} --set protocol=netlr --set load={rate:\t100,warmup:\t0s,duration:\t50ms}";

#[test]
fn an_experiment_runs_over_ssh_and_uploads_once() {
    let lab = Lab::new();
    let desk = &lab.desk;
    desk.write("both.yaml", &format!("{{clients: 6, replicas: 12, workload: {{keys: 3}}, load: {{rate: 1k, duration: 1s, {PATIENT}}}, sweep: {{protocol: [netlr, cr]}}}}"));
    lab.testbed("identity_file: user", "slots: 13");
    desk.write(
        "lab.yaml",
        &desk.read("lab.yaml").replace(
            "roles: [client]}",
            &format!("roles: [client], slots: 3}}, {{ssh: {0}, address: {0}, roles: [client]}}", address(0)),
        ),
    );
    desk.run("run both.yaml --testbed lab.yaml --out out").expect(0, "on lab.yaml");
    for row in desk.summary("out") {
        assert!(
            number(&row, "ok") > 900.0 && row["ok"] == row["scheduled"] && row["linearizable"] == "yes",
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
    assert!(desk.read("out/trials/002-cr/logs/replica-11.log").contains(&format!("at {}:", address(1))));
    assert_eq!(desk.json("out/manifest.json")["hosts"].as_array().unwrap().len(), 4);
    lab.expect_only_sshd();

    let (cached, inode) =
        (lab.cached(), |name: &String| fs::metadata(desk.path(CACHE).join(name)).unwrap().ino());
    let before: Vec<u64> = cached.iter().map(inode).collect();
    assert!(cached.len() == 3 && !desk.path("pwned").exists(), "{cached:?}");
    fs::write(desk.path(CACHE).join(&cached[1]), "damaged").unwrap();
    desk.run("run both.yaml --testbed lab.yaml --out again --set load.duration=10ms").expect(0, "");
    assert_eq!(
        cached.iter().map(inode).zip(before).map(|(now, before)| now == before).collect::<Vec<_>>(),
        [true, false, true]
    );
}

#[test]
fn host_keys_are_checked() {
    let lab = Lab::new();
    let desk = &lab.desk;
    lab.known_hosts("host_ecdsa");
    tool("ssh-keygen", &["-q", "-H", "-f", desk.path(".ssh/known_hosts").to_str().unwrap()]);
    assert!(desk.read(".ssh/known_hosts").starts_with("|1|"));
    desk.run(TINY).expect(0, "Report");

    lab.known_hosts("other");
    desk.run(TINY).expect(3, "host key has changed").expect(3, "known_hosts:");
    lab.known_hosts("host_ed25519");
    let known = desk.read(".ssh/known_hosts");
    desk.write(".ssh/known_hosts", &format!("{known}@revoked * {}", desk.read("host_ed25519.pub")));
    desk.run(TINY).expect(3, "is revoked");
    desk.write(".ssh/known_hosts", &known.replace("[192.0.2.3]:2222", "192.0.2.3"));
    desk.run(TINY).expect(3, "unknown host").expect(3, "ssh-keyscan -p 2222 192.0.2.3 >>");
}

#[test]
fn logins_take_an_alias_and_an_agent() {
    let mut lab = Lab::new();
    lab.testbed("identity_file: other", "");
    lab.desk.run(TINY).expect(3, "cannot log in as `root`");

    lab.testbed("", "");
    lab.desk.write("lab.yaml", &lab.desk.read("lab.yaml").replace("'192.0.2.3:2222'", "third"));
    let alias = format!(
        "Host third\n  HostName {}\n  Port {}\nMatch user nobody\n  User nobody\n",
        address(2),
        port(2)
    );
    lab.desk.write(
        ".ssh/config",
        &format!("{alias}Host *\n  IdentityFile {}\n", lab.desk.path("user").display()),
    );
    lab.desk.run(TINY).expect(0, "`Match` is not supported");
    lab.desk.write(".ssh/config", &format!("{alias}Host third\n  ProxyJump 192.0.2.1\n"));
    lab.desk.run(TINY).expect(3, "`ProxyJump`, which is not supported");

    lab.desk.write(".ssh/more", &alias);
    lab.desk.write(".ssh/config", &format!("Include {}\n", lab.desk.path(".ssh/more").display()));
    lab.desk.run(TINY).expect(3, "`Match` in an included file");

    lab.desk.write(".ssh/config", &alias);
    let socket = lab.desk.path("agent");
    // In the laptop's namespace, so that it ends with the lab.
    let mut agent = Command::new("ip")
        .args(&lab.desk.prefix[1..])
        .args(["ssh-agent", "-D", "-a"])
        .arg(&socket)
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let add = || {
        Command::new("ssh-add")
            .arg("-q")
            .args(["other", "user"].map(|key| lab.desk.path(key)))
            .env("SSH_AUTH_SOCK", &socket)
            .output()
            .unwrap()
    };
    eventually("the agent has the keys", || add().status.success().then_some(()));
    lab.desk.environment.push(("SSH_AUTH_SOCK".into(), socket));
    lab.desk.run(TINY).expect(0, "Report");
    drop(lab);
    agent.wait().unwrap();
}

#[test]
fn noisy_login_scripts_and_tcsh_do_no_harm() {
    let lab = Lab::new();
    lab.login_script(0, "printf 'Welcome \\377, no newline'");
    lab.login_script(1, "exec tcsh -f -c \"$SSH_ORIGINAL_COMMAND\"");
    lab.login_script(2, "seq 500000 >&2; seq 500000");
    lab.desk.run(&format!("{TINY} --out out")).expect(0, "Report");
    assert!(lab.desk.read("out/trials/001-netlr/logs/client-0.log").contains("\n500000\n"));
}

#[test]
fn a_broken_upload_is_never_run() {
    let lab = Lab::new();
    lab.desk.script("bin/cat", "#!/bin/sh\nhead -c 100000; /bin/cat > /dev/null\n");
    (0..HOSTS).for_each(|host| lab.login_script(host, "PATH=$HOME/bin:$PATH"));
    lab.desk.run(TINY).expect(3, "damaged or cut short");
    lab.expect_only_sshd();
    assert_eq!(lab.cached(), [""; 0]);

    // Each login mounts the small disk in a namespace of its own, which ends with it.
    lab.desk.script(
        "small-disk",
        "#!/bin/sh\nmount -t tmpfs -o size=1m small ca*che* && exec sh -c \"$SSH_ORIGINAL_COMMAND\"\n",
    );
    (0..HOSTS).for_each(|host| lab.login_script(host, "exec unshare --mount ./small-disk"));
    lab.desk.run(TINY).expect(3, "No space left on device").expect(3, "set `directory`");
}

#[test]
fn a_binary_for_another_cpu_is_explained() {
    let lab = Lab::new();
    let mut foreign = fs::read("/bin/true").unwrap();
    // The machine in its ELF header becomes one that does not exist.
    foreign[18..20].copy_from_slice(&[0xfe, 0xfe]);
    fs::write(lab.desk.path("foreign"), foreign).unwrap();
    lab.testbed("identity_file: user", "binary: foreign");
    lab.desk
        .run(TINY)
        .expect(3, "does not run on 192.0.2.2:22")
        .expect(3, "another CPU or an older glibc")
        .expect(3, "`binary`");
}

#[test]
fn a_firewall_on_the_data_path_is_named() {
    let lab = Lab::new();
    lab.run_on(0, &["nft", "add table inet t; add chain inet t in { type filter hook input priority 0; }; add rule inet t in meta l4proto udp drop"]);
    lab.desk.run(TINY).expect(3, "does not answer UDP").expect(3, "firewalls");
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
        let running = desk.start("run two.yaml --testbed lab.yaml --out out");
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
                .expect(3, "replica-1 on 192.0.2.2:22 died (signal: SIGKILL)")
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
    desk.run("run faults.yaml --testbed lab.yaml --out out").expect(0, "on lab.yaml");
    assert_eq!(desk.summary("out")[0]["linearizable"], "yes");
    let count = |role, counter| desk.count("001-netlr", role, counter);
    assert!(count("switch", "replicas_evicted") >= 2 && count("switch", "replicas_joined") >= 2);
    for replica in ["replica-0", "replica-1"] {
        assert!(count(replica, "keys_copied") > 0 && count(replica, "redis_commands") > 0, "{replica}");
    }
    lab.expect_only_sshd();
}

#[test]
fn packet_threads_are_pinned_where_the_testbed_file_asks() {
    let lab = Lab::new();
    let desk = &lab.desk;
    let allowed =
        |status: &str| Some(status.split_once("Cpus_allowed_list:")?.1.split_whitespace().next()?.to_owned());
    let own = allowed(&fs::read_to_string("/proc/self/status").unwrap()).unwrap();
    let last = own.rsplit(['-', ',']).next().unwrap();
    desk.write(
        "one.yaml",
        "{protocol: unreplicated, clients: 1, load: {rate: 2k, warmup: 0s, duration: 100s}}",
    );
    let pin_replica = |cpus: &str| {
        lab.testbed("identity_file: user", cpus);
        desk.write("lab.yaml", &desk.read("lab.yaml").replace("[replica, client]", "[replica]"));
    };
    pin_replica(&format!("cpus: [{last}]"));
    let running = desk.start("run one.yaml --testbed lab.yaml --out out");
    let agents = desk.agents("001-unreplicated", &["replica-0", "client-0"]);
    let threads = |pid: i32| -> Vec<String> {
        let tasks = fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
        tasks.filter_map(|task| allowed(&fs::read_to_string(task.path().join("status")).ok()?)).collect()
    };
    assert!(threads(agents[0]).contains(&last.into()) && threads(agents[1]).iter().all(|cpus| *cpus == own));
    drop(running);
    expect_gone(&agents);

    pin_replica("cpus: [1023]");
    desk.run("run one.yaml --testbed lab.yaml --out bad").expect(3, "cannot run on CPU 1023");
    desk.run("plan quickstart --testbed lab.yaml").expect(2, "more roles than `cpus`");
}
