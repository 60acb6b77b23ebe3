//! Measures the simulator's speed on one core, compared with a bare event queue that does nothing
//! with its events.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::error::Error;
use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use netlr_loadgen::Seed;
use netlr_model::{Setup, compile_program, source};
use netlr_plan::{Clock, Document, Experiment, Overrides};
use netlr_protocols::PROTOCOLS;
use rand::RngExt;

/// Returns the seconds that a bare queue takes for this many events, each of which schedules one
/// more.
fn bare_queue(events: u64) -> f64 {
    let mut queue: BinaryHeap<Reverse<u64>> = (0..16).map(Reverse).collect();
    let mut rng = Seed(1).rng();
    let start = Instant::now();
    for _ in 0..events {
        let now = queue.pop().map_or(0, |Reverse(now)| now);
        queue.push(Reverse(black_box(now + rng.random_range(0..50_000))));
    }
    start.elapsed().as_secs_f64()
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("protocol  operations  operations/s  time over a bare queue's");
    for (protocol, rate, seconds) in [
        ("netlr", 50_000, 20),
        ("netlr", 50_000, 200),
        ("cr", 15_000, 67),
    ] {
        let text = format!(
            "{{protocol: {protocol}, replicas: 4, load: {{rate: {rate}, warmup: 0s, duration: {seconds}s}}}}"
        );
        let settings = Experiment::plan(
            &Document::parse("bench", &text)?,
            &Overrides::default(),
            Clock::Virtual,
            PROTOCOLS,
        )?
        .trials
        .remove(0)
        .settings;
        let (program, _) = compile_program(
            source(&settings.protocol().switch.program.ok_or("no program")?),
            Default::default(),
            PROTOCOLS.includes(),
        )?;
        let start = Instant::now();
        let run = netlr_sim::simulate(
            &Setup::new(settings, 0),
            &[program],
            &AtomicBool::new(false),
        )?
        .ok_or("stopped")?;
        let sim_seconds = start.elapsed().as_secs_f64();
        let operations = run.measurement.totals().scheduled;
        // A packet on a link, an operation that is due, and a job that ends are an event each.
        let switch = &run.counters["switch"];
        let jobs: u64 = (0..4)
            .map(|index| run.counters[&format!("replica-{index}")]["messages_received"])
            .sum();
        let bare_seconds =
            bare_queue(switch["packets_received"] + switch["packets_sent"] + operations + jobs);
        println!(
            "{protocol:<8}  {operations:>10}  {:>12.0}  {:>24.1}",
            operations as f64 / sim_seconds,
            sim_seconds / bare_seconds
        );
    }
    Ok(())
}
