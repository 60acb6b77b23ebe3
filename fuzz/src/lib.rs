//! Seeded mutation, for the tests of every reader. `FUZZ_SECONDS` makes each search go on for that long.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{env, mem, process, thread};

pub use rand::RngExt;
use rand::SeedableRng;
use rand::seq::IndexedRandom;

pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;

/// A case takes milliseconds, so one that takes this long will never end.
const HUNG: Duration = Duration::from_secs(120);
const MOST_FINDINGS: usize = 20;
const NUMBERS: [&str; 20] = [
    "0",
    "1",
    "2",
    "7",
    "-1",
    "33",
    "64",
    "65",
    "129",
    "255",
    "256",
    "4097",
    "65535",
    "65536",
    "4294967295",
    "4294967296",
    "18446744073709551615",
    "340282366920938463463374607431768211455",
    "1e308",
    "0.0000001",
];

fn variable(name: &str) -> Option<u64> {
    env::var(name).ok()?.parse().ok()
}

/// Runs `case` with each of `cases` seeds, from `FUZZ_SEED` or 0. It returns whether its input got past the reader,
/// and some must, or the search would try nothing but the first check.
///
/// # Panics
/// With the first seed of each kind of panic that it has met.
pub fn search(cases: u64, mut case: impl FnMut(&mut Rng) -> bool) {
    let start = Instant::now();
    let first = variable("FUZZ_SEED").unwrap_or_default();
    let seconds = variable("FUZZ_SECONDS");
    let goes_on = |seed: &u64| {
        seconds.map_or(seed - first < cases, |seconds| {
            start.elapsed().as_secs() < seconds
        })
    };
    let current = Arc::new(AtomicU64::new(first));
    let (_running, ended) = mpsc::channel();
    let watched = current.clone();
    thread::spawn(move || watch(&watched, &ended));
    let mut findings = BTreeMap::new();
    let mut tried = 0;
    let mut accepted = 0;
    for seed in (first..).take_while(goes_on) {
        current.store(seed, Ordering::Relaxed);
        tried += 1;
        match panic::catch_unwind(AssertUnwindSafe(|| case(&mut Rng::seed_from_u64(seed)))) {
            Ok(is_accepted) => accepted += u64::from(is_accepted),
            Err(cause) => {
                let text = cause
                    .downcast_ref::<String>()
                    .map(String::as_str)
                    .or(cause.downcast_ref().copied());
                findings
                    .entry(text.unwrap_or_default().replace(char::is_numeric, ""))
                    .or_insert(seed);
            }
        }
        if findings.len() == MOST_FINDINGS {
            break;
        }
    }
    println!("{tried} cases, of which {accepted} were accepted");
    assert!(
        findings.is_empty(),
        "replay one with FUZZ_SEED: {findings:#?}"
    );
    assert!(
        accepted * 100 >= tried,
        "the mutations leave too little that is valid"
    );
}

fn watch(current: &AtomicU64, ended: &mpsc::Receiver<()>) {
    let mut seed = current.load(Ordering::Relaxed);
    while ended.recv_timeout(HUNG) == Err(RecvTimeoutError::Timeout) {
        if mem::replace(&mut seed, current.load(Ordering::Relaxed)) == seed {
            // The test harness would keep what `eprintln` prints.
            let _ = io::stderr().write_all(format!("seed {seed} hangs\n").as_bytes());
            process::abort();
        }
    }
}

/// # Panics
/// If there are none.
pub fn pick<'a, T>(rng: &mut Rng, items: &'a [T]) -> &'a T {
    items.choose(rng).expect("there is something to pick")
}

/// Changes a few bytes in place, often to values at an edge.
pub fn corrupt(rng: &mut Rng, bytes: &mut [u8]) {
    for _ in 0..rng.random_range(1..=3).min(bytes.len()) {
        let at = rng.random_range(0..bytes.len());
        match rng.random_range(0..6) {
            0 => bytes[at] ^= 1 << rng.random_range(0..8),
            1 => bytes[at] = rng.random(),
            2 => bytes[at] = rng.random_range(0..48),
            3 => bytes[at] = bytes[at].wrapping_add(*pick(rng, &[1, 0xff])),
            kind => bytes[at..]
                .iter_mut()
                .take(1 << rng.random_range(0..3))
                .for_each(|byte| *byte = if kind == 4 { 0 } else { 0xff }),
        }
    }
}

/// Corrupts a part, or cuts it out, or repeats it elsewhere.
pub fn mutate_bytes(rng: &mut Rng, sample: &[u8]) -> Vec<u8> {
    let mut bytes = sample.to_vec();
    let from = rng.random_range(0..=sample.len());
    let to = rng.random_range(from..=sample.len());
    match rng.random_range(0..8) {
        0 => bytes.truncate(from),
        1 => drop(bytes.drain(from..to)),
        2 => {
            let at = rng.random_range(0..=sample.len());
            bytes.splice(at..at, sample[from..to].iter().copied());
        }
        _ => corrupt(rng, &mut bytes),
    }
    bytes
}

/// One of the samples, with a few words, numbers or lines changed, mostly to others of their kind. So most of it
/// still parses, and reaches what comes after the parser.
pub fn mutate_text(rng: &mut Rng, samples: &[impl AsRef<str>]) -> Vec<u8> {
    let mut text = pick(rng, samples).as_ref().as_bytes().to_vec();
    for _ in 0..*pick(rng, &[1, 1, 1, 2, 2, 4]) {
        let donor = pick(rng, samples).as_ref().as_bytes();
        let how = rng.random_range(0..10);
        if how == 0 || text.is_empty() {
            text = mutate_bytes(rng, &text);
            continue;
        }
        let (mut own, others) = if how < 3 {
            (lines(&text), lines(donor))
        } else {
            (words(&text), words(donor))
        };
        let at = rng.random_range(0..own.len());
        let like = |rng: &mut Rng, word: &[u8]| {
            let kind = |word: &[u8]| {
                (
                    word[0].is_ascii_alphabetic(),
                    word[0].is_ascii_digit(),
                    word[0].is_ascii_whitespace(),
                )
            };
            (0..20)
                .map(|_| *pick(rng, &others))
                .find(|other| kind(other) == kind(word))
                .unwrap_or_default()
        };
        match rng.random_range(0..8) {
            0 => drop(own.remove(at)),
            1 => own.insert(at, *pick(rng, &others)),
            2 => own.insert(rng.random_range(0..own.len()), own[at]),
            3 | 4 => {
                if let Some(number) = own[at..].iter_mut().find(|word| word[0].is_ascii_digit()) {
                    *number = pick(rng, &NUMBERS).as_bytes();
                }
            }
            _ => own[at] = like(rng, own[at]),
        }
        text = own.concat();
    }
    text
}

fn lines(text: &[u8]) -> Vec<&[u8]> {
    text.split_inclusive(|byte| *byte == b'\n').collect()
}

/// Names, numbers and runs of spaces. Any other byte stands alone.
fn words(text: &[u8]) -> Vec<&[u8]> {
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    text.chunk_by(|a, b| is_word(a) && is_word(b) || *a == b' ' && *b == b' ')
        .collect()
}
