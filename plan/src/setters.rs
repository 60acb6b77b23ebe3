//! Parsers for the kinds of value that an experiment's keys take. Each `set_` function stores the
//! value in `target`, and returns it as the summary shows it.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use netlr_api::{Nanos, SwitchId};
use serde_yaml::Value;

use crate::document::Document;
use crate::settings::MAX_VALUE_BYTES;
use crate::switch_names::parse_switch_name;
use crate::units::{self, Setting, Unit, flow};

const MAX_RATE: f64 = 1e9;

pub(crate) fn parse_switch(name: &str) -> Result<SwitchId, String> {
    parse_switch_name(name)
        .ok_or_else(|| format!("`{name}` is no switch's name; they count from `switch-0`"))
}

/// Sets a mapping whose keys are the names of switches or hosts.
pub(crate) fn set_by_name<K: Ord, V>(
    target: &mut BTreeMap<K, V>,
    value: &Value,
    example: &str,
    name: impl Fn(&str) -> Result<K, String>,
    read: impl Fn(&Value) -> Result<V, String>,
) -> Result<Setting, String> {
    target.clear();
    for (key, value) in value
        .as_mapping()
        .ok_or_else(|| format!("it takes names with values, as in `{example}`"))?
    {
        if target.insert(name(&flow(key))?, read(value)?).is_some() {
            return Err(format!("`{}` is given twice; keep one", flow(key)));
        }
    }
    Ok(Setting::Text(flow(value)))
}

pub(crate) fn parse_bandwidth(value: &Value, scale: f64) -> Result<f64, String> {
    match units::number(value, &["bit/s", "bps", "bit", "b/s"]) {
        Ok(bits @ 1000.0..) => Ok(bits * scale),
        _ => Err("it is in bits a second, and at least 1k; write it like `10Gbit`".into()),
    }
}

pub(crate) fn set_count<T: TryFrom<u64>>(
    target: &mut T,
    value: &Value,
    range: RangeInclusive<u64>,
) -> Result<Setting, String> {
    let number = units::whole(value, &[], range)?;
    *target = T::try_from(number).map_err(|_| format!("{number} is too large"))?;
    Ok(Setting::Number(number as f64, Unit::Count))
}

pub(crate) fn set_bytes(target: &mut usize, value: &Value) -> Result<Setting, String> {
    *target = units::whole(value, &["bytes", "B"], 1..=MAX_VALUE_BYTES)? as usize;
    Ok(Setting::Number(*target as f64, Unit::Bytes))
}

pub(crate) fn set_file(
    target: &mut Option<PathBuf>,
    value: &Value,
    document: &Document,
) -> Result<Setting, String> {
    *target = Some(existing_file(value, document)?);
    Ok(Setting::Text(flow(value)))
}

pub(crate) fn existing_file(value: &Value, document: &Document) -> Result<PathBuf, String> {
    let path = document.path(&units::text(value)?);
    if !path.is_file() {
        return Err(format!(
            "there is no file `{}`; a path is relative to the file that names it",
            path.display()
        ));
    }
    Ok(path)
}

pub(crate) fn parse_rate(value: &Value, scale: f64) -> Result<f64, String> {
    match units::number(value, &["/s", "rps"])? * scale {
        scaled @ 0.001..=MAX_RATE => Ok(scaled),
        _ => Err(format!(
            "`{}` must be more than 0, and at most 1G a second",
            flow(value)
        )),
    }
}

pub(crate) fn set_rate(target: &mut f64, value: &Value, scale: f64) -> Result<Setting, String> {
    *target = parse_rate(value, scale)?;
    Ok(Setting::Number(*target, Unit::PerSecond))
}

pub(crate) fn set_rate_or_native(
    target: &mut Option<f64>,
    value: &Value,
    scale: f64,
) -> Result<Setting, String> {
    *target = None;
    if flow(value).eq_ignore_ascii_case("native") {
        return Ok(Setting::Text("native".into()));
    }
    set_rate(target.insert(0.0), value, scale)
        .map_err(|cause| format!("{cause}; or write `native`"))
}

pub(crate) fn set_ratio(target: &mut f64, value: &Value) -> Result<Setting, String> {
    *target = units::ratio(value)?;
    Ok(Setting::Number(*target, Unit::Ratio))
}

pub(crate) fn set_time(target: &mut Nanos, value: &Value) -> Result<Setting, String> {
    *target = units::time(value)?;
    Ok(Setting::Number(units::seconds(*target), Unit::Seconds))
}

pub(crate) fn set_bandwidth(
    target: &mut Option<f64>,
    value: &Value,
    scale: f64,
) -> Result<Setting, String> {
    let bits = parse_bandwidth(value, scale)?;
    *target = Some(bits);
    Ok(Setting::Number(bits, Unit::BitsPerSecond))
}
