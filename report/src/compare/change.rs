//! Estimates how much one metric changed between two runs, with a confidence interval.

use netlr_loadgen::Bounds;
use statrs::distribution::{ContinuousCDF, StudentsT};

/// The degrees of freedom of a trial's own interval, which comes from ten batches.
const BATCH_FREEDOM: f64 = 9.0;
/// The half width of a trial's own interval, in standard errors.
const BATCH_QUANTILE: f64 = 2.262;

/// One run's measurements of one metric at one point.
pub(super) struct Sample {
    /// The value over the merged repeats.
    pub merged: f64,
    /// The value's 95% interval, from the variation within the trials alone. Both ends are finite.
    pub within: Bounds,
    /// The value of each repeat, of which there is at least one.
    pub repeats: Vec<f64>,
}

#[derive(Clone, Copy)]
pub(super) struct Method {
    /// The allowed probability that the interval misses the true change.
    pub risk: f64,
    /// Whether to compare logarithms, which suits latencies because they vary by factors.
    pub is_logarithmic: bool,
    /// Whether both runs are simulated. Simulated repeats differ from each other only as the parts
    /// of one trial do. Real repeats also differ from start to start, which the variation within a
    /// trial does not show.
    pub is_simulated: bool,
}

/// A change and its interval, as shares of the base's value. From a base of 0, any change is
/// infinite.
#[derive(Clone, Copy, Debug)]
pub(super) struct Change {
    pub share: f64,
    pub low: f64,
    pub high: f64,
}

/// A sample's statistics, on the linear or logarithmic scale on which it is tested.
struct Moments {
    count: f64,
    mean: f64,
    /// The variance between the repeats. `None` if there is only one.
    variance: Option<f64>,
    /// The variance of the merged value from within the trials, downwards and upwards.
    within_below: f64,
    within_above: f64,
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
        let within = |end: f64| ((scale(end) - scale(sample.merged)) / BATCH_QUANTILE).powi(2);
        Self {
            count,
            mean,
            variance: (count > 1.0).then(|| squares / (count - 1.0)),
            within_below: within(sample.within.low),
            within_above: within(sample.within.high),
        }
    }
}

/// Returns the change with a Student's t interval. The variance is that between the repeats plus
/// that within them, because a few repeats can agree by chance, or because searches and histograms
/// have discrete steps.
pub(super) fn estimate(base: &Sample, new: &Sample, method: Method) -> Change {
    let scale = |value: f64| {
        if method.is_logarithmic {
            value.max(1e-9).ln()
        } else {
            value
        }
    };
    let before = Moments::new(base, scale);
    let after = Moments::new(new, scale);
    // A side with one repeat borrows the variance of the other side.
    let between = before.variance.or(after.variance).unwrap_or(0.0) / before.count
        + after.variance.or(before.variance).unwrap_or(0.0) / after.count;
    let fewer = before.count.min(after.count);
    let freedom = if fewer > 1.0 {
        2.0 * (fewer - 1.0)
    } else {
        before.count.max(after.count) - 1.0
    };
    let margin = |within: f64| {
        let batches = 2.0 * fewer * BATCH_FREEDOM;
        let freedom = match freedom {
            0.0 => batches,
            // This is Satterthwaite's approximation of the degrees of freedom.
            _ if method.is_simulated && within > 0.0 => {
                (between + within).powi(2) / (between.powi(2) / freedom + within.powi(2) / batches)
            }
            _ => freedom,
        };
        let quantile =
            StudentsT::new(0.0, 1.0, freedom).map(|t| t.inverse_cdf(1.0 - method.risk / 2.0));
        quantile.unwrap_or(f64::INFINITY) * (between + within).sqrt()
    };
    // One bad repeat can move a merged percentile far more than it moves the repeats' mean, so the
    // interval covers both differences.
    let merged = scale(new.merged) - scale(base.merged);
    let typical = after.mean - before.mean;
    let low = merged.min(typical) - margin(before.within_above + after.within_below);
    let high = merged.max(typical) + margin(before.within_below + after.within_above);
    let [share, low, high] = [merged, low, high].map(|difference| match difference {
        0.0 => 0.0,
        _ if method.is_logarithmic => difference.exp_m1(),
        _ => (difference / base.merged).max(-1.0),
    });
    Change { share, low, high }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, Normal};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    fn sample(values: &[f64], half_width: f64) -> Sample {
        let count = values.len() as f64;
        let merged = values.iter().sum::<f64>() / count;
        let half_width = half_width / count.sqrt();
        Sample {
            merged,
            within: Bounds {
                low: merged - half_width,
                high: merged + half_width,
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
        // With a half width of 2.262 the trials' own intervals are correct, and with 0.2 they are
        // far too narrow.
        for (counts, is_simulated, half_width) in [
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
                    half_width,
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
        new.merged = 9e4;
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
