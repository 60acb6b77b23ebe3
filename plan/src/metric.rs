//! The metrics of a trial that plots and claims can name.

use serde::{Deserialize, Serialize};

use crate::units::Unit;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Metric {
    GoodputRps,
    LostShare,
    MeanUs,
    P50Us,
    P99Us,
    P999Us,
    ReadP50Us,
    ReadP99Us,
    WriteP50Us,
    WriteP99Us,
    Utilisation,
    WriteMessages,
    ReadHops,
    WriteHops,
    DirtyReadShare,
    CollisionShare,
    SlotsTaken,
    SlotsTakenPeak,
    Retries,
    RecoveryMs,
    LinkBytes,
    ByteSkew,
}

/// Each metric, with its column in the summary, its label on an axis, and its unit in files and
/// plots.
const METRICS: [(Metric, &str, &str, Unit); 22] = [
    (
        Metric::GoodputRps,
        "goodput_rps",
        "goodput (operations a second)",
        Unit::PerSecond,
    ),
    (
        Metric::LostShare,
        "lost_share",
        "operations lost",
        Unit::Ratio,
    ),
    (Metric::MeanUs, "mean_us", "mean latency", Unit::Seconds),
    (Metric::P50Us, "p50_us", "median latency", Unit::Seconds),
    (Metric::P99Us, "p99_us", "p99 latency", Unit::Seconds),
    (Metric::P999Us, "p999_us", "p99.9 latency", Unit::Seconds),
    (
        Metric::ReadP50Us,
        "read_p50_us",
        "median read latency",
        Unit::Seconds,
    ),
    (
        Metric::ReadP99Us,
        "read_p99_us",
        "p99 read latency",
        Unit::Seconds,
    ),
    (
        Metric::WriteP50Us,
        "write_p50_us",
        "median write latency",
        Unit::Seconds,
    ),
    (
        Metric::WriteP99Us,
        "write_p99_us",
        "p99 write latency",
        Unit::Seconds,
    ),
    (
        Metric::Utilisation,
        "utilisation",
        "utilisation of the busiest server",
        Unit::Ratio,
    ),
    (
        Metric::WriteMessages,
        "write_messages",
        "messages a write at the busiest replica",
        Unit::Plain,
    ),
    (Metric::ReadHops, "read_hops", "hops a read", Unit::Plain),
    (Metric::WriteHops, "write_hops", "hops a write", Unit::Plain),
    (
        Metric::DirtyReadShare,
        "dirty_read_share",
        "reads of dirty keys",
        Unit::Ratio,
    ),
    (
        Metric::CollisionShare,
        "collision_share",
        "writes that met a taken slot",
        Unit::Ratio,
    ),
    (
        Metric::SlotsTaken,
        "slots_taken",
        "slots taken, on average",
        Unit::Plain,
    ),
    (
        Metric::SlotsTakenPeak,
        "slots_taken_peak",
        "slots taken, at most",
        Unit::Plain,
    ),
    (Metric::Retries, "retries", "retries", Unit::Plain),
    (
        Metric::RecoveryMs,
        "recovery_ms",
        "time to recover",
        Unit::Seconds,
    ),
    (
        Metric::LinkBytes,
        "link_bytes",
        "bytes an operation, over all links",
        Unit::Plain,
    ),
    (
        Metric::ByteSkew,
        "byte_skew",
        "bytes at the busiest replica, over the next one's",
        Unit::Plain,
    ),
];

impl Metric {
    pub fn all() -> impl Iterator<Item = Self> {
        METRICS.iter().map(|(metric, ..)| *metric)
    }

    pub(crate) fn names() -> impl Iterator<Item = &'static str> {
        METRICS.iter().map(|(_, name, ..)| *name)
    }

    pub(crate) fn find(name: &str) -> Option<Self> {
        METRICS
            .iter()
            .find(|(_, known, ..)| known.eq_ignore_ascii_case(name))
            .map(|(metric, ..)| *metric)
    }

    pub fn name(self) -> &'static str {
        let (_, name, _, _) = METRICS[self as usize];
        name
    }

    pub fn label(self) -> &'static str {
        let (_, _, label, _) = METRICS[self as usize];
        label
    }

    pub fn unit(self) -> Unit {
        let (_, _, _, unit) = METRICS[self as usize];
        unit
    }
}

#[test]
fn the_table_is_in_the_order_of_the_enum() {
    assert!(
        METRICS
            .iter()
            .enumerate()
            .all(|(index, (metric, ..))| *metric as usize == index)
    );
}
