//! Formats latencies as HdrHistogram's two standard files, `.hlog` and `.hgrm`.

use std::fmt::Write;
use std::time::Duration;

use anyhow::Result;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};
use netlr_loadgen::Histogram;

use crate::TrialRecord;

/// Values are nanoseconds, and readers expect `Interval_Max` and the `.hgrm` in milliseconds.
const NANOS_PER_MILLI: f64 = 1e6;
const TICKS_PER_HALF_DISTANCE: u32 = 5;

/// Returns the trial's interval log, for the `.hlog` file.
pub(crate) fn interval_log(record: &TrialRecord) -> Result<Vec<u8>> {
    // The `hdrhistogram` crate writes neither the version nor the legend, and other readers look
    // for both.
    let start = record.started_s;
    let mut log = format!(
        "#[Histogram log format version 1.3]\n\
         #[StartTime: {start:.3} (seconds since epoch)]\n\
         #[BaseTime: {start:.3} (seconds since epoch)]\n\
         #Latency from the due time, in nanoseconds. Untagged lines are all operations.\n\
         \"StartTimestamp\",\"Interval_Length\",\"Interval_Max\",\"Interval_Compressed_Histogram\"\n"
    )
    .into_bytes();
    let mut serializer = V2DeflateSerializer::new();
    let mut writer = IntervalLogWriterBuilder::new()
        .with_max_value_divisor(NANOS_PER_MILLI)
        .begin_log_with(&mut log, &mut serializer)?;
    let mut line = |histogram: &Histogram, start: u64, length: u64, tag: Option<&str>| {
        writer.write_histogram(
            histogram,
            Duration::from_nanos(start),
            Duration::from_nanos(length),
            tag.and_then(Tag::new),
        )
    };
    let measurement = &record.measurement;
    // Java's reader expects the lines in the order of their start times.
    line(
        &measurement.from_send.open(),
        0,
        measurement.duration_ns,
        Some("from_send"),
    )?;
    line(
        &measurement.send_lag.open(),
        0,
        measurement.duration_ns,
        Some("send_lag"),
    )?;
    for (start, length, interval) in measurement.timeline() {
        line(&interval.latency(), start, length, None)?;
        line(&interval.reads.open(), start, length, Some("read"))?;
        line(&interval.writes.open(), start, length, Some("write"))?;
    }
    Ok(log)
}

/// Returns the percentile distribution, for the `.hgrm` file.
pub(crate) fn distribution(histogram: &Histogram) -> String {
    let mut text = format!(
        "{:>12} {:>14} {:>10} {:>14}\n\n",
        "Value", "Percentile", "TotalCount", "1/(1-Percentile)"
    );
    let mut count = 0;
    for step in histogram.iter_quantiles(TICKS_PER_HALF_DISTANCE) {
        count += step.count_since_last_iteration();
        let value = step.value_iterated_to() as f64 / NANOS_PER_MILLI;
        let quantile = step.quantile_iterated_to();
        let inverse = if quantile < 1.0 {
            format!(" {:14.2}", 1.0 / (1.0 - quantile))
        } else {
            String::new()
        };
        let _ = writeln!(text, "{value:12.6} {quantile:2.12} {count:10}{inverse}");
    }
    let [mean, deviation, max] = [histogram.mean(), histogram.stdev(), histogram.max() as f64]
        .map(|value| value / NANOS_PER_MILLI);
    let sub_buckets = (2 * 10u32.pow(histogram.sigfig().into())).next_power_of_two();
    let _ = writeln!(
        text,
        "#[Mean    = {mean:12.6}, StdDeviation   = {deviation:12.6}]"
    );
    let _ = writeln!(
        text,
        "#[Max     = {max:12.6}, Total count    = {:12}]",
        histogram.len()
    );
    let _ = writeln!(
        text,
        "#[Buckets = {:12}, SubBuckets     = {sub_buckets:12}]",
        histogram.buckets()
    );
    text
}
