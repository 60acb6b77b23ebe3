//! HDR histograms of times in nanoseconds, and their packed form.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hdrhistogram::serialization::{Deserializer, Serializer, V2Serializer};
use serde::{Deserialize, Serialize, de};

/// An HDR histogram, which grows to fit whatever is recorded.
pub type Histogram = hdrhistogram::Histogram<u64>;

const SIGNIFICANT_DIGITS: u8 = 3;
/// The first word of an uncompressed V2 encoding. The second word is the length of the data that
/// follows the header.
const V2_COOKIE: u32 = 0x1c84_9313;
const HEADER_BYTES: usize = 40;

pub(crate) fn empty() -> Histogram {
    Histogram::new(SIGNIFICANT_DIGITS).expect("the precision is valid")
}

pub(crate) fn record(histogram: &mut Histogram, value: u64) {
    histogram
        .record(value)
        .expect("the histogram grows to 146 years");
}

pub(crate) fn add(sum: &mut Histogram, part: &Histogram) {
    sum.add(part).expect("the histogram grows");
}

/// Returns the value at a percentile, and that value's rank counted from 1.
///
/// The rank is rounded to the nearest, as HdrHistogram's C and Python libraries do. The Rust crate
/// rounds up, and so would differ from them in a sparse tail.
pub fn percentile(histogram: &Histogram, percent: f64) -> (u64, u64) {
    let count = histogram.len() as f64;
    let rank = ((percent * count / 100.0 + 0.5) as u64).max(1);
    let value = histogram.value_at_quantile((rank as f64 - 0.5) / count);
    (value, rank)
}

/// A histogram in HdrHistogram's standard encoding. It takes a few kilobytes, where a [`Histogram`]
/// takes over a hundred.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Packed {
    bytes: Vec<u8>,
    count: u64,
}

impl Packed {
    pub fn new(histogram: &Histogram) -> Self {
        let mut bytes = Vec::new();
        if !histogram.is_empty() {
            V2Serializer::new()
                .serialize(histogram, &mut bytes)
                .expect("writing to memory cannot fail");
        }
        bytes.shrink_to_fit();
        Self {
            bytes,
            count: histogram.len(),
        }
    }

    pub(crate) fn count(&self) -> u64 {
        self.count
    }

    /// Decodes the histogram.
    pub fn open(&self) -> Histogram {
        self.try_open()
            .expect("the bytes were checked when they were read")
    }

    /// Decodes the histogram, or returns `None` if the bytes are damaged.
    fn try_open(&self) -> Option<Histogram> {
        if self.bytes.is_empty() {
            return Some(empty());
        }
        // The library allocates whatever length the header gives before it reads, so the length is
        // checked first.
        let length = u32::try_from(self.bytes.len().checked_sub(HEADER_BYTES)?).ok()?;
        let expected_start = [V2_COOKIE, length].map(u32::to_be_bytes);
        if !self.bytes.starts_with(expected_start.as_flattened()) {
            return None;
        }
        let mut histogram: Histogram =
            Deserializer::new().deserialize(&mut &self.bytes[..]).ok()?;
        histogram.auto(true);
        Some(histogram)
    }

    pub(crate) fn add_to(&self, sum: &mut Histogram) {
        if !self.bytes.is_empty() {
            add(sum, &self.open());
        }
    }

    pub fn merge(&mut self, other: &Packed) {
        let mut sum = self.open();
        other.add_to(&mut sum);
        *self = Packed::new(&sum);
    }
}

impl Serialize for Packed {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&STANDARD.encode(&self.bytes))
    }
}

impl<'de> Deserialize<'de> for Packed {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = STANDARD
            .decode(String::deserialize(deserializer)?)
            .map_err(de::Error::custom)?;
        let packed = Packed { bytes, count: 0 };
        let histogram = packed
            .try_open()
            .ok_or_else(|| de::Error::custom("this is not an HDR histogram"))?;
        Ok(Packed {
            count: histogram.len(),
            ..packed
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_length_that_is_not_the_true_one_is_refused() {
        let mut histogram = empty();
        record(&mut histogram, 7);
        let mut packed = Packed::new(&histogram);
        assert_eq!(packed.try_open(), Some(histogram));
        packed.bytes.push(0);
        assert!(packed.try_open().is_none());
    }
}
