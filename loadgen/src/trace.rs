//! The start of a cache trace in Twitter's format: time, key, key size, value size, client,
//! operation and TTL.

use std::io::{BufRead, Read};

use netlr_plan::Workload;
use netlr_protocols::wire::MAX_UNSTREAMED_VALUE;
use netlr_protocols::{Access, Key, Sizes, Spread};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

const MAX_LINE_BYTES: u64 = 1 << 16;
/// A value must have room for the number that makes it unique.
const MIN_VALUE_BYTES: usize = 4;
const READS: [&str; 2] = ["get", "gets"];
const WRITES: [&str; 9] = ["set", "add", "replace", "cas", "append", "prepend", "delete", "incr", "decr"];

/// Each request's key, and whether it writes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Trace(Vec<(Key, bool)>);

/// A line's key, its value's size, and whether it writes. A key may hold commas.
fn parse(line: &[u8]) -> Result<(&[u8], usize, bool), String> {
    // Or several lines would pass for one, with a long key.
    if line.trim_ascii().contains(&b'\r') {
        return Err("its lines end in CR alone; save it with LF or CRLF".into());
    } else if line.len() as u64 == MAX_LINE_BYTES {
        return Err(format!("a line must be under {MAX_LINE_BYTES} bytes; put each request on its own"));
    }
    let mut fields = line.rsplitn(6, |byte| *byte == b',');
    let [_, operation, _, size, _, start] = [(); 6].map(|()| fields.next());
    let key = start.and_then(|start| start.splitn(2, |byte| *byte == b',').nth(1));
    let text = |field: Option<&[u8]>| {
        String::from_utf8_lossy(field.unwrap_or_default().trim_ascii()).to_ascii_lowercase()
    };
    match (key, text(size).parse(), text(operation)) {
        (None, ..) => {
            Err("expected time, key, key size, value size, client, operation and TTL, with commas between"
                .into())
        }
        (_, Err(_), _) => Err(format!("`{}` is not a value's size; a trace has no header", text(size))),
        (Some([]), ..) => Err("the key is empty; it belongs in the second column".into()),
        (Some(key), Ok(size), name) if READS.contains(&&*name) || WRITES.contains(&&*name) => {
            Ok((key, size, WRITES.contains(&&*name)))
        }
        (.., name) => Err(format!("`{name}` is not one of {}, {}", READS.join(", "), WRITES.join(", "))),
    }
}

impl Trace {
    /// Reads up to `most` requests and no further, and makes `workload` describe them. An error has its line.
    pub fn read(
        mut file: impl BufRead,
        most: usize,
        workload: &mut Workload,
    ) -> Result<Self, (usize, String)> {
        let (mut numbers, mut sizes, mut requests) =
            (FxHashMap::<Box<[u8]>, u32>::default(), Vec::new(), Vec::new());
        let mut line = Vec::new();
        for at in 1.. {
            line.clear();
            let length = file
                .by_ref()
                .take(MAX_LINE_BYTES)
                .read_until(b'\n', &mut line)
                .map_err(|error| (at, error.to_string()))?;
            if length == 0 || requests.len() == most {
                break;
            } else if line.trim_ascii().is_empty() {
                continue;
            }
            let (key, size, writes) = parse(&line).map_err(|cause| (at, cause))?;
            let number = numbers.get(key).copied().unwrap_or(sizes.len() as u32);
            if number == Sizes::MOST_SIZED_KEYS {
                return Err((at, format!("a trial can have at most {number} keys of a trace; shorten it")));
            } else if number as usize == sizes.len() {
                numbers.insert(key.into(), number);
                sizes.push(0);
            }
            // A miss or a deletion has no size.
            let known = &mut sizes[number as usize];
            *known = if *known == 0 { size } else { *known };
            requests.push((number, writes));
        }
        sizes.iter_mut().for_each(|size| *size = (*size).clamp(MIN_VALUE_BYTES, MAX_UNSTREAMED_VALUE));
        let (Some(&min), Some(&max)) = (sizes.iter().min(), sizes.iter().max()) else {
            return Err((1, "it has no request".into()));
        };
        (workload.keys, workload.value_size) =
            (sizes.len() as u32, Sizes { min, max, spread: Spread::InKey });
        workload.write_ratio =
            requests.iter().filter(|(_, writes)| *writes).count() as f64 / requests.len() as f64;
        requests
            .iter_mut()
            .for_each(|(number, _)| *number = workload.value_size.key(*number + 1, sizes[*number as usize]));
        Ok(Self(requests))
    }

    /// It starts again at its end.
    pub(crate) fn request(&self, place: usize) -> Option<(Access, Key)> {
        let (key, writes) = self.0[place.checked_rem(self.0.len())?];
        Some((if writes { Access::Write } else { Access::Read }, key))
    }
}
