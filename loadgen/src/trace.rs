//! Reads the start of a cache trace in Twitter's format, whose columns are time, key, key size,
//! value size, client, operation and TTL.

use std::io::Read;

use netlr_api::driver::Spread;
use netlr_api::wire::MAX_UNSTREAMED_VALUE;
use netlr_api::{Access, Key, Sizes};
use netlr_plan::Workload;
use netlr_text::Lines;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// The limit on a key's length. Without it, many lines that had lost their line ends would pass for
/// one line with a long key.
const MAX_KEY_BYTES: usize = 4096;
/// The format uses commas, but spreadsheets may save it with semicolons or tabs.
const SEPARATORS: [char; 3] = [',', ';', '\t'];
/// A value must have room for the number that makes it unique.
const MIN_VALUE_BYTES: usize = 4;
const READS: [&str; 2] = ["get", "gets"];
const WRITES: [&str; 9] = [
    "set", "add", "replace", "cas", "append", "prepend", "delete", "incr", "decr",
];

/// The requests of a trace. Each is a key, and whether the request writes.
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

/// The columns of a line that the harness uses.
struct Columns<'a> {
    key: &'a str,
    value_size: &'a str,
    operation: &'a str,
}

/// One request of the trace.
struct Record<'a> {
    key: &'a str,
    value_size: usize,
    is_write: bool,
}

/// Splits a line. A key may contain separators, so the columns after it are found from the line's end.
fn columns(line: &str) -> Option<Columns<'_>> {
    let line = line.trim_end().trim_end_matches(SEPARATORS);
    let separator = line.chars().find(|letter| SEPARATORS.contains(letter))?;
    let (before_last, last) = line.rsplit_once(separator)?;
    let has_ttl = !is_among(&READS, unquote(last)) && !is_among(&WRITES, unquote(last));
    let without_ttl = if has_ttl { before_last } else { line };

    let mut from_end = without_ttl.rsplitn(5, separator);
    let operation = from_end.next()?;
    let _client = from_end.next()?;
    let value_size = from_end.next()?;
    let _key_size = from_end.next()?;
    let (_time, key) = from_end.next()?.split_once(separator)?;
    Some(Columns {
        key: unquote(key),
        value_size: unquote(value_size),
        operation: unquote(operation),
    })
}

/// Parses a line. Returns `None` for a line that a spreadsheet adds: an empty row or, if no request
/// has come yet (`is_first`), a `sep=` line or the column headings.
fn parse(line: &str, is_first: bool) -> Result<Option<Record<'_>>, String> {
    let is_blank = line
        .chars()
        .all(|letter| letter.is_whitespace() || SEPARATORS.contains(&letter));
    if is_blank || (is_first && line.starts_with("sep=")) {
        return Ok(None);
    }
    let Columns {
        key,
        value_size,
        operation,
    } = columns(line).ok_or(
        "expected time, key, key size, value size, client, operation and TTL, with commas between",
    )?;
    let bytes = value_size.parse::<f64>();
    if is_first && bytes.is_err() && is_among(&["op", "operation"], operation) {
        return Ok(None);
    }
    let is_write = is_among(&WRITES, operation);
    if !is_write && !is_among(&READS, operation) {
        return Err(format!(
            "the operation `{operation}` is not one of {}, {}",
            READS.join(", "),
            WRITES.join(", ")
        ));
    }
    if key.is_empty() {
        return Err("the key is empty; it belongs in the second column".into());
    }
    if key.len() > MAX_KEY_BYTES {
        return Err(format!(
            "a key must be under {MAX_KEY_BYTES} bytes; put each request on its own line"
        ));
    }
    match bytes {
        // `1.000` is refused, because it means a thousand in some countries.
        Ok(bytes @ 0.0..) if bytes.fract() == 0.0 && !value_size.ends_with(".000") => {
            Ok(Some(Record {
                key,
                value_size: bytes as usize,
                is_write,
            }))
        }
        _ => Err(format!(
            "`{value_size}` is not a value's size; write whole bytes, with no mark between thousands"
        )),
    }
}

impl Trace {
    /// Reads at most `max_requests` requests, and sets the key count, the value sizes and the write
    /// ratio of `workload` to match them. An error is a line number and a message.
    pub fn read(
        file: impl Read,
        max_requests: usize,
        workload: &mut Workload,
    ) -> Result<Self, (usize, String)> {
        let mut key_numbers = FxHashMap::<Box<str>, u32>::default();
        let mut sizes: Vec<usize> = Vec::new();
        let mut requests = Vec::new();
        let mut lines = Lines::new(file).map_err(|error| (1, error.to_string()))?;
        for line_number in 1.. {
            if requests.len() == max_requests {
                break;
            }
            let Some(line) = lines
                .read()
                .map_err(|error| (line_number, error.to_string()))?
            else {
                break;
            };
            let parsed = parse(line, requests.is_empty()).map_err(|cause| (line_number, cause))?;
            let Some(record) = parsed else {
                continue;
            };
            // Keys are numbered in the order in which they first appear.
            let next_number = sizes.len() as u32;
            let number = key_numbers.get(record.key).copied().unwrap_or(next_number);
            if number == Sizes::MOST_SIZED_KEYS {
                let message =
                    format!("a trace can have at most {number} different keys; shorten it");
                return Err((line_number, message));
            }
            if number == next_number {
                key_numbers.insert(record.key.into(), number);
                sizes.push(0);
            }
            // A miss or a deletion has size 0, so a key takes the first size that is not 0.
            if sizes[number as usize] == 0 {
                sizes[number as usize] = record.value_size;
            }
            requests.push((number, record.is_write));
        }
        for size in &mut sizes {
            *size = (*size).clamp(MIN_VALUE_BYTES, MAX_UNSTREAMED_VALUE);
        }
        let (Some(&min), Some(&max)) = (sizes.iter().min(), sizes.iter().max()) else {
            return Err((1, "the trace has no requests".into()));
        };
        workload.keys = sizes.len() as u32;
        workload.value_size = Sizes {
            min,
            max,
            spread: Spread::InKey,
        };
        let writes = requests.iter().filter(|(_, is_write)| *is_write).count();
        workload.write_ratio = writes as f64 / requests.len() as f64;
        // Each key's number becomes a key that also encodes the size of its value.
        for (number, _) in &mut requests {
            *number = workload
                .value_size
                .key(*number + 1, sizes[*number as usize]);
        }
        Ok(Self(requests))
    }

    /// Returns the request at `index`, or `None` if the trace is empty. The trace repeats after its end.
    pub(crate) fn request(&self, index: usize) -> Option<(Access, Key)> {
        if self.0.is_empty() {
            return None;
        }
        let (key, is_write) = self.0[index % self.0.len()];
        let access = if is_write {
            Access::Write
        } else {
            Access::Read
        };
        Some((access, key))
    }
}
