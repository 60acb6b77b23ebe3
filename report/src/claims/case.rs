//! Applies a claim's test to one of its cases.

use netlr_plan::units::seconds;
use netlr_plan::{Claim, Test, Unit};

use super::condition::{self, Decision};
use super::quantity::{Quantity, Span};
use super::scale;
use super::wording::{show, show_interval};
use crate::Manifest;
use crate::estimate::{Caveat, Estimate};
use crate::point::Point;

/// One group of points to which a claim's test applies. A claim holds if all its cases hold.
pub(super) struct Case<'a> {
    pub manifest: &'a Manifest,
    pub claim: &'a Claim,
    /// The indices of the swept keys that distinguish this case from the claim's other cases.
    pub distinguishing_keys: Vec<usize>,
    /// The case's terms, of which there is at least one.
    pub terms: Vec<MeasuredTerm<'a>>,
}

/// One operand of a test: a point's metric, or its ratio to another point's.
pub(super) struct MeasuredTerm<'a> {
    pub point: &'a Point<'a>,
    pub divisor: Option<&'a Point<'a>>,
}

impl<'a> MeasuredTerm<'a> {
    fn points(&self) -> impl Iterator<Item = &'a Point<'a>> + use<'a> {
        std::iter::once(self.point).chain(self.divisor)
    }
}

pub(super) struct CaseVerdict {
    pub decision: Decision,
    /// The measured values, as text.
    pub text: String,
    /// The 95% intervals of those values, as text.
    pub intervals: String,
}

impl<'a> Case<'a> {
    fn points(&self) -> impl Iterator<Item = &'a Point<'a>> {
        self.terms.iter().flat_map(MeasuredTerm::points)
    }

    fn is_scaled(&self) -> bool {
        self.manifest.experiment.scale != 1.0
    }

    /// Whether the point's goodput may not have settled. A window shorter than the timeout, which
    /// `--scale` can cause, may end while the queues are still filling.
    fn is_transient(&self, point: &Point<'_>) -> bool {
        let load = &point.trial.settings.load;
        let is_goodput = self.claim.metric.unit() == Unit::PerSecond;
        is_goodput && point.saturated && !point.has_no_rate() && load.duration_ns < load.timeout_ns
    }

    fn unscaled(&self, point: &Point<'_>, estimate: Estimate) -> Result<Quantity, &'static str> {
        scale::unscaled(
            Quantity::new(estimate),
            point,
            self.claim.metric,
            self.manifest,
        )
    }

    /// Returns the estimate as an unscaled run would see it. If that is unknown, any value is
    /// possible.
    fn quantity(&self, point: &Point<'_>, estimate: Estimate) -> Quantity {
        self.unscaled(point, estimate).unwrap_or(Quantity {
            span: Span::ANY,
            ..Quantity::new(estimate)
        })
    }

    /// Returns a quantity for each term or, in a test of phases, for each phase.
    fn quantities(&self) -> Vec<Quantity> {
        if let Test::Phases(_) | Test::Recovers(_) = self.claim.test {
            let point = self.terms[0].point;
            return point
                .phases(&self.claim.test)
                .iter()
                .map(|phase| self.quantity(point, *phase))
                .collect();
        }
        let quantity = |point: &Point<'_>| {
            if self.is_transient(point) {
                Quantity::UNKNOWN
            } else {
                self.quantity(point, point.judged(self.claim.metric))
            }
        };
        let of_term = |term: &MeasuredTerm<'_>| match term.divisor {
            Some(divisor) => quantity(term.point).divided_by(quantity(divisor)),
            None => quantity(term.point),
        };
        self.terms.iter().map(of_term).collect()
    }

    fn decide(&self, quantities: &[Quantity]) -> Decision {
        let within = self.claim.within;
        let others = || quantities[1..].iter().copied();
        match self.claim.test {
            Test::Bounds { at_least, at_most } => {
                let decision = condition::bounds(Quantity::mean(quantities), at_least, at_most);
                // `at_most: 0` is about what happened in this run. No interval could show that an
                // event can never happen, so such a test is never too close to call.
                let is_about_events = at_most == Some(0.0) && !self.is_scaled();
                Decision {
                    is_close: decision.is_close && !is_about_events,
                    ..decision
                }
            }
            Test::Below => {
                condition::ordering(others().map(|other| (other, quantities[0])), within)
            }
            Test::Above => {
                condition::ordering(others().map(|other| (quantities[0], other)), within)
            }
            Test::Along(shape, axis) => {
                let x = |point: &Point<'_>| {
                    point
                        .swept()
                        .get(axis)
                        .and_then(|x| x.number())
                        .unwrap_or_default()
                };
                let xs: Vec<f64> = self.terms.iter().map(|term| x(term.point)).collect();
                condition::shape(shape, &xs, quantities, within)
            }
            Test::Phases(shape) => {
                let xs: Vec<f64> = (0..quantities.len()).map(|index| index as f64).collect();
                condition::shape(shape, &xs, quantities, within)
            }
            Test::Recovers(_) => condition::recovers(quantities, within),
            Test::Needs(_) => Decision::UNKNOWN,
        }
    }

    pub fn test(&self) -> CaseVerdict {
        let quantities = self.quantities();
        let mut decision = self.decide(&quantities);
        let passes_on_nothing =
            decision.holds == Some(true) && self.points().any(|point| point.unusable.is_some());
        // An expectation normally ignores the intervals. In a scaled run it must not, because
        // chance could then give the opposite verdict to an unscaled run.
        let is_scaled_guess = self.is_scaled() && decision.is_close && self.claim.is_expected;
        if passes_on_nothing || is_scaled_guess {
            decision = Decision::UNKNOWN;
        }
        let label = self
            .manifest
            .experiment
            .label(self.terms[0].point.swept(), |axis| {
                self.distinguishing_keys.contains(&axis)
            });
        let text = self.describe(&quantities, |quantity| show(self.claim, quantity.measured));
        CaseVerdict {
            decision,
            text: if label.is_empty() {
                text
            } else {
                format!("{label}: {text}")
            },
            intervals: self.describe(&quantities, |quantity| {
                show_interval(self.claim, quantity.interval())
            }),
        }
    }

    /// Lists the quantities on one line, each formatted by `show`.
    fn describe(&self, quantities: &[Quantity], show: impl Fn(Quantity) -> String) -> String {
        let list = || {
            quantities
                .iter()
                .copied()
                .map(&show)
                .collect::<Vec<_>>()
                .join(", ")
        };
        match self.claim.test {
            Test::Bounds { .. } if quantities.len() > 1 => {
                format!("{}, from {}", show(Quantity::mean(quantities)), list())
            }
            Test::Below | Test::Above => {
                let first = self.terms[0].point.swept();
                let mut others = Vec::new();
                for (term, quantity) in self.terms.iter().zip(quantities).skip(1) {
                    let swept = term.point.swept();
                    let differs = |axis: usize| swept.get(axis) != first.get(axis);
                    let label = self.manifest.experiment.label(swept, differs);
                    others.push(format!("{} ({label})", show(*quantity)));
                }
                format!("{} against {}", show(quantities[0]), others.join(", "))
            }
            _ => list(),
        }
    }

    /// Says what is needed to decide a case that the measurements leave open. The text follows "It
    /// needs".
    pub fn requirement(&self) -> String {
        let metric = self.claim.metric;
        let name = metric.name();
        let first = |need: &dyn Fn(&Point<'_>, &str) -> Option<String>| {
            self.points().find_map(|point| need(point, &point.trial.id))
        };
        let unusable = |point: &Point<'_>, id: &str| {
            point
                .unusable
                .map(|why| format!("trials with a result, and in {id} {}", why.reason()))
        };
        let absent = |point: &Point<'_>, id: &str| match point.judged(metric) {
            Estimate::Absent(Caveat::NothingToCount) => Some(format!(
                "a figure for `{name}`, of which {id} has nothing to count"
            )),
            Estimate::Absent(why) => Some(format!(
                "a figure for `{name}`, and {id} has none, because {}",
                why.reason()
            )),
            _ => None,
        };
        let transient = |point: &Point<'_>, id: &str| {
            let timeout = Unit::Seconds.show(seconds(point.trial.settings.load.timeout_ns));
            self.is_transient(point).then(|| {
                format!("a `load.duration` of at least the timeout, {timeout}, since {id} is saturated and has not settled")
            })
        };
        let unscalable = |point: &Point<'_>, id: &str| {
            let why = self.unscaled(point, point.judged(metric)).err()?;
            Some(format!("a run with no scale, since in {id} {why}"))
        };
        let bounded = |point: &Point<'_>, id: &str| {
            point
                .judged(metric)
                .explanation()
                .map(|what| format!("exact figures, and that of {id} is {what}"))
        };
        let need = first(&unusable)
            .or_else(|| first(&absent))
            .or_else(|| first(&transient))
            .or_else(|| first(&unscalable))
            .or_else(|| first(&bounded));
        need.unwrap_or_else(|| {
            if self.is_scaled() {
                "a run with no scale: link latency and the trial's length are not scaled, and could change this verdict"
            } else {
                "figures above 0 to compare, with time to measure them before and after each fault"
            }
            .into()
        })
    }

    /// Returns a line of counters for each of the case's points. For a series, only the first and
    /// last terms are listed.
    pub fn evidence(&self) -> Vec<String> {
        let is_series = !matches!(self.claim.test, Test::Below | Test::Above);
        let mut lines = Vec::new();
        for (index, term) in self.terms.iter().enumerate() {
            let is_end = index == 0 || index == self.terms.len() - 1;
            if is_series && !is_end {
                continue;
            }
            for point in term.points() {
                let label = self.manifest.experiment.label(point.swept(), |_| true);
                if label.is_empty() {
                    lines.push(format!("Counters: {}.", point.explanation()));
                } else {
                    lines.push(format!("Counters of {label}: {}.", point.explanation()));
                }
            }
        }
        lines
    }
}
