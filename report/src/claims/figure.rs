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

    fn over(self, other: Span) -> Span {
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
pub(super) struct Figure {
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

impl Figure {
    pub const UNKNOWN: Figure = Figure {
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
    pub fn over(self, other: Figure) -> Figure {
        let top = self.measured.low;
        let bottom = other.measured.low;
        let ratio = top / bottom;
        let below = (self.below / bottom).hypot(ratio - top / (bottom + other.above));
        let above = (self.above / bottom).hypot(top / (bottom - other.below).max(0.0) - ratio);
        let or_unlimited = |reach: f64| if reach.is_nan() { f64::INFINITY } else { reach };
        Figure {
            measured: self.measured.over(other.measured),
            span: self.span.over(other.span),
            below: or_unlimited(below),
            above: or_unlimited(above),
            widening: self.widening,
        }
    }

    /// Returns the mean of quantities whose errors are independent.
    pub fn mean(figures: &[Figure]) -> Figure {
        let count = figures.len() as f64;
        let mean = |end: fn(&Figure) -> f64| figures.iter().map(end).sum::<f64>() / count;
        let error =
            |reach: fn(&Figure) -> f64| figures.iter().map(reach).fold(0.0, f64::hypot) / count;
        Figure {
            measured: Span {
                low: mean(|one| one.measured.low),
                high: mean(|one| one.measured.high),
            },
            span: Span {
                low: mean(|one| one.span.low),
                high: mean(|one| one.span.high),
            },
            below: error(|one| one.below),
            above: error(|one| one.above),
            widening: mean(|one| one.widening),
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
