//! Applies a claim's test to one of its cases.

use netlr_plan::units::seconds;
use netlr_plan::{Claim, Test, Unit};

use super::condition::{self, Decision};
use super::figure::{Figure, Span};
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
    pub telling_keys: &'a [usize],
    /// The case's terms, of which there is at least one.
    pub terms: Vec<(&'a Point<'a>, Option<&'a Point<'a>>)>,
}

pub(super) struct CaseVerdict {
    pub decision: Decision,
    /// The measured values, as text.
    pub text: String,
    /// The 95% intervals of those values, as text.
    pub intervals: String,
}

impl Case<'_> {
    fn points(&self) -> impl Iterator<Item = &Point<'_>> {
        self.terms
            .iter()
            .flat_map(|(point, over)| [*point].into_iter().chain(*over))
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

    fn unscaled(&self, point: &Point<'_>, estimate: Estimate) -> Result<Figure, &'static str> {
        scale::unscaled(
            Figure::new(estimate),
            point,
            self.claim.metric,
            self.manifest,
        )
    }

    /// Returns the estimate as an unscaled run would see it. If that is unknown, any value is
    /// possible.
    fn figure(&self, point: &Point<'_>, estimate: Estimate) -> Figure {
        self.unscaled(point, estimate).unwrap_or(Figure {
            span: Span::ANY,
            ..Figure::new(estimate)
        })
    }

    /// Returns a quantity for each term or, in a test of phases, for each phase.
    fn figures(&self) -> Vec<Figure> {
        if let Test::Phases(_) | Test::Recovers(_) = self.claim.test {
            let point = self.terms[0].0;
            return point
                .phases(&self.claim.test)
                .iter()
                .map(|phase| self.figure(point, *phase))
                .collect();
        }
        let figure = |point: &Point<'_>| {
            if self.is_transient(point) {
                Figure::UNKNOWN
            } else {
                self.figure(point, point.judged(self.claim.metric))
            }
        };
        let term = |(point, over): &(&Point<'_>, Option<&Point<'_>>)| {
            over.map_or(figure(point), |over| figure(point).over(figure(over)))
        };
        self.terms.iter().map(term).collect()
    }

    fn decide(&self, figures: &[Figure]) -> Decision {
        let within = self.claim.within;
        let others = || figures[1..].iter().copied();
        match self.claim.test {
            Test::Bounds { at_least, at_most } => {
                let decision = condition::bounds(Figure::mean(figures), at_least, at_most);
                // `at_most: 0` is about what happened in this run. No interval could show that an
                // event can never happen, so such a test is never too close to call.
                let is_about_events = at_most == Some(0.0) && !self.is_scaled();
                Decision {
                    is_close: decision.is_close && !is_about_events,
                    ..decision
                }
            }
            Test::Below => condition::ordering(others().map(|other| (other, figures[0])), within),
            Test::Above => condition::ordering(others().map(|other| (figures[0], other)), within),
            Test::Along(shape, axis) => {
                let x = |point: &Point<'_>| {
                    point
                        .swept()
                        .get(axis)
                        .and_then(|x| x.number())
                        .unwrap_or_default()
                };
                let xs: Vec<f64> = self.terms.iter().map(|(point, _)| x(point)).collect();
                condition::shape(shape, &xs, figures, within)
            }
            Test::Phases(shape) => {
                let xs: Vec<f64> = (0..figures.len()).map(|place| place as f64).collect();
                condition::shape(shape, &xs, figures, within)
            }
            Test::Recovers(_) => condition::recovers(figures, within),
            Test::Needs(_) => Decision::UNKNOWN,
        }
    }

    pub fn test(&self) -> CaseVerdict {
        let figures = self.figures();
        let mut decision = self.decide(&figures);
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
            .label(self.terms[0].0.swept(), |axis| {
                self.telling_keys.contains(&axis)
            });
        let text = self.describe(&figures, |figure| show(self.claim, figure.measured));
        CaseVerdict {
            decision,
            text: if label.is_empty() {
                text
            } else {
                format!("{label}: {text}")
            },
            intervals: self.describe(&figures, |figure| {
                show_interval(self.claim, figure.interval())
            }),
        }
    }

    /// Lists the quantities on one line, each formatted by `show`.
    fn describe(&self, figures: &[Figure], show: impl Fn(Figure) -> String) -> String {
        let list = || {
            figures
                .iter()
                .copied()
                .map(&show)
                .collect::<Vec<_>>()
                .join(", ")
        };
        match self.claim.test {
            Test::Bounds { .. } if figures.len() > 1 => {
                format!("{}, from {}", show(Figure::mean(figures)), list())
            }
            Test::Below | Test::Above => {
                let own = self.terms[0].0.swept();
                let others = self
                    .terms
                    .iter()
                    .zip(figures)
                    .skip(1)
                    .map(|((point, _), figure)| {
                        let differs = |axis: usize| point.swept().get(axis) != own.get(axis);
                        format!(
                            "{} ({})",
                            show(*figure),
                            self.manifest.experiment.label(point.swept(), differs)
                        )
                    });
                format!(
                    "{} against {}",
                    show(figures[0]),
                    others.collect::<Vec<_>>().join(", ")
                )
            }
            _ => list(),
        }
    }

    /// Says what is needed to decide a case that the measurements leave open. The text follows "It
    /// needs".
    pub fn lack(&self) -> String {
        let metric = self.claim.metric;
        let name = metric.name();
        let first = |lack: &dyn Fn(&Point<'_>, &str) -> Option<String>| {
            self.points().find_map(|point| lack(point, &point.trial.id))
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
        let lack = first(&unusable)
            .or_else(|| first(&absent))
            .or_else(|| first(&transient))
            .or_else(|| first(&unscalable))
            .or_else(|| first(&bounded));
        lack.unwrap_or_else(|| {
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
        let terms = self
            .terms
            .iter()
            .enumerate()
            .filter(|(place, _)| !is_series || [0, self.terms.len() - 1].contains(place));
        let points = terms.flat_map(|(_, (point, over))| [*point].into_iter().chain(*over));
        let line = |point: &Point<'_>| match self.manifest.experiment.label(point.swept(), |_| true)
        {
            label if label.is_empty() => format!("Counters: {}.", point.explanation()),
            label => format!("Counters of {label}: {}.", point.explanation()),
        };
        points.map(line).collect()
    }
}
