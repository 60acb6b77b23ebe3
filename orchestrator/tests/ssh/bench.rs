//! How long 64 hosts take to set up, and to get from one trial to the next, beside OpenSSH. It needs root.

#[allow(dead_code, reason = "the tests use the rest")]
mod lab;
#[path = "../support/mod.rs"]
mod support;

use std::time::{Instant, UNIX_EPOCH};

use lab::{Lab, address, port};

const HOSTS: usize = 64;
const WINDOW_S: f64 = 0.2;

fn main() {
    let lab = Lab::with_hosts(HOSTS);
    lab.wide_testbed();
    let experiment = "{protocol: cr, replicas: 32, clients: 31, repeats: 10, load: {rate: 300, warmup: 0s, duration: 200ms}}";
    lab.desk.write("wide.yaml", experiment);
    // The first run uploads the binary.
    lab.desk
        .run("run wide.yaml --testbed lab.yaml --set repeats=1")
        .expect(0, "");
    let login = |host| {
        format!(
            "ssh -F none -i user -o UserKnownHostsFile=.ssh/known_hosts -p {} {} true &",
            port(host),
            address(host)
        )
    };
    for round in 0..3 {
        let start = Instant::now();
        lab.shell(&((0..HOSTS).map(login).collect::<String>() + "wait"));
        let peer = start.elapsed().as_secs_f64();
        let began = UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
        lab.desk
            .run(&format!("run wide.yaml --testbed lab.yaml --out {round}"))
            .expect(0, "");
        let started = |trial| {
            lab.desk
                .json(&format!("{round}/trials/{trial:03}-cr/trial.json"))["started_s"]
                .as_f64()
                .unwrap()
        };
        let mut gaps: Vec<f64> = (1..10)
            .map(|trial| started(trial + 1) - started(trial) - WINDOW_S)
            .collect();
        gaps.sort_by(f64::total_cmp);
        let setup = started(1) - began;
        println!(
            "{HOSTS} hosts: first request after {setup:.1} s, {:.2}x `ssh HOST true` to all at once ({peer:.1} s); \
             between trials {:.2} s, at most {:.2}",
            setup / peer,
            gaps[4],
            gaps[8]
        );
    }
}
