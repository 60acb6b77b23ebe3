//! Axes that can show any data: one point, equal values, or a zero on a log scale.

use std::ops::Range;

use netlr_plan::Unit;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

#[derive(Clone, Debug)]
pub(crate) enum Scale {
    /// From 0.
    Linear(Unit),
    /// Values of 0 are drawn on its floor.
    Log(Unit),
    /// Percentiles, spaced by their number of nines.
    Nines,
    /// Value n stands for the nth name.
    Names(Vec<String>),
}

impl Scale {
    /// Logarithmic where the values lie too far apart to be told apart otherwise.
    pub fn fitting(unit: Unit, values: impl IntoIterator<Item = f64>) -> Self {
        match extent(values) {
            Some((low, high)) if low > 0.0 && high / low > 20.0 => Scale::Log(unit),
            _ => Scale::Linear(unit),
        }
    }
}

fn extent(values: impl IntoIterator<Item = f64>) -> Option<(f64, f64)> {
    values
        .into_iter()
        .map(|value| (value, value))
        .reduce(|(low, high), (value, _)| (low.min(value), high.max(value)))
}

#[derive(Clone)]
pub(super) struct Axis {
    scale: Scale,
    /// After [`Axis::place`].
    span: Range<f64>,
    ticks: Vec<(f64, String)>,
}

impl Axis {
    pub fn new(scale: &Scale, values: &[f64]) -> Self {
        let (span, ticks) = match scale {
            Scale::Linear(unit) => {
                let high = extent(values.iter().copied()).map_or(0.0, |(_, high)| high);
                let high = if high > 0.0 { high } else { 1.0 };
                let least = if matches!(unit, Unit::Count | Unit::Bytes) { 1.0 } else { 0.0 };
                let power = 10f64.powf((high / 6.0).log10().floor());
                let step = [1.0, 2.0, 5.0, 10.0]
                    .map(|digit| digit * power)
                    .into_iter()
                    .find(|step| high / step <= 6.5)
                    .unwrap_or(high)
                    .max(least);
                let last = (high / step - 1e-9).ceil();
                let ticks = (0..=last as u32).map(|index| f64::from(index) * step);
                (0.0..last * step * 1.03, ticks.map(|value| (value, unit.show(value))).collect())
            }
            Scale::Log(unit) => {
                let (low, high) =
                    extent(values.iter().copied().filter(|value| *value > 0.0)).unwrap_or((1.0, 10.0));
                let digits: &[f64] = if high / low > 300.0 { &[1.0] } else { &[1.0, 2.0, 5.0] };
                let powers = low.log10().floor() as i32 - 1..=high.log10().ceil() as i32 + 1;
                let all: Vec<f64> = powers
                    .flat_map(|power| digits.iter().map(move |digit| digit * 10f64.powi(power)))
                    .collect();
                let first = all.iter().rposition(|tick| *tick <= low).unwrap_or(0);
                let last = all.iter().position(|tick| *tick >= high).unwrap_or(first).max(first + 1);
                let margin = (all[last] / all[first]).log10() * 0.03;
                (
                    all[first].log10() - margin..all[last].log10() + margin,
                    all[first..=last].iter().map(|value| (*value, unit.show(*value))).collect(),
                )
            }
            Scale::Nines => {
                let most = values.iter().map(|percent| nines(*percent)).fold(2.0, f64::max).ceil();
                let percent = |count: i32| 100.0 - 10f64.powi(2 - count);
                (
                    0.0..most + 0.1,
                    (0..=most as i32)
                        .map(|count| (percent(count), Unit::Ratio.show(percent(count) / 100.0)))
                        .collect(),
                )
            }
            Scale::Names(names) => (
                -0.5..names.len().max(1) as f64 - 0.5,
                (0..).map(f64::from).zip(names.iter().cloned()).collect(),
            ),
        };
        Self { scale: scale.clone(), span, ticks }
    }

    fn place(&self, value: f64) -> f64 {
        match self.scale {
            Scale::Log(_) => value.log10().max(self.span.start),
            Scale::Nines => nines(value),
            Scale::Linear(_) | Scale::Names(_) => value,
        }
    }
}

fn nines(percent: f64) -> f64 {
    // Rounded, or 99.9 would come out a hair over three nines.
    (-(1.0 - percent / 100.0).max(1e-9).log10() * 1e6).round() / 1e6
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        let share = (self.place(*value) - self.span.start) / (self.span.end - self.span.start);
        // Anything far outside, infinity too, need only be outside.
        from + (share.clamp(-1.0, 2.0) * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let wanted = !hint.weight().allow_light_points();
        self.ticks.iter().filter(|_| wanted).map(|(value, _)| *value).collect()
    }

    fn range(&self) -> Range<f64> {
        match self.scale {
            Scale::Log(_) => 10f64.powf(self.span.start)..10f64.powf(self.span.end),
            Scale::Nines => 0.0..100.0 - 10f64.powf(2.0 - self.span.end),
            Scale::Linear(_) | Scale::Names(_) => self.span.clone(),
        }
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        self.ticks.iter().find(|(tick, _)| tick == value).map(|(_, label)| label.clone()).unwrap_or_default()
    }
}
