//! Cuts a series of values, one for each run, into segments that are level or that drift.

use std::ops::Range;

use statrs::distribution::{ChiSquared, ContinuousCDF, StudentsT};

pub(super) const MIN_RUNS: usize = 4;
/// A level segment has at least this many runs. At either end of the series, one fewer is enough.
const SHORTEST_LEVEL: usize = 3;
const SHORTEST_DRIFT: usize = 6;
/// A value this many standard deviations from its neighbours is an outlier.
const OUTLIER_DEVIATIONS: f64 = 4.0;
/// The noise is assumed to be at least this share of the values.
const MIN_NOISE: f64 = 1e-4;

pub(super) struct Segment {
    pub runs: Range<usize>,
    /// The fitted values at the segment's first and last runs.
    pub ends: [f64; 2],
    pub drifts: bool,
}

/// Estimates the noise's standard deviation from the differences between neighbours. The largest
/// differences are left out, because any steps are among them.
fn noise(values: &[f64]) -> f64 {
    let mut squares: Vec<f64> = values
        .windows(2)
        .map(|pair| (pair[1] - pair[0]).powi(2) / 2.0)
        .collect();
    squares.sort_by(f64::total_cmp);
    let kept = &squares[..squares.len() - squares.len().div_ceil(8)];
    let share = kept.len() as f64 / squares.len() as f64;
    // This is the share of a normal distribution's variance that the same trimming would leave.
    let kept_variance = ChiSquared::new(1.0).and_then(|chi_squared| {
        Ok(ChiSquared::new(3.0)?.cdf(chi_squared.inverse_cdf(share)) / share)
    });
    (kept.iter().sum::<f64>() / kept.len() as f64 / kept_variance.unwrap_or(1.0)).sqrt()
}

/// Replaces outliers by a running median, which keeps steps but ignores up to two odd runs in a
/// row.
fn without_outliers(values: &[f64], noise: f64) -> Vec<f64> {
    let cleaned = |(index, value): (usize, &f64)| {
        let radius = index.min(values.len() - 1 - index).clamp(1, 2);
        let middle = index.clamp(radius, values.len() - 1 - radius);
        let mut window = values[middle - radius..=middle + radius].to_vec();
        window.sort_by(f64::total_cmp);
        if (value - window[radius]).abs() > OUTLIER_DEVIATIONS * noise {
            window[radius]
        } else {
            *value
        }
    };
    values.iter().enumerate().map(cleaned).collect()
}

/// The least-squares fit of a range of values.
struct Fit {
    mean: f64,
    slope: f64,
    /// The sum of the squared errors that a level line leaves.
    squares: f64,
    /// The part of `squares` that the slope explains.
    explained: f64,
}

/// The best segmentation of the values up to some run, and its last segment.
#[derive(Clone, Copy)]
struct Best {
    cost: f64,
    start: usize,
    drifts: bool,
}

/// Running sums of y, of y², and of y times its index.
struct Sums(Vec<[f64; 3]>);

impl Sums {
    fn new(values: &[f64]) -> Self {
        let mut sums = vec![[0.0; 3]];
        for (index, value) in values.iter().enumerate() {
            let [y, yy, xy] = sums[index];
            sums.push([y + value, yy + value * value, xy + index as f64 * value]);
        }
        Self(sums)
    }

    /// Fits the values from `start` up to, but not including, `end`.
    fn fit(&self, start: usize, end: usize) -> Fit {
        let before = &self.0[start];
        let after = &self.0[end];
        let count = (end - start) as f64;
        let y = after[0] - before[0];
        let yy = after[1] - before[1];
        let xy = after[2] - before[2];
        let covariance = xy - y * (start + end - 1) as f64 / 2.0;
        let slope = covariance * 12.0 / (count * (count * count - 1.0));
        Fit {
            mean: y / count,
            slope,
            squares: yy - y * y / count,
            explained: slope * covariance,
        }
    }

    /// Finds the segmentation with the least squared error, by dynamic programming. Each cut and
    /// each slope adds `penalty` to the error.
    fn partition(&self, penalty: f64) -> Vec<Segment> {
        let count = self.0.len() - 1;
        let unreached = Best {
            cost: f64::INFINITY,
            start: 0,
            drifts: false,
        };
        let mut best = vec![unreached; count + 1];
        best[0].cost = 0.0;
        for end in SHORTEST_LEVEL - 1..=count {
            let is_at_edge = end == count || end == SHORTEST_LEVEL - 1;
            let shortest = if is_at_edge {
                SHORTEST_LEVEL - 1
            } else {
                SHORTEST_LEVEL
            };
            for start in 0..=end - shortest {
                let fit = self.fit(start, end);
                let drifts = end - start >= SHORTEST_DRIFT && fit.explained > penalty;
                let error = if drifts {
                    fit.squares - fit.explained + penalty
                } else {
                    fit.squares
                };
                let cost = best[start].cost + penalty + error;
                if cost < best[end].cost {
                    best[end] = Best {
                        cost,
                        start,
                        drifts,
                    };
                }
            }
        }
        let mut segments = Vec::new();
        let mut end = count;
        while end > 0 {
            let Best { start, drifts, .. } = best[end];
            let Fit { mean, slope, .. } = self.fit(start, end);
            let half = if drifts {
                slope * (end - start - 1) as f64 / 2.0
            } else {
                0.0
            };
            segments.push(Segment {
                runs: start..end,
                ends: [mean - half, mean + half],
                drifts,
            });
            end = start;
        }
        segments.reverse();
        segments
    }
}

impl Segment {
    pub fn at(&self, run: usize) -> f64 {
        let share = (run - self.runs.start) as f64 / (self.runs.len() - 1).max(1) as f64;
        self.ends[0] + share * (self.ends[1] - self.ends[0])
    }
}

/// Returns the segments, and the standard deviation of the noise around them. `risk` is the
/// probability of finding a cut or a slope where there is none, and `scale` is the size of the
/// values.
pub(super) fn split(values: &[f64], scale: f64, risk: f64) -> (Vec<Segment>, f64) {
    let count = values.len();
    let mut deviation = noise(values).max(MIN_NOISE * scale);
    let cleaned = without_outliers(values, deviation);
    let sums = Sums::new(&cleaned);
    let penalty = |deviation: f64, freedom: usize| {
        let t = StudentsT::new(0.0, 1.0, freedom.max(1) as f64);
        (t.map_or(f64::INFINITY, |t| -t.inverse_cdf(risk / 2.0 / count as f64)) * deviation).powi(2)
    };
    // A first guess that is too low does no harm, since the fit's own scatter then raises it.
    let mut cost = penalty(deviation, 1000);
    loop {
        let segments = sums.partition(cost);
        let fitted = segments
            .iter()
            .flat_map(|segment| segment.runs.clone().map(|run| segment.at(run)));
        // A few outliers are left out. If there are more, they count as this series' noise.
        let outliers = cleaned
            .iter()
            .zip(values)
            .filter(|(cleaned, value)| cleaned != value)
            .count()
            .min(1 + count / 50);
        let mut squares: Vec<f64> = fitted
            .zip(values)
            .map(|(fit, value)| (fit - value).powi(2))
            .collect();
        squares.sort_by(f64::total_cmp);
        let parameters: usize = segments
            .iter()
            .map(|segment| if segment.drifts { 2 } else { 1 })
            .sum();
        let freedom = (count - outliers).saturating_sub(parameters).max(1);
        deviation = (squares[..count - outliers].iter().sum::<f64>() / freedom as f64)
            .sqrt()
            .max(MIN_NOISE * scale);
        if parameters == 1 || penalty(deviation, freedom) <= cost {
            return (segments, deviation);
        }
        cost = penalty(deviation, freedom);
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, Normal, StudentT};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// Adds 1% of noise to `truth`, and returns where each segment starts and whether it drifts.
    fn found(seed: u64, count: usize, truth: impl Fn(usize) -> f64) -> Vec<(usize, bool)> {
        let noise = Normal::new(0.0, 0.01)
            .unwrap()
            .sample_iter(Xoshiro256PlusPlus::seed_from_u64(seed));
        let values: Vec<f64> = (0..count)
            .zip(noise)
            .map(|(run, noise)| truth(run) + noise)
            .collect();
        split(&values, 1.0, 1e-3)
            .0
            .iter()
            .map(|segment| (segment.runs.start, segment.drifts))
            .collect()
    }

    #[test]
    fn noise_and_bad_nights_are_no_change() {
        for (seed, count) in (0..200).zip([4, 7, 30, 365].into_iter().cycle()) {
            assert_eq!(found(seed, count, |_| 0.0), [(0, false)]);
            assert_eq!(
                found(seed, count, |run| f64::from(run == seed as usize % count)),
                [(0, false)]
            );
        }
        assert_eq!(found(1, 30, |run| f64::from(run / 2 == 7)), [(0, false)]);
    }

    #[test]
    fn heavy_tails_are_no_change() {
        for seed in 0..50 {
            let tails = StudentT::new(3.0)
                .unwrap()
                .sample_iter(Xoshiro256PlusPlus::seed_from_u64(seed));
            assert_eq!(
                split(&Vec::from_iter(tails.take(200)), 1.0, 1e-4).0.len(),
                1,
                "{seed}"
            );
        }
    }

    #[test]
    fn steps_are_found_at_their_runs() {
        for seed in 0..20 {
            let dip = |run| {
                if (100..250).contains(&run) {
                    -0.07
                } else {
                    0.0
                }
            };
            assert_eq!(
                found(seed, 365, dip),
                [(0, false), (100, false), (250, false)]
            );
            assert_eq!(
                found(seed, 8, |run| if run < 5 { 0.0 } else { -0.2 }),
                [(0, false), (5, false)]
            );
            assert_eq!(
                found(seed, 30, |run| if run < 28 { 0.0 } else { -0.2 }),
                [(0, false), (28, false)]
            );
        }
    }

    #[test]
    fn a_drift_far_slower_than_the_noise_is_a_drift() {
        for seed in 0..20 {
            assert_eq!(
                found(seed, 365, |run| run as f64 * -0.05 / 365.0),
                [(0, true)]
            );
            let both = |run| run as f64 * 0.001 + if run < 100 { 0.0 } else { -0.1 };
            assert_eq!(found(seed, 200, both), [(0, true), (100, true)]);
        }
    }
}
