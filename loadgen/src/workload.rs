//! Which operation comes next, and what it writes.

use netlr_plan::{Distribution, Settings};
use netlr_protocols::{Access, Key};
use rand::RngExt;
use rand_distr::Zipf;

use crate::Rng;

pub(crate) struct Workload {
    keys: Keys,
    write_ratio: f64,
    rng: Rng,
}

enum Keys {
    Uniform(Key),
    /// A key is its rank. Slots are hashed, so hot keys are not neighbours in the switch.
    Zipf(Zipf<f64>, Key),
}

impl Workload {
    pub fn new(settings: &Settings, rng: Rng) -> Self {
        let count = settings.workload.keys;
        let keys = match settings.workload.distribution {
            Distribution::Uniform => Keys::Uniform(count),
            Distribution::Hot => Keys::Uniform(1),
            Distribution::Zipf(exponent) => {
                // The sampler divides by 1 - exponent, which has no precision left this close.
                let exponent = if (exponent - 1.0).abs() < 1e-6 { 1.0 } else { exponent };
                Keys::Zipf(Zipf::new(count.into(), exponent).expect("planning checks both"), count)
            }
        };
        Self { keys, write_ratio: settings.write_ratio(), rng }
    }

    pub fn next(&mut self) -> (Access, Key) {
        let access = if self.rng.random::<f64>() < self.write_ratio { Access::Write } else { Access::Read };
        let key = match self.keys {
            Keys::Uniform(count) => self.rng.random_range(1..=count),
            Keys::Zipf(zipf, count) => (self.rng.sample(zipf) as Key).clamp(1, count),
        };
        (access, key)
    }
}

/// A value is the number of the write that made it, then its key over and over. Keys start with
/// the number 0.
pub fn fill_value(value: &mut [u8], key: Key, write: u32) {
    let (words, rest) = value.as_chunks_mut();
    words.fill(key.to_le_bytes());
    rest.iter_mut().zip(key.to_le_bytes()).for_each(|(byte, own)| *byte = own);
    value.iter_mut().zip(write.to_le_bytes()).for_each(|(byte, own)| *byte = own);
}

/// The write that made `value`, unless it is damaged or is another key's.
pub(crate) fn write_of(value: &[u8], key: Key, size: usize) -> Option<u32> {
    let (number, rest) = value.split_at(value.len().min(4));
    let ((words, rest), key) = (rest.as_chunks(), key.to_le_bytes());
    let sound =
        value.len() == size && words.iter().all(|word| *word == key) && rest.iter().eq(&key[..rest.len()]);
    sound.then(|| number.iter().rev().fold(0, |write, byte| write << 8 | u32::from(*byte)))
}
