//! A measured quantity as a test sees it: its possible values, and how far chance may have moved
//! it.

use crate::estimate::Estimate;

/// The values that a quantity can have, ignoring chance. A lower bound's span has no upper end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Span {
    pub low: f64,
    pub high: f64,
}

impl Span {
    pub const ANY: Span = Span {
        low: 0.0,
        high: f64::INFINITY,
    };

    pub fn at(value: f64) -> Self {
        Span {
            low: value,
            high: value,
        }
    }

    pub fn exact(self) -> Option<f64> {
        (self.low == self.high).then_some(self.low)
    }

    fn divided_by(self, other: Span) -> Span {
        let low = self.low / other.high;
        let high = self.high / other.low;
        if low.is_nan() || high.is_nan() {
            Span::ANY
        } else {
            Span { low, high }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Quantity {
    /// The values that this run measured.
    pub measured: Span,
    /// The values that an unscaled run could have measured, in this run's units. Verdicts use this
    /// span.
    pub span: Span,
    /// How far the 95% interval extends below the value, times `widening`.
    pub below: f64,
    /// How far the 95% interval extends above the value, times `widening`.
    pub above: f64,
    /// The factor by which the interval was widened. A scaled run's verdict needs a wider margin.
    pub widening: f64,
}

impl Quantity {
    pub const UNKNOWN: Quantity = Quantity {
        measured: Span::ANY,
        span: Span::ANY,
        below: 0.0,
        above: 0.0,
        widening: 1.0,
    };

    pub fn new(estimate: Estimate) -> Self {
        let Some(value) = estimate.value() else {
            return Self::UNKNOWN;
        };
        let span = if estimate.is_lower_bound() {
            Span {
                low: value,
                ..Span::ANY
            }
        } else {
            Span::at(value)
        };
        let interval = estimate.interval();
        Self {
            measured: span,
            widening: 1.0,
            span,
            below: interval.map_or(0.0, |interval| (value - interval.low).max(0.0)),
            above: interval.map_or(0.0, |interval| (interval.high - value).max(0.0)),
        }
    }

    /// Returns the ratio of two quantities. Their errors are independent, so they add in
    /// quadrature.
    pub fn divided_by(self, other: Quantity) -> Quantity {
        let numerator = self.measured.low;
        let denominator = other.measured.low;
        let ratio = numerator / denominator;
        let below =
            (self.below / denominator).hypot(ratio - numerator / (denominator + other.above));
        let above = (self.above / denominator)
            .hypot(numerator / (denominator - other.below).max(0.0) - ratio);
        let or_unlimited = |distance: f64| {
            if distance.is_nan() {
                f64::INFINITY
            } else {
                distance
            }
        };
        Quantity {
            measured: self.measured.divided_by(other.measured),
            span: self.span.divided_by(other.span),
            below: or_unlimited(below),
            above: or_unlimited(above),
            widening: self.widening,
        }
    }

    /// Returns the mean of quantities whose errors are independent.
    pub fn mean(quantities: &[Quantity]) -> Quantity {
        let count = quantities.len() as f64;
        let mean = |end: fn(&Quantity) -> f64| quantities.iter().map(end).sum::<f64>() / count;
        let error = |distance: fn(&Quantity) -> f64| {
            quantities.iter().map(distance).fold(0.0, f64::hypot) / count
        };
        Quantity {
            measured: Span {
                low: mean(|quantity| quantity.measured.low),
                high: mean(|quantity| quantity.measured.high),
            },
            span: Span {
                low: mean(|quantity| quantity.span.low),
                high: mean(|quantity| quantity.span.high),
            },
            below: error(|quantity| quantity.below),
            above: error(|quantity| quantity.above),
            widening: mean(|quantity| quantity.widening),
        }
    }

    /// Returns the 95% interval of the measured value.
    pub fn interval(self) -> Span {
        Span {
            low: (self.measured.low - self.below / self.widening).max(0.0),
            high: self.measured.high + self.above / self.widening,
        }
    }
}
