//! Expresses every test as a list of linear conditions on its quantities. One rule can then judge
//! all tests, taking account of lower bounds and confidence intervals.

use netlr_plan::Shape;

use super::quantity::Quantity;

/// Whether a test holds, and how clearly.
#[derive(Clone, Copy, Debug)]
pub(super) struct Decision {
    /// Whether the test holds, ignoring chance. `None` if the quantities cannot decide it, as when
    /// two lower bounds are compared.
    pub holds: Option<bool>,
    /// Whether the confidence intervals allow the opposite answer.
    pub is_close: bool,
    /// How far the test is from failing, as a share of the quantities. This ranks the cases of one
    /// claim.
    pub slack: f64,
}

impl Decision {
    pub const UNKNOWN: Decision = Decision {
        holds: None,
        is_close: false,
        slack: 0.0,
    };

    /// Ranks the decision, from 0 for a clear failure to 4 for a clear success.
    fn rank(self) -> u8 {
        match (self.holds, self.is_close) {
            (Some(false), false) => 0,
            (Some(false), true) => 1,
            (None, _) => 2,
            (Some(true), true) => 3,
            (Some(true), false) => 4,
        }
    }

    /// Orders decisions from the worst to the best.
    pub fn compare(self, other: Decision) -> std::cmp::Ordering {
        self.rank()
            .cmp(&other.rank())
            .then(self.slack.total_cmp(&other.slack))
    }

    /// Combines conditions that must all hold, by taking the worst decision.
    fn all(decisions: impl IntoIterator<Item = Decision>) -> Decision {
        decisions
            .into_iter()
            .min_by(|a, b| a.compare(*b))
            .unwrap_or(Decision::UNKNOWN)
    }
}

/// Decides whether `constant` plus the weighted sum of the quantities is above 0. With
/// `allows_zero`, a sum of exactly 0 passes too.
fn decide(terms: &[(f64, Quantity)], constant: f64, allows_zero: bool) -> Decision {
    let mut least = constant;
    let mut most = constant;
    let mut below: f64 = 0.0;
    let mut above: f64 = 0.0;
    let mut size = 0.0;
    for (weight, quantity) in terms.iter().filter(|(weight, _)| *weight != 0.0) {
        let ends = [weight * quantity.span.low, weight * quantity.span.high];
        least += ends[0].min(ends[1]);
        most += ends[0].max(ends[1]);
        let errors = if *weight > 0.0 {
            [quantity.below, quantity.above]
        } else {
            [quantity.above, quantity.below]
        };
        below = below.hypot(weight * errors[0]);
        above = above.hypot(weight * errors[1]);
        size += (weight * quantity.measured.low).abs();
    }
    let passes = |sum: f64| sum > 0.0 || allows_zero && sum == 0.0;
    let slack = if size > 0.0 && size.is_finite() {
        least / size
    } else {
        least
    };
    if passes(least) {
        Decision {
            holds: Some(true),
            is_close: !passes(least - below),
            slack,
        }
    } else if passes(most) || least.is_nan() || most.is_nan() {
        Decision::UNKNOWN
    } else {
        Decision {
            holds: Some(false),
            is_close: passes(most + above),
            slack,
        }
    }
}

/// Decides whether `quantity` is higher than `other` by more than the share `within`.
fn exceeds(quantity: Quantity, other: Quantity, within: f64) -> Decision {
    decide(&[(1.0, quantity), (-1.0 - within, other)], 0.0, false)
}

/// Decides whether `other` is higher than `quantity` by no more than the share `within`.
fn is_not_below(quantity: Quantity, other: Quantity, within: f64) -> Decision {
    decide(&[(1.0 + within, quantity), (-1.0, other)], 0.0, true)
}

pub(super) fn bounds(quantity: Quantity, at_least: Option<f64>, at_most: Option<f64>) -> Decision {
    let lower = at_least.map(|least| decide(&[(1.0, quantity)], -least, true));
    let upper = at_most.map(|most| decide(&[(-1.0, quantity)], most, true));
    Decision::all(lower.into_iter().chain(upper))
}

/// Decides whether the first of each pair is higher than the second. Two zeros leave it undecided.
pub(super) fn ordering(pairs: impl Iterator<Item = (Quantity, Quantity)>, within: f64) -> Decision {
    Decision::all(pairs.map(|(higher, lower)| {
        let are_zero = higher.span.high == 0.0 && lower.span.high == 0.0;
        if are_zero {
            Decision::UNKNOWN
        } else {
            exceeds(higher, lower, within)
        }
    }))
}

/// Decides whether every later quantity is at most the share `within` below the first.
pub(super) fn recovers(quantities: &[Quantity], within: f64) -> Decision {
    match quantities {
        [first, later @ ..] if first.span.high > 0.0 => Decision::all(
            later
                .iter()
                .map(|quantity| decide(&[(1.0, *quantity), (within - 1.0, *first)], 0.0, true)),
        ),
        _ => Decision::UNKNOWN,
    }
}

/// Decides whether the quantities, plotted at the positions `xs`, have the shape.
pub(super) fn shape(shape: Shape, xs: &[f64], quantities: &[Quantity], within: f64) -> Decision {
    let reversed: Vec<Quantity> = quantities.iter().rev().copied().collect();
    match shape {
        Shape::Flat => Decision::all([
            never_dips(quantities, within),
            never_dips(&reversed, within),
        ]),
        Shape::Rises => rises(quantities, within),
        Shape::Falls => rises(&reversed, within),
        Shape::Linear => Decision::all([
            rises(quantities, within),
            is_straight(xs, quantities, within),
        ]),
    }
}

fn never_dips(quantities: &[Quantity], within: f64) -> Decision {
    let against_earlier = |index: usize| {
        quantities[..index]
            .iter()
            .map(move |earlier| is_not_below(quantities[index], *earlier, within))
    };
    Decision::all((1..quantities.len()).flat_map(against_earlier))
}

fn rises(quantities: &[Quantity], within: f64) -> Decision {
    let [first, .., last] = quantities else {
        return Decision::UNKNOWN;
    };
    Decision::all([
        exceeds(*last, *first, within),
        never_dips(quantities, within),
    ])
}

/// Decides whether the least-squares line passes within the share `within` of each quantity.
fn is_straight(xs: &[f64], quantities: &[Quantity], within: f64) -> Decision {
    let count = xs.len() as f64;
    let middle = xs.iter().sum::<f64>() / count;
    let spread: f64 = xs.iter().map(|x| (x - middle).powi(2)).sum();
    // The line's height at `index` is a weighted sum of the quantities. A `side` of 1 checks that
    // the line is not too high there, and -1 that it is not too low.
    let is_near = |index: usize, side: f64| {
        let term = |(other, quantity): (usize, &Quantity)| {
            let line_weight = 1.0 / count + (xs[index] - middle) * (xs[other] - middle) / spread;
            let own_weight = if other == index { within + side } else { 0.0 };
            (own_weight - side * line_weight, *quantity)
        };
        decide(
            &quantities.iter().enumerate().map(term).collect::<Vec<_>>(),
            0.0,
            true,
        )
    };
    Decision::all(
        (0..quantities.len()).flat_map(|index| [is_near(index, 1.0), is_near(index, -1.0)]),
    )
}
