//! How much one figure has changed between two runs, and how surely.

use netlr_loadgen::Bounds;
use statrs::distribution::{ContinuousCDF, StudentsT};

/// A trial's own interval comes from ten batches.
const BATCH_FREEDOM: f64 = 9.0;
/// That interval's half width, in standard errors.
const BATCH_QUANTILE: f64 = 2.262;

/// One run's figure of one point.
pub(super) struct Sample {
    /// Over the merged repeats.
    pub figure: f64,
    /// Its 95% interval, from the variation within the trials alone. The ends are finite.
    pub within: Bounds,
    /// Each repeat's. Never empty.
    pub repeats: Vec<f64>,
}

#[derive(Clone, Copy)]
pub(super) struct Method {
    /// The chance that the interval may have of missing the truth.
    pub risk: f64,
    /// Latencies vary by factors.
    pub is_logarithmic: bool,
    /// A simulated repeat differs from the next only as one stretch of it does from another. A real
    /// one also has its own start, of which the variation within a trial says nothing.
    pub is_simulated: bool,
}

/// As shares of the base's figure. From a base of 0, any change is infinite.
#[derive(Clone, Copy, Debug)]
pub(super) struct Change {
    pub share: f64,
    pub low: f64,
    pub high: f64,
}

/// A sample, on the scale on which it is tested.
struct Moments {
    count: f64,
    mean: f64,
    /// Between the repeats. None with one.
    variance: Option<f64>,
    /// Of the figure, from within the trials: downwards, and upwards.
    within: [f64; 2],
}

impl Moments {
    fn new(sample: &Sample, scale: impl Fn(f64) -> f64) -> Self {
        let count = sample.repeats.len() as f64;
        let mean = sample
            .repeats
            .iter()
            .map(|value| scale(*value))
            .sum::<f64>()
            / count;
        let squares: f64 = sample
            .repeats
            .iter()
            .map(|value| (scale(*value) - mean).powi(2))
            .sum();
        let within = |end: f64| ((scale(end) - scale(sample.figure)) / BATCH_QUANTILE).powi(2);
        Self {
            count,
            mean,
            variance: (count > 1.0).then(|| squares / (count - 1.0)),
            within: [sample.within.low, sample.within.high].map(within),
        }
    }
}

/// Student's interval. Its variance is that between the repeats plus that within them: a few repeats
/// can agree by chance, or because a search and a histogram have steps.
pub(super) fn estimate(base: &Sample, new: &Sample, method: Method) -> Change {
    let scale = |value: f64| {
        if method.is_logarithmic {
            value.max(1e-9).ln()
        } else {
            value
        }
    };
    let old = Moments::new(base, scale);
    let now = Moments::new(new, scale);
    let between = old.variance.or(now.variance).unwrap_or(0.0) / old.count
        + now.variance.or(old.variance).unwrap_or(0.0) / now.count;
    let fewer = old.count.min(now.count);
    let freedom = if fewer > 1.0 {
        2.0 * (fewer - 1.0)
    } else {
        old.count.max(now.count) - 1.0
    };
    let margin = |within: f64| {
        let batches = 2.0 * fewer * BATCH_FREEDOM;
        let freedom = match freedom {
            0.0 => batches,
            // Satterthwaite's.
            _ if method.is_simulated && within > 0.0 => {
                (between + within).powi(2) / (between.powi(2) / freedom + within.powi(2) / batches)
            }
            _ => freedom,
        };
        let quantile =
            StudentsT::new(0.0, 1.0, freedom).map(|t| t.inverse_cdf(1.0 - method.risk / 2.0));
        quantile.unwrap_or(f64::INFINITY) * (between + within).sqrt()
    };
    // One bad repeat can move a merged percentile far more than the repeats' mean, so it spans both.
    let merged = scale(new.figure) - scale(base.figure);
    let typical = now.mean - old.mean;
    let low = merged.min(typical) - margin(old.within[1] + now.within[0]);
    let high = merged.max(typical) + margin(old.within[0] + now.within[1]);
    let [share, low, high] = [merged, low, high].map(|difference| match difference {
        0.0 => 0.0,
        _ if method.is_logarithmic => difference.exp_m1(),
        _ => (difference / base.figure).max(-1.0),
    });
    Change { share, low, high }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, Normal};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    fn sample(values: &[f64], reach: f64) -> Sample {
        let count = values.len() as f64;
        let figure = values.iter().sum::<f64>() / count;
        let reach = reach / count.sqrt();
        Sample {
            figure,
            within: Bounds {
                low: figure - reach,
                high: figure + reach,
            },
            repeats: values.into(),
        }
    }

    const PLAIN: Method = Method {
        risk: 0.05,
        is_logarithmic: false,
        is_simulated: false,
    };

    #[test]
    fn with_exact_trials_it_is_the_textbook_interval() {
        // The difference is 10, its standard error 8.165, and Student's quantile for 4 degrees 2.776.
        let change = estimate(
            &sample(&[90.0, 100.0, 110.0], 0.0),
            &sample(&[100.0, 110.0, 120.0], 0.0),
            PLAIN,
        );
        assert_eq!(
            [change.low, change.share, change.high].map(|share| (share * 1e3).round()),
            [-127.0, 100.0, 327.0]
        );
    }

    #[test]
    fn it_misses_the_truth_no_more_often_than_its_risk() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        // With a reach of 2.262 the trials' own intervals are honest, and with 0.2 far too narrow.
        for (counts, is_simulated, reach) in [
            ([1, 1], true, 2.262),
            ([2, 2], true, 2.262),
            ([5, 5], true, 2.262),
            ([2, 2], false, 0.2),
            ([1, 4], false, 0.2),
            ([3, 7], false, 0.2),
        ] {
            let mut draw = |count| {
                sample(
                    &Vec::from_iter(
                        Normal::new(100.0, 1.0)
                            .unwrap()
                            .sample_iter(&mut rng)
                            .take(count),
                    ),
                    reach,
                )
            };
            let changes = (0..2000).map(|_| {
                estimate(
                    &draw(counts[0]),
                    &draw(counts[1]),
                    Method {
                        is_simulated,
                        ..PLAIN
                    },
                )
            });
            let misses = changes
                .filter(|change| change.low > 0.0 || change.high < 0.0)
                .count();
            assert!((5..120).contains(&misses), "{counts:?}: {misses}");
        }
    }

    #[test]
    fn one_wild_repeat_is_no_sure_change() {
        let base = sample(&[100.0; 10], 1.0);
        let mut new = sample(&[100.0; 10], 1.0);
        new.figure = 9e4;
        new.repeats[0] = 1e5;
        new.within = Bounds {
            low: 9e4,
            high: 9e4,
        };
        let change = estimate(
            &base,
            &new,
            Method {
                is_logarithmic: true,
                ..PLAIN
            },
        );
        assert!(change.low < 0.0 && change.share > 800.0, "{change:?}");
    }
}
