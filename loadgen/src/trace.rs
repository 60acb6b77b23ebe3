//! The start of a cache trace in Twitter's format: time, key, key size, value size, client,
//! operation and TTL.

use std::io::Read;

use netlr_api::driver::Spread;
use netlr_api::wire::MAX_UNSTREAMED_VALUE;
use netlr_api::{Access, Key, Sizes};
use netlr_plan::Workload;
use netlr_text::Lines;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// Or lines that have lost their ends would pass for one, with a long key.
const MAX_KEY_BYTES: usize = 4096;
/// Spreadsheets write the other two.
const SEPARATORS: [char; 3] = [',', ';', '\t'];
/// A value must have room for the number that makes it unique.
const MIN_VALUE_BYTES: usize = 4;
const READS: [&str; 2] = ["get", "gets"];
const WRITES: [&str; 9] = [
    "set", "add", "replace", "cas", "append", "prepend", "delete", "incr", "decr",
];

/// Each request's key, and whether it writes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Trace(Vec<(Key, bool)>);

fn unquote(field: &str) -> &str {
    let field = field.trim();
    field
        .strip_prefix('"')
        .and_then(|inner| inner.strip_suffix('"'))
        .map_or(field, str::trim)
}

fn is_among(names: &[&str], name: &str) -> bool {
    names.iter().any(|known| known.eq_ignore_ascii_case(name))
}

/// A line's key, its value's size and its operation. A key may hold separators, so the rest is found from the end.
fn columns(line: &str) -> Option<[&str; 3]> {
    let line = line.trim_end().trim_end_matches(SEPARATORS);
    let separator = line[line.find(SEPARATORS)?..].chars().next()?;
    let (before_last, last) = line.rsplit_once(separator)?;
    let has_ttl = !is_among(&READS, unquote(last)) && !is_among(&WRITES, unquote(last));
    let mut fields = (if has_ttl { before_last } else { line }).rsplitn(5, separator);
    let [operation, _, size, _, start] = [(); 5].map(|()| fields.next());
    Some([start?.split_once(separator)?.1, size?, operation?].map(unquote))
}

/// A request's key, its value's size, and whether it writes. None for a line that a spreadsheet adds.
fn parse(line: &str, is_first: bool) -> Result<Option<(&str, usize, bool)>, String> {
    if line
        .chars()
        .all(|letter| letter.is_whitespace() || SEPARATORS.contains(&letter))
        || is_first && line.starts_with("sep=")
    {
        return Ok(None);
    }
    let [key, size, name] = columns(line).ok_or(
        "expected time, key, key size, value size, client, operation and TTL, with commas between",
    )?;
    let writes = is_among(&WRITES, name);
    match size.parse::<f64>() {
        Err(_) if is_first && is_among(&["op", "operation"], name) => Ok(None),
        _ if !writes && !is_among(&READS, name) => Err(format!(
            "the operation `{name}` is not one of {}, {}",
            READS.join(", "),
            WRITES.join(", ")
        )),
        _ if key.is_empty() => Err("the key is empty; it belongs in the second column".into()),
        _ if key.len() > MAX_KEY_BYTES => Err(format!(
            "a key must be under {MAX_KEY_BYTES} bytes; put each request on its own line"
        )),
        // `1.000` is a thousand in some countries.
        Ok(bytes @ 0.0..) if bytes.fract() == 0.0 && !size.ends_with(".000") => {
            Ok(Some((key, bytes as usize, writes)))
        }
        _ => Err(format!(
            "`{size}` is not a value's size; write whole bytes, with no mark between thousands"
        )),
    }
}

impl Trace {
    /// Reads up to `most` requests and no further, and makes `workload` describe them. An error has its line.
    pub fn read(
        file: impl Read,
        most: usize,
        workload: &mut Workload,
    ) -> Result<Self, (usize, String)> {
        let mut numbers = FxHashMap::<Box<str>, u32>::default();
        let mut sizes = Vec::new();
        let mut requests = Vec::new();
        let mut lines = Lines::new(file).map_err(|error| (1, error.to_string()))?;
        for at in 1.. {
            if requests.len() == most {
                break;
            }
            let Some(line) = lines.read().map_err(|error| (at, error.to_string()))? else {
                break;
            };
            let Some((key, size, writes)) =
                parse(line, requests.is_empty()).map_err(|cause| (at, cause))?
            else {
                continue;
            };
            let number = numbers.get(key).copied().unwrap_or(sizes.len() as u32);
            if number == Sizes::MOST_SIZED_KEYS {
                return Err((
                    at,
                    format!("a trial can have at most {number} keys of a trace; shorten it"),
                ));
            } else if number as usize == sizes.len() {
                numbers.insert(key.into(), number);
                sizes.push(0);
            }
            // A miss or a deletion has no size.
            let known = &mut sizes[number as usize];
            *known = if *known == 0 { size } else { *known };
            requests.push((number, writes));
        }
        sizes
            .iter_mut()
            .for_each(|size| *size = (*size).clamp(MIN_VALUE_BYTES, MAX_UNSTREAMED_VALUE));
        let (Some(&min), Some(&max)) = (sizes.iter().min(), sizes.iter().max()) else {
            return Err((1, "it has no request".into()));
        };
        workload.keys = sizes.len() as u32;
        workload.value_size = Sizes {
            min,
            max,
            spread: Spread::InKey,
        };
        workload.write_ratio =
            requests.iter().filter(|(_, writes)| *writes).count() as f64 / requests.len() as f64;
        requests.iter_mut().for_each(|(number, _)| {
            *number = workload
                .value_size
                .key(*number + 1, sizes[*number as usize])
        });
        Ok(Self(requests))
    }

    /// It starts again at its end.
    pub(crate) fn request(&self, place: usize) -> Option<(Access, Key)> {
        let (key, writes) = self.0[place.checked_rem(self.0.len())?];
        Some((if writes { Access::Write } else { Access::Read }, key))
    }
}
