//! A claim's test, on one of its cases.

use netlr_loadgen::Measurement;
use netlr_plan::units::seconds;
use netlr_plan::{Claim, Experiment, Settings, Shape, Term, Test, Unit};

use crate::point::Point;
use crate::text::rounded;

pub(super) struct Case<'a> {
    pub experiment: &'a Experiment,
    pub claim: &'a Claim,
    /// Each point, with the one that it is divided by. Never empty.
    pub terms: Vec<(&'a Point<'a>, Option<&'a Point<'a>>)>,
}

pub(super) struct Outcome {
    /// None if the figures cannot tell.
    pub holds: Option<bool>,
    /// How far it is from failing, to rank the cases of one claim.
    pub slack: f64,
    pub text: String,
}

/// What a figure can be. A latency that falls among lost operations has no upper end.
#[derive(Clone, Copy)]
struct Span {
    low: f64,
    high: f64,
}

impl Span {
    const ANY: Span = Span { low: 0.0, high: f64::INFINITY };

    fn at(value: f64) -> Self {
        Span { low: value, high: value }
    }

    fn exact(self) -> Option<f64> {
        (self.low == self.high).then_some(self.low)
    }

    fn over(self, other: Span) -> Span {
        let (low, high) = (self.low / other.high, self.high / other.low);
        if low.is_nan() || high.is_nan() { Span::ANY } else { Span { low, high } }
    }

    /// Whether it lies between the two, if that is certain either way.
    fn is_within(self, least: f64, most: f64) -> Option<bool> {
        match self.low >= least && self.high <= most {
            true => Some(true),
            false => (self.high < least || self.low > most).then_some(false),
        }
    }
}

fn is_ratio(claim: &Claim) -> bool {
    claim.cases.iter().flatten().any(|term| term.over.is_some())
}

fn show(claim: &Claim, span: Span) -> String {
    let number = |value: f64| match is_ratio(claim) {
        _ if value.is_infinite() => "∞".into(),
        true => format!("{}×", rounded(value, Unit::Plain)),
        false => rounded(value, claim.metric.unit()),
    };
    match span {
        _ if span.exact().is_some() => number(span.low),
        Span { low: 0.0, high: f64::INFINITY } => "unknown".into(),
        Span { low: 0.0, high } => format!("≤{}", number(high)),
        Span { low, .. } => format!("≥{}", number(low)),
    }
}

pub(super) fn describe(claim: &Claim, experiment: &Experiment) -> String {
    let (number, within) = (|value: f64| show(claim, Span::at(value)), Unit::Ratio.show(claim.within));
    let shape = |shape: Shape, key: &str| match shape {
        Shape::Flat => format!("varies by at most {within} with {key}"),
        Shape::Rises => format!("rises with {key}; changes of up to {within} count as none"),
        Shape::Falls => format!("falls with {key}; changes of up to {within} count as none"),
        Shape::Linear => format!("rises with {key}, within {within} of a straight line"),
    };
    let test = match claim.test {
        Test::Bounds { at_least, at_most } => match (at_least.map(number), at_most.map(number)) {
            (Some(least), Some(most)) if least == most => format!("is {least}"),
            (Some(least), Some(most)) => format!("is from {least} to {most}"),
            (Some(least), None) => format!("is at least {least}"),
            (None, most) => format!("is at most {}", most.unwrap_or_default()),
        },
        Test::Below => format!("is lower by over {within}"),
        Test::Above => format!("is higher by over {within}"),
        Test::Along(along, axis) => shape(along, experiment.swept.get(axis).map_or("", String::as_str)),
        Test::Phases(along) => shape(along, "each fault"),
        Test::Recovers(time) => {
            format!(
                "is within {within} of its first level from {} after each fault",
                Unit::Seconds.show(seconds(time))
            )
        }
        Test::Needs(_) => return String::new(),
    };
    let is_mean = matches!(claim.test, Test::Bounds { .. }) && claim.cases.iter().any(|case| case.len() > 1);
    let of = match (is_mean, is_ratio(claim)) {
        (true, true) => "the mean ratio of ",
        (true, false) => "the mean of ",
        (false, true) => "the ratio of ",
        (false, false) => "",
    };
    format!("{of}{} {test}", claim.metric.name())
}

impl Case<'_> {
    /// A window shorter than the timeout, as `--scale` can leave, may end while the queues still fill.
    fn is_transient(&self, point: &Point<'_>) -> bool {
        let load = &point.first().trial.settings.load;
        self.claim.metric.unit() == Unit::PerSecond && point.saturated() && load.duration_ns < load.timeout_ns
    }

    fn spans(&self) -> Vec<Span> {
        let span = |point: &Point<'_>| match point.judged(self.claim.metric) {
            _ if self.is_transient(point) => Span::ANY,
            Some(reading) if reading.is_bound => Span { low: reading.value, ..Span::ANY },
            Some(reading) => Span::at(reading.value),
            None => Span::ANY,
        };
        self.terms
            .iter()
            .map(|(point, over)| over.map_or(span(point), |over| span(point).over(span(over))))
            .collect()
    }

    /// Goodput from fault to fault, as the mean of the repeats.
    fn phases(&self, levels: impl Fn(&Measurement, &Settings) -> Vec<Option<f64>>) -> Vec<Span> {
        let repeats = self.terms[0].0.repeats.iter();
        let each: Vec<_> =
            repeats.map(|record| levels(&record.measurement, &record.trial.settings)).collect();
        let sum = |phase: usize| each.iter().map(|phases| phases[phase]).sum::<Option<f64>>();
        (0..each[0].len())
            .map(|phase| sum(phase).map_or(Span::ANY, |sum| Span::at(sum / each.len() as f64)))
            .collect()
    }

    pub fn test(&self) -> Outcome {
        let within = self.claim.within;
        let outcome = match self.claim.test {
            Test::Bounds { at_least, at_most } => {
                self.bounds(at_least.unwrap_or(0.0), at_most.unwrap_or(f64::INFINITY))
            }
            Test::Below | Test::Above => self.ordering(),
            Test::Along(shape, axis) => {
                let x = |place: usize| {
                    self.terms[place].0.swept().get(axis).and_then(|x| x.number()).unwrap_or_default()
                };
                self.series(&self.spans(), |ys| slack(shape, x, ys, within))
            }
            Test::Phases(shape) => self.series(&self.phases(Measurement::phases), |ys| {
                slack(shape, |place| place as f64, ys, within)
            }),
            Test::Recovers(time) => {
                let lows = self.phases(|measurement, settings| measurement.lows(settings, time));
                self.series(&lows, |ys| least(&ys[1..]) / ys[0] - (1.0 - within))
            }
            Test::Needs(_) => Outcome { holds: None, slack: 0.0, text: String::new() },
        };
        // What sets this case apart from the claim's others.
        let first = |case: &Vec<Term>| Some(&self.experiment.trials.get(case.first()?.trial)?.swept);
        let own = self.terms[0].0.swept();
        let label = self.experiment.label(own, |axis| {
            self.claim.cases.iter().filter_map(first).any(|other| other.get(axis) != own.get(axis))
        });
        if label.is_empty() {
            outcome
        } else {
            Outcome { text: format!("{label}: {}", outcome.text), ..outcome }
        }
    }

    fn bounds(&self, least: f64, most: f64) -> Outcome {
        let spans = self.spans();
        let mean = |end: fn(&Span) -> f64| spans.iter().map(end).sum::<f64>() / spans.len() as f64;
        let span = Span { low: mean(|span| span.low), high: mean(|span| span.high) };
        let parts = if spans.len() > 1 { format!(", from {}", self.list(&spans)) } else { String::new() };
        Outcome {
            holds: span.is_within(least, most),
            slack: if least > 0.0 { span.low - least } else { f64::INFINITY }.min(most - span.low),
            text: show(self.claim, span) + &parts,
        }
    }

    fn ordering(&self) -> Outcome {
        let (spans, own) = (self.spans(), self.terms[0].0.swept());
        let lead = |other: &Span| {
            if self.claim.test == Test::Below { other.over(spans[0]) } else { spans[0].over(*other) }
        };
        let leads: Vec<Span> = spans[1..].iter().map(lead).collect();
        let smallest = |end: fn(&Span) -> f64| least(&leads.iter().map(end).collect::<Vec<_>>());
        let lead = Span { low: smallest(|span| span.low), high: smallest(|span| span.high) };
        let others = self.terms.iter().zip(&spans).skip(1).map(|((point, _), span)| {
            let name = self.experiment.label(point.swept(), |axis| point.swept().get(axis) != own.get(axis));
            format!("{} ({name})", show(self.claim, *span))
        });
        Outcome {
            holds: lead.is_within((1.0 + self.claim.within).next_up(), f64::INFINITY),
            slack: lead.low,
            text: format!("{} against {}", show(self.claim, spans[0]), others.collect::<Vec<_>>().join(", ")),
        }
    }

    fn series(&self, spans: &[Span], slack: impl Fn(&[f64]) -> f64) -> Outcome {
        let values: Option<Vec<f64>> = spans.iter().map(|span| span.exact()).collect();
        let slack = values.map(|values| slack(&values)).filter(|slack| !slack.is_nan());
        Outcome {
            holds: slack.map(|slack| slack >= 0.0),
            slack: slack.unwrap_or_default(),
            text: self.list(spans),
        }
    }

    fn list(&self, spans: &[Span]) -> String {
        spans.iter().map(|span| show(self.claim, *span)).collect::<Vec<_>>().join(", ")
    }

    /// What it would take to decide a case that its figures do not.
    pub fn lack(&self) -> String {
        let (metric, mut points) = (
            self.claim.metric,
            self.terms.iter().flat_map(|(point, over)| [*point].into_iter().chain(*over)),
        );
        if let Some(point) = points.clone().find(|point| point.judged(metric).is_none()) {
            format!(
                "a figure for `{}`, of which {} has nothing to count",
                metric.name(),
                point.first().trial.id
            )
        } else if let Some(point) = points.clone().find(|point| self.is_transient(point)) {
            let trial = &point.first().trial;
            format!(
                "a `load.duration` of at least the timeout, {}, since {} is saturated and has not settled",
                Unit::Seconds.show(seconds(trial.settings.load.timeout_ns)),
                trial.id
            )
        } else if points.any(|point| point.judged(metric).is_some_and(|reading| reading.is_bound)) {
            "exact figures, and these are lower bounds, since operations were lost or never recovered".into()
        } else {
            "figures above 0 to compare, with time to measure them before and after each fault".into()
        }
    }

    /// The counters of its points. Of a long series, those of the two ends.
    pub fn evidence(&self) -> Vec<String> {
        let is_series = !matches!(self.claim.test, Test::Below | Test::Above);
        let terms = self
            .terms
            .iter()
            .enumerate()
            .filter(|(place, _)| !is_series || [0, self.terms.len() - 1].contains(place));
        let points = terms.flat_map(|(_, (point, over))| [*point].into_iter().chain(*over));
        let line = |point: &Point<'_>| match self.experiment.label(point.swept(), |_| true) {
            label if label.is_empty() => format!("Counters: {}.", point.evidence()),
            label => format!("Counters of {label}: {}.", point.evidence()),
        };
        points.map(line).collect()
    }
}

fn least(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::INFINITY, f64::min)
}

/// Not negative if `ys` has the shape.
fn slack(shape: Shape, x: impl Fn(usize) -> f64, ys: &[f64], within: f64) -> f64 {
    let growth = |from: f64, to: f64| if from == to { 0.0 } else { to / from - 1.0 };
    let most = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
    // It ends higher, and never dips far below an earlier figure.
    let rises = |ys: &[f64]| {
        let dips: Vec<f64> = (1..ys.len()).map(|at| within - growth(ys[at], most(&ys[..at]))).collect();
        (growth(ys[0], ys[ys.len() - 1]) - within).next_down().min(least(&dips))
    };
    match shape {
        Shape::Flat => within - growth(least(ys), most(ys)),
        Shape::Rises => rises(ys),
        Shape::Falls => rises(&ys.iter().rev().copied().collect::<Vec<_>>()),
        Shape::Linear => {
            // The line of least squares.
            let (xs, mean) = (Vec::from_iter((0..ys.len()).map(x)), |values: &[f64]| {
                values.iter().sum::<f64>() / values.len() as f64
            });
            let (x0, y0) = (mean(&xs), mean(ys));
            let slope = xs.iter().zip(ys).map(|(x, y)| (x - x0) * (y - y0)).sum::<f64>()
                / xs.iter().map(|x| (x - x0).powi(2)).sum::<f64>();
            let off: Vec<f64> =
                xs.iter().zip(ys).map(|(x, y)| growth(*y, y0 + slope * (x - x0)).abs()).collect();
            (within - most(&off)).min(rises(ys))
        }
    }
}
