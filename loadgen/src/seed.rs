//! Derives independent streams of random numbers from one seed.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

/// The random number generator. It is a fixed algorithm, so that a seed gives the same numbers in
/// every release and on every machine.
pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Seed(pub u64);

impl Seed {
    /// Returns an independent seed for one `purpose`, such as the arrivals of the client with `index`.
    pub fn derive(self, purpose: &str, index: impl Into<u64>) -> Seed {
        let mut state = self.0;
        for word in purpose.bytes().map(u64::from).chain([index.into()]) {
            state = Rng::seed_from_u64(state).random::<u64>() ^ word;
        }
        Seed(state)
    }

    pub fn shuffle<T>(self, items: &mut [T]) {
        items.shuffle(&mut self.rng());
    }

    pub fn rng(self) -> Rng {
        Rng::seed_from_u64(self.0)
    }
}
