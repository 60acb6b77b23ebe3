//! Draws the key of each operation. No distribution needs a table of the keys.

use netlr_api::Key;
use netlr_plan::Distribution;
use rand::RngExt;
use rand_distr::Zipf;

use crate::Rng;

const YCSB_EXPONENT: f64 = 0.99;
/// YCSB's `zipfian` draws from this many items, whatever the number of keys is.
const YCSB_ITEMS: f64 = 1e10 + 1.0;
/// The sum of the weights of those items.
const YCSB_ZETA: f64 = 26.469_028_201_783_02;

/// A distribution over the keys from 1 to a count.
pub(crate) enum KeySampler {
    Uniform(Key),
    /// Each key is its own rank. The switch hashes keys to slots, so hot keys are not neighbours
    /// there.
    Zipf(Zipf<f64>, Key),
    /// YCSB's scrambled Zipfian distribution. `eta` is a constant of Gray et al.'s approximation.
    YcsbZipfian {
        count: Key,
        eta: f64,
    },
    /// A Zipf distribution in which the newest key has the first rank.
    Latest(Zipf<f64>, Key),
    /// The first `hot` keys get `share` of the operations.
    Hotspot {
        count: Key,
        hot: Key,
        share: f64,
    },
}

fn zipf(count: Key, exponent: f64) -> Zipf<f64> {
    // The sampler divides by `1 - exponent`, which has no precision left when the exponent is this
    // close to 1.
    let exponent = if (exponent - 1.0).abs() < 1e-6 {
        1.0
    } else {
        exponent
    };
    Zipf::new(count.into(), exponent).expect("planning has checked the key count and the exponent")
}

/// Returns the sum of the weights of YCSB's two most popular items.
fn weight_of_top_two() -> f64 {
    1.0 + 0.5f64.powf(YCSB_EXPONENT)
}

/// Returns the absolute value of the FNV-1a hash of the rank's bytes, as YCSB computes it.
fn hash_rank(rank: u64) -> u64 {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    rank.to_le_bytes()
        .into_iter()
        .fold(0xcbf2_9ce4_8422_2325, step)
        .cast_signed()
        .unsigned_abs()
}

/// Turns a `uniform` number from 0 to 1 into a Zipfian rank, counted from 0.
///
/// This is Gray et al.'s approximation (SIGMOD 1994), because YCSB's own keys come from it.
#[inline]
fn ycsb_rank(uniform: f64, eta: f64) -> u64 {
    let weight = uniform * YCSB_ZETA;
    if weight < 1.0 {
        0
    } else if weight < weight_of_top_two() {
        1
    } else {
        let base = eta * (uniform - 1.0) + 1.0;
        (YCSB_ITEMS * base.powf(1.0 / (1.0 - YCSB_EXPONENT))) as u64
    }
}

impl KeySampler {
    pub fn new(distribution: Distribution, count: Key) -> Self {
        match distribution {
            Distribution::Uniform => KeySampler::Uniform(count),
            Distribution::Hot => KeySampler::Uniform(1),
            Distribution::Zipf(exponent) => KeySampler::Zipf(zipf(count, exponent), count),
            Distribution::YcsbZipfian => {
                let eta = (1.0 - (2.0 / YCSB_ITEMS).powf(1.0 - YCSB_EXPONENT))
                    / (1.0 - weight_of_top_two() / YCSB_ZETA);
                KeySampler::YcsbZipfian { count, eta }
            }
            Distribution::Latest => KeySampler::Latest(zipf(count, YCSB_EXPONENT), count),
            Distribution::Hotspot { keys, operations } => KeySampler::Hotspot {
                count,
                hot: ((f64::from(count) * keys) as Key).max(1),
                share: operations,
            },
        }
    }

    /// Notes that inserts have raised the number of keys to `count`. Only the `latest` distribution
    /// draws inserted keys.
    pub fn grow(&mut self, count: Key) {
        if let KeySampler::Latest(..) = self {
            *self = KeySampler::new(Distribution::Latest, count);
        }
    }

    #[inline]
    pub fn draw(&self, rng: &mut Rng) -> Key {
        match *self {
            KeySampler::Uniform(count) => rng.random_range(1..=count),
            KeySampler::Zipf(zipf, count) => (rng.sample(zipf) as Key).clamp(1, count),
            KeySampler::Latest(zipf, count) => {
                count - (rng.sample(zipf) as Key).clamp(1, count) + 1
            }
            KeySampler::YcsbZipfian { count, eta } => {
                let rank = ycsb_rank(rng.random::<f64>(), eta);
                // YCSB hashes onto one record more than there are, and draws again if it gets that
                // record.
                match (hash_rank(rank) % (u64::from(count) + 1)) as Key {
                    record if record == count => self.draw(rng),
                    record => record + 1,
                }
            }
            KeySampler::Hotspot { count, hot, share } => {
                if hot == count || rng.random_bool(share) {
                    rng.random_range(1..=hot)
                } else {
                    rng.random_range(hot + 1..=count)
                }
            }
        }
    }
}
