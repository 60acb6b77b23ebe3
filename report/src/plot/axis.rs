//! Axes that can show any data: one point, equal values, or a zero on a log scale.

use std::ops::Range;

use netlr_plan::{Metric, Unit};
use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};

use crate::format::rounded;
use crate::table::column_factor;

const MAX_TICKS: f64 = 6.5;

#[derive(Clone, Debug)]
pub(crate) enum Scale {
    /// A linear scale from 0.
    Linear(Unit),
    /// A linear scale from near the lowest value.
    Zoomed(Unit),
    /// A logarithmic scale. Values of 0 are drawn at its bottom.
    Log(Unit),
    /// Percentiles, spaced by their number of nines.
    Nines,
    /// Value n stands for the nth name, and has a bar.
    Names(Vec<String>),
    /// Value n stands for the nth run, with its date and its name.
    Runs(Vec<(String, String)>),
}

impl Scale {
    /// Chooses a logarithmic scale if the values lie too far apart for a linear one to tell the
    /// small ones apart.
    pub fn fitting(unit: Unit, values: impl IntoIterator<Item = f64>) -> Self {
        match extent(values) {
            Some((low, high)) if low > 0.0 && high / low > 20.0 => Scale::Log(unit),
            _ => Scale::Linear(unit),
        }
    }

    /// Returns the name that a value stands for, on a scale of names or runs.
    pub(super) fn name(&self, value: f64) -> Option<&str> {
        match self {
            Scale::Names(names) => names.get(value as usize).map(String::as_str),
            Scale::Runs(runs) => runs.get(value as usize).map(|(_, name)| name.as_str()),
            _ => None,
        }
    }

    pub(super) fn show(&self, value: f64) -> String {
        match *self {
            Scale::Linear(unit) | Scale::Zoomed(unit) | Scale::Log(unit) => match unit {
                Unit::Count | Unit::Bytes => unit.show(value),
                Unit::PerSecond => rounded(value, unit) + "/s",
                _ => rounded(value, unit),
            },
            Scale::Nines => format!("p{}", Unit::Plain.show((value * 1e4).round() / 1e4)),
            Scale::Names(_) | Scale::Runs(_) => self.name(value).unwrap_or_default().into(),
        }
    }
}

/// The label, CSV column and scale of an axis.
#[derive(Clone)]
pub(crate) struct Dimension {
    /// The unit is appended to the label when it is drawn, unless the label already ends in one.
    pub label: String,
    /// The column's name in the plot's CSV. An ending of `_us` or `_ms` sets the unit there.
    pub column: String,
    pub scale: Scale,
}

impl Dimension {
    pub fn new(label: &str, column: &str, scale: Scale) -> Self {
        Self {
            label: label.into(),
            column: column.into(),
            scale,
        }
    }

    pub fn of(metric: Metric) -> Self {
        Self::new(metric.label(), metric.name(), Scale::Linear(metric.unit()))
    }

    pub(super) fn in_csv(&self, value: f64) -> f64 {
        value * column_factor(&self.column)
    }
}

/// Returns the lowest and the highest value.
fn extent(values: impl IntoIterator<Item = f64>) -> Option<(f64, f64)> {
    values
        .into_iter()
        .map(|value| (value, value))
        .reduce(|(low, high), (value, _)| (low.min(value), high.max(value)))
}

/// Returns evenly spaced round numbers that cover `low` to `high`.
fn even_ticks(low: f64, high: f64, min_step: f64) -> Vec<f64> {
    let power = 10f64.powf(((high - low) / 6.0).log10().floor());
    let steps = [1.0, 2.0, 5.0, 10.0].map(|digit| digit * power);
    let step = steps
        .into_iter()
        .find(|step| (high - low) / step <= MAX_TICKS)
        .unwrap_or(high - low);
    let step = step.max(min_step);
    let first = (low / step + 1e-9).floor();
    let last = (high / step - 1e-9).ceil();
    (0..=(last - first).max(1.0) as u32)
        .map(|index| (first + f64::from(index)) * step)
        .collect()
}

fn log_ticks(low: f64, high: f64) -> Vec<f64> {
    let digits: &[f64] = if high / low > 100.0 {
        &[1.0]
    } else {
        &[1.0, 2.0, 5.0]
    };
    let powers = low.log10().floor() as i32 - 1..=high.log10().ceil() as i32 + 1;
    let all: Vec<f64> = powers
        .flat_map(|power| digits.iter().map(move |digit| digit * 10f64.powi(power)))
        .collect();
    let first = all.iter().rposition(|tick| *tick <= low).unwrap_or(0);
    // A timeout is recorded slightly above its round value, which is not worth another decade.
    let last = all
        .iter()
        .position(|tick| *tick * 1.005 >= high)
        .unwrap_or(first)
        .max(first + 1);
    all[first..=last].to_vec()
}

struct Ticks {
    /// Each tick's value and text.
    labels: Vec<(f64, String)>,
    /// The name of the labels' unit, which may be empty.
    unit: &'static str,
}

/// Labels the ticks, all in one unit.
fn label_ticks(ticks: &[f64], unit: Unit) -> Ticks {
    let middle = ticks[ticks.len() / 2];
    let (size, name) = match unit {
        Unit::Seconds if middle >= 0.5 => (1.0, "s"),
        Unit::Seconds if middle >= 1e-3 => (1e-3, "ms"),
        Unit::Seconds => (1e-6, "µs"),
        Unit::Ratio => (0.01, "%"),
        Unit::PerSecond => (1.0, "a second"),
        Unit::BitsPerSecond => (1.0, "bits a second"),
        Unit::Bytes => (1.0, "bytes"),
        Unit::Count | Unit::Plain => (1.0, ""),
    };
    // Large numbers are formatted as rates are, with a suffix such as `k`.
    let shown = if ticks[ticks.len() - 1] / size >= 1e4 {
        Unit::PerSecond
    } else {
        Unit::Plain
    };
    let labels = ticks.iter().map(|tick| (*tick, shown.show(tick / size)));
    Ticks {
        labels: labels.collect(),
        unit: name,
    }
}

#[derive(Clone)]
pub(super) struct Axis {
    scale: Scale,
    /// The axis's range, in the coordinates that [`Axis::transform`] returns.
    span: Range<f64>,
    pub ticks: Vec<(f64, String)>,
    pub title: String,
}

impl Axis {
    pub fn new(Dimension { label, scale, .. }: &Dimension, values: &[f64]) -> Self {
        let padded = |low: f64, high: f64| low - (high - low) * 0.03..high + (high - low) * 0.03;
        let (
            span,
            Ticks {
                labels: ticks,
                unit,
            },
        ) = match scale {
            Scale::Linear(unit) | Scale::Zoomed(unit) => {
                let (low, high) = extent(values.iter().copied())
                    .filter(|(_, high)| *high > 0.0)
                    .unwrap_or((0.0, 1.0));
                let low = if let Scale::Zoomed(_) = scale {
                    low.min(high * 0.98)
                } else {
                    0.0
                };
                let is_integral = matches!(unit, Unit::Count | Unit::Bytes);
                let min_step = if is_integral { 1.0 } else { 0.0 };
                let ticks = even_ticks(low, high, min_step);
                let end = padded(ticks[0], ticks[ticks.len() - 1]).end;
                (ticks[0]..end, label_ticks(&ticks, *unit))
            }
            Scale::Log(unit) => {
                let (low, high) = extent(values.iter().copied().filter(|value| *value > 0.0))
                    .unwrap_or((1.0, 10.0));
                let ticks = log_ticks(low, high);
                let span = padded(ticks[0].log10(), ticks[ticks.len() - 1].log10());
                (span, label_ticks(&ticks, *unit))
            }
            Scale::Nines => {
                let most = values
                    .iter()
                    .map(|percent| nines(*percent))
                    .fold(2.0, f64::max)
                    .ceil();
                let percents = (0..=most as i32).map(|count| 100.0 - 10f64.powi(2 - count));
                let labels = percents
                    .map(|percent| (percent, Unit::Plain.show(percent)))
                    .collect();
                (0.0..most + 0.1, Ticks { labels, unit: "%" })
            }
            Scale::Names(names) => {
                let span = -0.5..names.len().max(1) as f64 - 0.5;
                let labels = (0..).map(f64::from).zip(names.iter().cloned()).collect();
                (span, Ticks { labels, unit: "" })
            }
            Scale::Runs(runs) => {
                let span = padded(0.0, runs.len().max(2) as f64 - 1.0);
                let dates = (0..)
                    .map(f64::from)
                    .zip(runs.iter().map(|(date, _)| date.clone()));
                let labels = dates.step_by(runs.len().div_ceil(4).max(1)).collect();
                (span, Ticks { labels, unit: "" })
            }
        };
        let title = if unit.is_empty() || label.ends_with(')') {
            label.clone()
        } else {
            format!("{label} ({unit})")
        };
        Self {
            scale: scale.clone(),
            span,
            ticks,
            title,
        }
    }

    fn transform(&self, value: f64) -> f64 {
        match self.scale {
            Scale::Log(_) => value.log10().max(self.span.start),
            Scale::Nines => nines(value),
            _ => value,
        }
    }

    pub fn pixel(&self, value: f64, (from, to): (i32, i32)) -> f64 {
        let share = (self.transform(value) - self.span.start) / (self.span.end - self.span.start);
        // A value far outside the plot, even infinity, only needs some pixel that is outside too.
        f64::from(from) + share.clamp(-1.0, 2.0) * f64::from(to - from)
    }
}

/// Returns a percentile's number of nines, such as 3 for 99.9.
fn nines(percent: f64) -> f64 {
    // Without rounding, 99.9 would come out slightly above three nines.
    (-(1.0 - percent / 100.0).max(1e-9).log10() * 1e6).round() / 1e6
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, ends: (i32, i32)) -> i32 {
        self.pixel(*value, ends).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        // The grid has no minor lines, and no lines along an axis of names.
        if hint.weight().allow_light_points() || matches!(self.scale, Scale::Names(_)) {
            return Vec::new();
        }
        self.ticks.iter().map(|(value, _)| *value).collect()
    }

    fn range(&self) -> Range<f64> {
        match self.scale {
            Scale::Log(_) => 10f64.powf(self.span.start)..10f64.powf(self.span.end),
            Scale::Nines => 0.0..100.0 - 10f64.powf(2.0 - self.span.end),
            _ => self.span.clone(),
        }
    }
}
