//! The size of a value is a function of its key, so every host knows it and no message need say.

use serde::{Deserialize, Serialize};

use crate::{Key, hash};

/// The number of low bits of a key that hold its size class, with [`Spread::InKey`].
const CLASS_BITS: u32 = 7;
const LAST_CLASS: u32 = (1 << CLASS_BITS) - 1;
/// A hash function that nothing else uses.
const HASH_FUNCTION: u32 = u32::MAX;

/// The sizes of values, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sizes {
    /// The smallest size.
    pub min: usize,
    /// The largest size.
    pub max: usize,
    #[doc(hidden)]
    pub spread: Spread,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[doc(hidden)]
pub enum Spread {
    Uniform,
    /// Each doubling of the size is as likely as any other.
    LogUniform,
    /// For a trace, whose keys come from [`Sizes::key`].
    InKey,
}

impl Sizes {
    #[doc(hidden)]
    pub const MOST_SIZED_KEYS: u32 = Key::MAX >> CLASS_BITS;

    #[doc(hidden)]
    pub fn fixed(size: usize) -> Self {
        Self {
            min: size,
            max: size,
            spread: Spread::Uniform,
        }
    }

    /// The size of this key's value. Every value that is written to the key has it.
    #[inline]
    pub fn of(&self, key: Key) -> usize {
        let on_log_scale =
            |share: f64| (self.min as f64 * self.ratio().powf(share)).round() as usize;
        match self.spread {
            _ if self.min == self.max => self.min,
            Spread::Uniform => {
                self.min + hash(key, HASH_FUNCTION, (self.max - self.min + 1) as u32) as usize
            }
            Spread::LogUniform => {
                on_log_scale(f64::from(hash(key, HASH_FUNCTION, u32::MAX)) / f64::from(u32::MAX))
            }
            Spread::InKey => on_log_scale(f64::from(key & LAST_CLASS) / f64::from(LAST_CLASS)),
        }
    }

    /// The key numbered `number`, from 1, in the size class that is nearest to `size`.
    #[doc(hidden)]
    pub fn key(&self, number: u32, size: usize) -> Key {
        let share = if self.min == self.max {
            0.0
        } else {
            (size as f64 / self.min as f64).log(self.ratio())
        };
        number << CLASS_BITS | (share * f64::from(LAST_CLASS)).round() as u32
    }

    fn ratio(&self) -> f64 {
        self.max as f64 / self.min as f64
    }
}
