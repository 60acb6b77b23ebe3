//! Numbers with units: `20k`, `128Ki`, `5%`, `100ms`.

use std::ops::RangeInclusive;

use netlr_api::Nanos;
use serde::{Deserialize, Serialize};
use serde_yaml::Value;

pub const MICROSECOND: Nanos = 1_000;
pub const MILLISECOND: Nanos = 1_000_000;
pub const SECOND: Nanos = 1_000_000_000;
const INAPPLICABLE: &str = "n/a";
const MAX_TIME: f64 = 30.0 * 24.0 * 3600e9;

const MULTIPLES: [(&str, f64); 8] = [
    ("", 1.0),
    ("k", 1e3),
    ("K", 1e3),
    ("M", 1e6),
    ("G", 1e9),
    ("Ki", 1024.0),
    ("Mi", 1024.0 * 1024.0),
    ("Gi", 1024.0 * 1024.0 * 1024.0),
];
const TIMES: [(&str, f64); 8] = [
    ("ns", 1.0),
    ("us", 1e3),
    ("µs", 1e3),
    ("μs", 1e3),
    ("ms", 1e6),
    ("s", 1e9),
    ("min", 60e9),
    ("h", 3600e9),
];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    Count,
    Bytes,
    PerSecond,
    BitsPerSecond,
    Ratio,
    Seconds,
    Plain,
}

impl Unit {
    /// Formats `value` as a user would write it.
    pub fn show(self, value: f64) -> String {
        let scaled = |units: &[(f64, &str)]| {
            let (size, suffix) = units
                .iter()
                .find(|(size, _)| value.abs() >= *size)
                .unwrap_or(&units[units.len() - 1]);
            format!("{}{suffix}", trim_zeros(value / size))
        };
        match self {
            _ if value == 0.0 => "0".into(),
            Unit::Count | Unit::Bytes if value % 1024.0 == 0.0 && value % 1000.0 != 0.0 => {
                scaled(&[(1024.0 * 1024.0, "Mi"), (1024.0, "Ki")])
            }
            Unit::Count | Unit::Bytes if value % 100.0 != 0.0 => trim_zeros(value),
            Unit::Count | Unit::Bytes | Unit::PerSecond | Unit::BitsPerSecond => {
                scaled(&[(1e9, "G"), (1e6, "M"), (1e3, "k"), (1.0, "")])
            }
            Unit::Seconds => scaled(&[(1.0, "s"), (1e-3, "ms"), (1e-6, "us"), (1e-9, "ns")]),
            Unit::Ratio => format!("{}%", trim_zeros(value * 100.0)),
            Unit::Plain => trim_zeros(value),
        }
    }
}

fn trim_zeros(value: f64) -> String {
    format!("{value:.6}")
        .trim_end_matches('0')
        .trim_end_matches('.')
        .to_owned()
}

pub fn seconds(time: Nanos) -> f64 {
    time as f64 / 1e9
}

/// The value that a swept key has in one trial.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Setting {
    Number(f64, Unit),
    Text(String),
}

impl Setting {
    /// Returns the value of a swept key that does not apply to a trial, such as an option that its
    /// protocol lacks.
    pub(crate) fn inapplicable() -> Self {
        Setting::Text(INAPPLICABLE.into())
    }

    pub fn applies(&self) -> bool {
        !matches!(self, Setting::Text(text) if text == INAPPLICABLE)
    }

    pub fn number(&self) -> Option<f64> {
        match self {
            Setting::Number(value, _) => Some(*value),
            Setting::Text(_) => None,
        }
    }
}

impl std::fmt::Display for Setting {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Setting::Number(value, unit) => f.pad(&unit.show(*value)),
            Setting::Text(text) => f.pad(text),
        }
    }
}

/// Formats a value on one line, in YAML's flow style.
pub(crate) fn flow(value: &Value) -> String {
    match value {
        Value::Null => "nothing".into(),
        Value::Bool(value) => value.to_string(),
        Value::Number(value) => value.to_string(),
        Value::String(value) => value.trim().to_owned(),
        Value::Sequence(items) => format!(
            "[{}]",
            items.iter().map(flow).collect::<Vec<_>>().join(", ")
        ),
        Value::Mapping(map) => {
            let pairs: Vec<String> = map
                .iter()
                .map(|(key, value)| format!("{}: {}", flow(key), flow(value)))
                .collect();
            format!("{{{}}}", pairs.join(", "))
        }
        Value::Tagged(tagged) => format!("{} {}", tagged.tag, flow(&tagged.value)),
    }
}

/// Parses a number followed by the suffix of one of `units`, and multiplies it by that unit's size.
fn quantity(text: &str, units: &[(&str, f64)]) -> Option<f64> {
    let text = text.replace('_', "");
    units.iter().find_map(|(suffix, size)| {
        let number: f64 = text.strip_suffix(suffix)?.trim().parse().ok()?;
        (number.is_finite() && number >= 0.0).then_some(number.abs() * size)
    })
}

/// Parses a number such as `20k`, which may end in one of `tails`, such as `/s`.
pub(crate) fn number(value: &Value, tails: &[&str]) -> Result<f64, String> {
    let text = flow(value);
    let bare = tails
        .iter()
        .find_map(|tail| text.strip_suffix(tail))
        .unwrap_or(&text);
    quantity(bare.trim(), &MULTIPLES).ok_or_else(|| {
        let comma = if text.contains(',') {
            "; a comma is ambiguous, so write 1500 or 1.5"
        } else {
            ""
        };
        format!("`{text}` is not a number such as 250, 1.5, 20k, 128Ki or 1M{comma}")
    })
}

/// Parses a whole number within `range`, which may end in one of `tails`.
pub(crate) fn whole(
    value: &Value,
    tails: &[&str],
    range: RangeInclusive<u64>,
) -> Result<u64, String> {
    let exact = match value.as_u64() {
        Some(exact) => Some(exact),
        None => {
            let number = number(value, tails)?;
            let is_whole = (number - number.round()).abs() < 1e-6;
            is_whole.then_some(number.round() as u64)
        }
    };
    exact.filter(|exact| range.contains(exact)).ok_or_else(|| {
        format!(
            "`{}` must be a whole number from {} to {}",
            flow(value),
            range.start(),
            range.end()
        )
    })
}

pub(crate) fn time(value: &Value) -> Result<Nanos, String> {
    parse_time(&flow(value))
}

pub fn parse_time(text: &str) -> Result<Nanos, String> {
    match (
        quantity(&text.to_lowercase(), &TIMES),
        quantity(text, &[("", 1.0)]),
    ) {
        (Some(nanos), _) if nanos <= MAX_TIME => Ok(nanos.round() as Nanos),
        (Some(_), _) => Err(format!("`{text}` is longer than 30 days")),
        (None, Some(0.0)) => Ok(0),
        (None, Some(_)) => Err(format!(
            "`{text}` has no unit; write `{text}s`, `{text}ms` or `{text}us`"
        )),
        (None, None) => Err(format!(
            "`{text}` is not a time such as 5us, 100ms, 1.5s or 2min"
        )),
    }
}

pub(crate) fn ratio(value: &Value) -> Result<f64, String> {
    parse_ratio(&flow(value))
}

pub fn parse_ratio(text: &str) -> Result<f64, String> {
    let percent = text
        .strip_suffix('%')
        .and_then(|number| quantity(number, &[("", 1.0)]));
    match (percent, quantity(text, &[("", 1.0)])) {
        (Some(percent @ ..=100.0), _) => Ok(percent / 100.0),
        (None, Some(share @ ..=1.0)) => Ok(share),
        (None, Some(..=100.0)) => Err(format!(
            "`{text}` is more than 1; for a percentage, write `{text}%`"
        )),
        _ => Err(format!(
            "`{text}` is not a share from 0 to 1, or from 0% to 100%"
        )),
    }
}

/// Parses one of `names`, in any letter case.
pub(crate) fn word<'a>(value: &Value, names: &[&'a str]) -> Result<&'a str, String> {
    let text = flow(value);
    let found = names.iter().find(|name| name.eq_ignore_ascii_case(&text));
    found
        .copied()
        .ok_or_else(|| crate::unknown("value", &text, names.iter().copied()))
}

/// Parses `true` or `false`, in any letter case.
pub(crate) fn flag(value: &Value) -> Result<bool, String> {
    Ok(word(value, &["true", "false"])? == "true")
}

pub(crate) fn text(value: &Value) -> Result<String, String> {
    match value {
        Value::String(_) | Value::Number(_) if !flow(value).is_empty() => Ok(flow(value)),
        _ => Err(format!("expected text, found `{}`", flow(value))),
    }
}
