//! Which key an operation is about. No distribution keeps a table of the keys.

use netlr_api::Key;
use netlr_plan::Distribution;
use rand::RngExt;
use rand_distr::Zipf;

use crate::Rng;

const YCSB_EXPONENT: f64 = 0.99;
/// YCSB's `zipfian` draws from this many items, whatever the number of keys. The sum of their
/// weights follows.
const YCSB_ITEMS: f64 = 1e10 + 1.0;
const YCSB_ZETA: f64 = 26.469_028_201_783_02;

pub(crate) enum Keys {
    Uniform(Key),
    /// A key is its rank. Slots are hashed, so hot keys are not neighbours in the switch.
    Zipf(Zipf<f64>, Key),
    YcsbZipfian {
        count: Key,
        eta: f64,
    },
    /// By rank from the newest key.
    Latest(Zipf<f64>, Key),
    Hotspot {
        count: Key,
        hot: Key,
        share: f64,
    },
}

fn zipf(count: Key, exponent: f64) -> Zipf<f64> {
    // The sampler divides by 1 - exponent, which has no precision left this close.
    let exponent = if (exponent - 1.0).abs() < 1e-6 {
        1.0
    } else {
        exponent
    };
    Zipf::new(count.into(), exponent).expect("planning checks both")
}

/// The weight of the two most popular items.
fn first_two() -> f64 {
    1.0 + 0.5f64.powf(YCSB_EXPONENT)
}

/// FNV-1a of the rank's bytes, without its sign.
fn scatter(rank: u64) -> u64 {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    rank.to_le_bytes()
        .into_iter()
        .fold(0xcbf2_9ce4_8422_2325, step)
        .cast_signed()
        .unsigned_abs()
}

impl Keys {
    pub fn new(distribution: Distribution, count: Key) -> Self {
        match distribution {
            Distribution::Uniform => Keys::Uniform(count),
            Distribution::Hot => Keys::Uniform(1),
            Distribution::Zipf(exponent) => Keys::Zipf(zipf(count, exponent), count),
            Distribution::YcsbZipfian => {
                let eta = (1.0 - (2.0 / YCSB_ITEMS).powf(1.0 - YCSB_EXPONENT))
                    / (1.0 - first_two() / YCSB_ZETA);
                Keys::YcsbZipfian { count, eta }
            }
            Distribution::Latest => Keys::Latest(zipf(count, YCSB_EXPONENT), count),
            Distribution::Hotspot { keys, operations } => Keys::Hotspot {
                count,
                hot: ((f64::from(count) * keys) as Key).max(1),
                share: operations,
            },
        }
    }

    /// There are `newest` keys now. Only `latest` draws those that were inserted.
    pub fn grow(&mut self, newest: Key) {
        if let Keys::Latest(..) = self {
            *self = Keys::new(Distribution::Latest, newest);
        }
    }

    #[inline]
    pub fn draw(&self, rng: &mut Rng) -> Key {
        match *self {
            Keys::Uniform(count) => rng.random_range(1..=count),
            Keys::Zipf(zipf, count) => (rng.sample(zipf) as Key).clamp(1, count),
            Keys::Latest(zipf, count) => count - (rng.sample(zipf) as Key).clamp(1, count) + 1,
            // Gray et al.'s approximation (SIGMOD 1994), since that is what YCSB's numbers come from.
            Keys::YcsbZipfian { count, eta } => {
                let rank = match rng.random::<f64>() {
                    chance if chance * YCSB_ZETA < first_two() => {
                        u64::from(chance * YCSB_ZETA >= 1.0)
                    }
                    chance => {
                        (YCSB_ITEMS
                            * (eta * (chance - 1.0) + 1.0).powf(1.0 / (1.0 - YCSB_EXPONENT)))
                            as u64
                    }
                };
                // YCSB hashes onto one record more than there are, and draws again if it meets that.
                match (scatter(rank) % (u64::from(count) + 1)) as Key {
                    record if record == count => self.draw(rng),
                    record => record + 1,
                }
            }
            Keys::Hotspot { count, hot, share } if hot == count || rng.random_bool(share) => {
                rng.random_range(1..=hot)
            }
            Keys::Hotspot { count, hot, .. } => rng.random_range(hot + 1..=count),
        }
    }
}
