//! Measures the checker's speed and memory on one core, and compares its speed with Porcupine's.

use std::fs;
use std::time::Instant;

use netlr_checker::{INITIAL, Kind, Operation, SEARCH_BUDGET, Verdict, check};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Returns a linearizable history. Half of its operations are writes, and each operation overlaps
/// about `overlap` others.
fn history(length: u32, keys: u32, overlap: u64) -> Vec<Operation> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut values = vec![INITIAL; keys as usize];
    let operation = |step: u32| {
        let key = rng.random_range(0..keys);
        let kind = if rng.random() {
            Kind::Write
        } else {
            Kind::Read
        };
        if kind == Kind::Write {
            values[key as usize] = step;
        }
        let at = 10 * (u64::from(step) + overlap);
        let start = at - rng.random_range(0..5 * overlap);
        let end = at + rng.random_range(0..5 * overlap);
        Operation {
            start,
            end,
            key,
            value: values[key as usize],
            expected: 0,
            client: 0,
            kind,
        }
    };
    (1..=length).map(operation).collect()
}

/// Returns the seconds that a check takes, and asserts that the check passes.
fn timed(linearizable: impl FnOnce() -> bool) -> f64 {
    let start = Instant::now();
    assert!(linearizable());
    start.elapsed().as_secs_f64()
}

/// Returns the process's peak resident memory since the last call, in MiB.
fn peak_mib() -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let _ = fs::write("/proc/self/clear_refs", "5");
    status
        .split_once("VmHWM:")
        .and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok())
        .unwrap_or(0)
        / 1024
}

#[path = "../tests/porcupine/mod.rs"]
mod porcupine;

fn main() {
    println!("operations     keys  seconds  peak MiB");
    for (length, keys) in [
        (10_000_000, 1_000_000),
        (10_000_000, 1),
        (100_000_000, 1_000_000),
        (100_000_000, 1),
    ] {
        peak_mib();
        let mut operations = history(length, keys, 64);
        let seconds = timed(|| check(&mut operations, SEARCH_BUDGET) == Verdict::Linearizable);
        println!("{length:>10}  {keys:>7}  {seconds:>7.2}  {:>8}", peak_mib());
    }
    // Small, since Porcupine's memory grows with the square of one key's history.
    let mut small = history(50_000, 1, 8);
    let theirs = timed(|| porcupine::linearizable(&small));
    let ours = timed(|| check(&mut small, SEARCH_BUDGET) == Verdict::Linearizable);
    println!(
        "50,000 operations on one key: {ours:.4} s, and {:.0} times that in Porcupine",
        theirs / ours
    );
}
