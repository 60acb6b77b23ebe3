//! Describes a claim's test and its measured values in words.

use netlr_plan::units::seconds;
use netlr_plan::{Claim, Experiment, Shape, Test, Unit};

use super::quantity::Span;
use crate::format::rounded;

fn is_ratio(claim: &Claim) -> bool {
    claim.cases.iter().flatten().any(|term| term.over.is_some())
}

/// Formats a value, or a bound on it, in the claim's unit.
pub(super) fn show(claim: &Claim, span: Span) -> String {
    let number = |value: f64| match is_ratio(claim) {
        _ if value.is_infinite() => "∞".into(),
        true => format!("{}×", rounded(value, Unit::Plain)),
        false => rounded(value, claim.metric.unit()),
    };
    match span {
        _ if span.exact().is_some() => number(span.low),
        Span {
            low: 0.0,
            high: f64::INFINITY,
        } => "unknown".into(),
        Span { low: 0.0, high } => format!("≤{}", number(high)),
        Span { low, .. } => format!("≥{}", number(low)),
    }
}

/// Describes the claim's test, as in `p50_us is at most 1ms`.
pub(super) fn describe(claim: &Claim, experiment: &Experiment) -> String {
    let number = |value: f64| show(claim, Span::at(value));
    let within = Unit::Ratio.show(claim.within);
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
        Test::Along(along, axis) => {
            shape(along, experiment.swept.get(axis).map_or("", String::as_str))
        }
        Test::Phases(along) => shape(along, "each fault"),
        Test::Recovers(time) => {
            format!(
                "is within {within} of its first level from {} after each fault",
                Unit::Seconds.show(seconds(time))
            )
        }
        Test::Needs(_) => return String::new(),
    };
    let is_mean =
        matches!(claim.test, Test::Bounds { .. }) && claim.cases.iter().any(|case| case.len() > 1);
    let of = match (is_mean, is_ratio(claim)) {
        (true, true) => "the mean ratio of ",
        (true, false) => "the mean of ",
        (false, true) => "the ratio of ",
        (false, false) => "",
    };
    format!("{of}{} {test}", claim.metric.name())
}

/// Formats an interval, as in `9.8k to 10.3k`.
pub(super) fn show_interval(claim: &Claim, interval: Span) -> String {
    if interval.exact().is_some() || interval.high.is_infinite() {
        return show(claim, interval);
    }
    format!(
        "{} to {}",
        show(claim, Span::at(interval.low)),
        show(claim, Span::at(interval.high))
    )
}
