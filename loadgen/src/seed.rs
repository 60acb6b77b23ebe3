//! One seed, and an independent stream for each use of it.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

/// A named generator, so that a seed means the same in every release and on every machine.
pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Seed(pub u64);

impl Seed {
    pub fn derive(self, purpose: &str, index: impl Into<u64>) -> Seed {
        let mix = |state: u64, word: u64| Rng::seed_from_u64(state).random::<u64>() ^ word;
        Seed(
            purpose
                .bytes()
                .map(u64::from)
                .chain([index.into()])
                .fold(self.0, mix),
        )
    }

    pub fn shuffle<T>(self, items: &mut [T]) {
        items.shuffle(&mut self.rng());
    }

    pub fn rng(self) -> Rng {
        Rng::seed_from_u64(self.0)
    }
}
