//! Seeded mutation of inputs, for the fuzz tests of every parser.
//!
//! `FUZZ_SECONDS` makes each search run for that long, and `FUZZ_SEED` sets its first seed.

use std::any::Any;
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{env, process, thread};

pub use rand::RngExt;
use rand::SeedableRng;
use rand::seq::IndexedRandom;

pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;

/// A case normally takes milliseconds, so a case that takes this long is assumed to hang.
const HANG_TIMEOUT: Duration = Duration::from_secs(120);
/// A search stops once it has found this many different panics.
const MAX_FINDINGS: usize = 20;
/// Numbers at or near common limits, which replace the numbers in a text.
const EDGE_NUMBERS: [&str; 20] = [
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

fn number_from_env(name: &str) -> Option<u64> {
    env::var(name).ok()?.parse().ok()
}

/// Runs `case` once for each of `cases` seeds, starting from `FUZZ_SEED` or 0.
///
/// `case` returns whether the parser accepted its input. At least 1% of the inputs must be accepted,
/// or the search would test nothing but the parser's first check.
///
/// # Panics
/// Panics if any case did, and gives the first seed for each kind of panic. Also panics if too few
/// inputs were accepted.
pub fn search(cases: u64, mut case: impl FnMut(&mut Rng) -> bool) {
    let start = Instant::now();
    let first = number_from_env("FUZZ_SEED").unwrap_or_default();
    let seconds = number_from_env("FUZZ_SECONDS");
    let should_run = |seed: &u64| match seconds {
        Some(seconds) => start.elapsed().as_secs() < seconds,
        None => seed - first < cases,
    };
    let current = Arc::new(AtomicU64::new(first));
    // Dropping `_running`, on return or on a panic, ends the watchdog thread.
    let (_running, ended) = mpsc::channel();
    let watched = current.clone();
    thread::spawn(move || abort_on_hang(&watched, &ended));
    let mut findings = BTreeMap::new();
    let mut tried = 0;
    let mut accepted = 0;
    for seed in (first..).take_while(should_run) {
        current.store(seed, Ordering::Relaxed);
        tried += 1;
        match panic::catch_unwind(AssertUnwindSafe(|| case(&mut Rng::seed_from_u64(seed)))) {
            Ok(true) => accepted += 1,
            Ok(false) => {}
            Err(payload) => {
                // Panics whose messages differ only in their numbers count as one kind.
                let kind = panic_message(&*payload).replace(char::is_numeric, "");
                findings.entry(kind).or_insert(seed);
            }
        }
        if findings.len() == MAX_FINDINGS {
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

fn panic_message(payload: &(dyn Any + Send)) -> &str {
    match payload.downcast_ref::<String>() {
        Some(message) => message,
        None => payload.downcast_ref::<&str>().copied().unwrap_or_default(),
    }
}

/// Aborts the process if the `current` seed stays the same for [`HANG_TIMEOUT`].
fn abort_on_hang(current: &AtomicU64, ended: &mpsc::Receiver<()>) {
    let mut previous_seed = current.load(Ordering::Relaxed);
    while ended.recv_timeout(HANG_TIMEOUT) == Err(RecvTimeoutError::Timeout) {
        let seed = current.load(Ordering::Relaxed);
        if seed == previous_seed {
            // The test harness captures the output of `eprintln`, and would lose it in the abort.
            let _ = io::stderr().write_all(format!("seed {seed} hangs\n").as_bytes());
            process::abort();
        }
        previous_seed = seed;
    }
}

/// Returns a random item.
///
/// # Panics
/// Panics if `items` is empty.
pub fn pick<'a, T>(rng: &mut Rng, items: &'a [T]) -> &'a T {
    items.choose(rng).expect("there is something to pick")
}

/// Changes a few bytes in place, often to boundary values.
pub fn corrupt(rng: &mut Rng, bytes: &mut [u8]) {
    for _ in 0..rng.random_range(1..=3).min(bytes.len()) {
        let at = rng.random_range(0..bytes.len());
        match rng.random_range(0..6) {
            0 => bytes[at] ^= 1 << rng.random_range(0..8),
            1 => bytes[at] = rng.random(),
            2 => bytes[at] = rng.random_range(0..48),
            3 => bytes[at] = bytes[at].wrapping_add(*pick(rng, &[1, 0xff])),
            kind => {
                let filler = if kind == 4 { 0 } else { 0xff };
                let length: usize = 1 << rng.random_range(0..3);
                let end = (at + length).min(bytes.len());
                bytes[at..end].fill(filler);
            }
        }
    }
}

/// Returns a copy of `sample` in which a part is corrupted, removed, or repeated elsewhere.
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

/// Returns one of the samples, with a few words, numbers or lines changed.
///
/// Most replacements are of the same kind as the original. So most of the text still parses, and
/// the code behind the parser is tested too.
pub fn mutate_text(rng: &mut Rng, samples: &[impl AsRef<str>]) -> Vec<u8> {
    let mut text = pick(rng, samples).as_ref().as_bytes().to_vec();
    for _ in 0..*pick(rng, &[1, 1, 1, 2, 2, 4]) {
        let donor = pick(rng, samples).as_ref().as_bytes();
        let granularity = rng.random_range(0..10);
        if granularity == 0 || text.is_empty() {
            text = mutate_bytes(rng, &text);
            continue;
        }
        let (mut pieces, donor_pieces) = if granularity < 3 {
            (lines(&text), lines(donor))
        } else {
            (words(&text), words(donor))
        };
        let at = rng.random_range(0..pieces.len());
        match rng.random_range(0..8) {
            0 => drop(pieces.remove(at)),
            1 => pieces.insert(at, *pick(rng, &donor_pieces)),
            2 => pieces.insert(rng.random_range(0..pieces.len()), pieces[at]),
            3 | 4 => {
                if let Some(number) = pieces[at..]
                    .iter_mut()
                    .find(|word| word[0].is_ascii_digit())
                {
                    *number = pick(rng, &EDGE_NUMBERS).as_bytes();
                }
            }
            _ => pieces[at] = pick_similar(rng, &donor_pieces, pieces[at]),
        }
        text = pieces.concat();
    }
    text
}

/// Returns a random candidate that starts with the same class of character as `piece`. Returns an
/// empty piece if 20 draws find none.
fn pick_similar<'a>(rng: &mut Rng, candidates: &[&'a [u8]], piece: &[u8]) -> &'a [u8] {
    let class = |piece: &[u8]| {
        (
            piece[0].is_ascii_alphabetic(),
            piece[0].is_ascii_digit(),
            piece[0].is_ascii_whitespace(),
        )
    };
    for _ in 0..20 {
        let candidate = *pick(rng, candidates);
        if class(candidate) == class(piece) {
            return candidate;
        }
    }
    &[]
}

fn lines(text: &[u8]) -> Vec<&[u8]> {
    text.split_inclusive(|byte| *byte == b'\n').collect()
}

/// Splits `text` into names, numbers and runs of spaces. Any other byte is a piece of its own.
fn words(text: &[u8]) -> Vec<&[u8]> {
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    text.chunk_by(|a, b| (is_word(a) && is_word(b)) || (*a == b' ' && *b == b' '))
        .collect()
}
