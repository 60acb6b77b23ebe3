//! Gives each JSON value one canonical text, so that equal values have equal texts.
//!
//! Numbers are compared as exact decimals, because a float cannot tell 2⁶⁴ from 2⁶⁴ + 1.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::value::RawValue;

/// The limit on nested arrays and objects, which keeps the recursion from overflowing the stack.
const MAX_DEPTH: usize = 128;
/// A number that needs more padding zeros than this is written with an exponent.
const MAX_ZEROS: i128 = 30;

/// Returns the canonical text of `value`: no spaces, sorted keys, and one form for each number and
/// string.
pub(crate) fn canonical(value: &RawValue) -> Result<String, String> {
    canonical_within(value, MAX_DEPTH)
}

pub(crate) fn parse<'a, T: Deserialize<'a>>(value: &'a RawValue) -> Result<T, String> {
    serde_json::from_str(value.get()).map_err(|error| format!("a value is not valid JSON: {error}"))
}

/// Returns the canonical text of `value`, which may have `depth` more levels of nesting.
fn canonical_within(value: &RawValue, depth: usize) -> Result<String, String> {
    let text = value.get();
    let inner = |item: &RawValue| match depth {
        0 => Err(format!(
            "a value is nested more than {MAX_DEPTH} levels deep; flatten it"
        )),
        _ => canonical_within(item, depth - 1),
    };
    match text.bytes().next() {
        Some(b'[') => {
            let items: Vec<&RawValue> = parse(value)?;
            let items: Vec<String> = items.into_iter().map(inner).collect::<Result<_, _>>()?;
            Ok(format!("[{}]", items.join(",")))
        }
        Some(b'{') => {
            let mut fields = Vec::new();
            for (name, item) in parse::<BTreeMap<String, &RawValue>>(value)? {
                fields.push(format!("{}:{}", quoted(name), inner(item)?));
            }
            Ok(format!("{{{}}}", fields.join(",")))
        }
        Some(b'"') => parse(value).map(quoted),
        Some(b'-' | b'0'..=b'9') => canonical_number(text),
        _ => Ok(text.to_owned()),
    }
}

fn quoted(text: String) -> String {
    serde_json::Value::String(text).to_string()
}

/// Returns the canonical form of `text`, which must be a valid JSON number.
fn canonical_number(text: &str) -> Result<String, String> {
    let sign = if text.starts_with('-') { "-" } else { "" };
    let unsigned = &text[sign.len()..];
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let exponent: i64 = exponent
        .parse()
        .map_err(|_| "a number's exponent is too large; write it as a string".to_owned())?;

    let padded = format!("{whole}{fraction}");
    let digits = padded.trim_matches('0');
    if digits.is_empty() {
        return Ok("0".into());
    }
    // The number is `digits` times ten to the power of `shift`.
    let trailing_zeros = padded.len() - padded.trim_end_matches('0').len();
    let shift = i128::from(exponent) + trailing_zeros as i128 - fraction.len() as i128;
    let whole_digits = digits.len() as i128 + shift;
    let magnitude = if shift > MAX_ZEROS || whole_digits < -MAX_ZEROS {
        format!("{digits}e{shift}")
    } else if shift >= 0 {
        format!("{digits}{}", "0".repeat(shift as usize))
    } else if whole_digits > 0 {
        let (whole, fraction) = digits.split_at(whole_digits as usize);
        format!("{whole}.{fraction}")
    } else {
        format!("0.{}{digits}", "0".repeat(-whole_digits as usize))
    };
    Ok(format!("{sign}{magnitude}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spell(text: &str) -> Result<String, String> {
        canonical(serde_json::from_str(text).unwrap())
    }

    #[test]
    fn equal_values_have_one_spelling() {
        for (expected, spellings) in [
            ("1", &["1", "1.0", "10e-1", "0.01E+2"][..]),
            ("0", &["0", "-0", "0.000", "0e99"]),
            ("-0.025", &["-0.025", "-25e-3", "-0.0250"]),
            ("12.5", &["12.5", "1.25e1"]),
            (
                "18446744073709551617",
                &["18446744073709551617", "1.8446744073709551617e19"],
            ),
            ("1e400", &["1e400", "10.0e399"]),
            ("15e-401", &["1.5e-400", "150e-402"]),
            (
                r#"[1,{"a":[2],"b":"A"}]"#,
                &[r#"[1.0, {"b": "\u0041", "a": [2e0]}]"#],
            ),
        ] {
            for text in spellings {
                assert_eq!(spell(text).unwrap(), expected, "{text}");
            }
        }
    }

    #[test]
    fn what_cannot_be_compared_is_refused() {
        let nested = format!("{}{}", "[".repeat(200), "]".repeat(200));
        assert!(spell(&nested).unwrap_err().contains("nested"));
        assert!(
            spell("1e99999999999999999999")
                .unwrap_err()
                .contains("exponent")
        );
    }
}
