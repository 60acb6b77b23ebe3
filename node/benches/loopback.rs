//! Measures the harness's own limits on loopback, and compares them with `sockperf`.

use std::net::{Ipv4Addr, UdpSocket};
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use netlr_loadgen::{Histogram, Probe, RateSearch, percentile};
use netlr_model::{Run, Setup, compile_program, source};
use netlr_plan::{Clock, Document, Experiment, Overrides, Settings};
use netlr_protocols::PROTOCOLS;

const ROUNDS: usize = 3;
/// The size of a request in the tunnel, with its headers.
const MESSAGE_BYTES: &str = "78";

/// Returns the replies per second that `sockperf under-load` gets when it sends as fast as it can.
fn sockperf() -> Result<f64> {
    let port = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?
        .local_addr()?
        .port()
        .to_string();
    let command = |mode: &str| {
        let mut command = Command::new("timeout");
        command.args(["15", "sockperf", mode, "-i", "127.0.0.1", "-p", &port]);
        command
    };
    let mut server = command("server").stdout(Stdio::null()).spawn()?;
    thread::sleep(Duration::from_millis(500));
    let output = command("under-load")
        .args([
            "--mps=max",
            "--reply-every=1",
            "-t",
            "2",
            "-m",
            MESSAGE_BYTES,
        ])
        .output();
    // Use SIGTERM, because `timeout` cannot pass a SIGKILL on to the server.
    nix::sys::signal::kill(
        nix::unistd::Pid::from_raw(server.id() as i32),
        nix::sys::signal::SIGTERM,
    )?;
    server.wait()?;
    let text = String::from_utf8(output?.stdout)?;
    let line = text
        .lines()
        .find(|line| line.contains("[Valid Duration]"))
        .context("no result; is sockperf installed?")?;
    let field = |name: &str| {
        line.split_once(name)?
            .1
            .split([' ', ';'])
            .next()?
            .parse::<f64>()
            .ok()
    };
    field("ReceivedMessages=")
        .zip(field("RunTime="))
        .map(|(count, time)| count / time)
        .context(line.to_owned())
}

/// Runs one trial at `rate`. The protocol `unreplicated` runs with no switch.
fn run(protocol: &str, rate: f64, spins: bool) -> Result<(Run, Settings)> {
    let text = format!(
        "{{protocol: {protocol}, replicas: 1, clients: 1, check: none, replica: {{queue: 16Ki}},
        load: {{rate: {rate}, warmup: 200ms, duration: 1s}}}}"
    );
    let mut experiment = Experiment::plan(
        &Document::parse("bench", &text)?,
        &Overrides::default(),
        Clock::Real,
        PROTOCOLS,
    )?;
    let setup = Setup::new(experiment.trials.remove(0).settings, 0);
    let program = setup
        .settings
        .protocol()
        .switch
        .program
        .filter(|_| protocol != "unreplicated");
    let program = program
        .map(|program| compile_program(source(&program), Default::default(), PROTOCOLS.includes()))
        .transpose()?;
    Ok((
        netlr_node::loopback(&setup, program.map(|(program, _)| program), spins)?,
        setup.settings,
    ))
}

/// Returns the best goodput of the trials that sustained their rate, and the best of those that
/// were also valid.
fn highest(protocol: &str) -> Result<[f64; 2]> {
    let mut search = RateSearch::new(1e4, 1e5, 1e7);
    let mut best = 0.0f64;
    let mut best_valid = 0.0f64;
    while let Some(rate) = search.next_rate() {
        let (run, settings) = run(protocol, rate, false)?;
        let holds = run.measurement.holds();
        let goodput = run.measurement.goodput_rps();
        if holds {
            best = best.max(goodput);
            if run.harness_fault(&settings).is_none() {
                best_valid = best_valid.max(goodput);
            }
        }
        search.record(Probe::new(rate, &run.measurement));
    }
    Ok([best, best_valid])
}

fn main() -> Result<()> {
    println!("round  path    replies/s  over sockperf's  of a valid trial");
    for round in 1..=ROUNDS {
        let baseline = sockperf()?;
        println!("{round:<5}  sockperf {baseline:>8.0}");
        for (path, protocol) in [("direct", "unreplicated"), ("netlr", "netlr")] {
            let [held, valid] = highest(protocol)?;
            println!(
                "{round:<5}  {path:<6}  {held:>9.0}  {:>15.1}  {valid:>16.0}",
                held / baseline
            );
        }
    }
    println!("\nat 20,000 a second, in us  send lag p50, p99  latency p50, p99");
    for (name, protocol, spins) in [
        ("direct, spare core", "unreplicated", true),
        ("direct, sleeping", "unreplicated", false),
        ("netlr, sleeping", "netlr", false),
    ] {
        let totals = run(protocol, 20e3, spins)?.0.measurement.totals();
        let show = |histogram: &Histogram| {
            [50.0, 99.0]
                .map(|percent| format!("{:>8.1}", percentile(histogram, percent).0 as f64 / 1e3))
                .concat()
        };
        println!(
            "{name:<25}  {}  {}",
            show(&totals.send_lag),
            show(&totals.all)
        );
    }
    Ok(())
}
