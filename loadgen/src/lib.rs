//! Workloads, arrival schedules, request tracking and HDR recording. Nothing here does I/O.

mod generator;
mod histogram;
mod limiter;
mod measurement;
mod outage;
mod phases;
mod recorder;
mod recovery;
mod schedule;
mod search;
mod seed;
mod tracker;
mod workload;

pub use generator::{Generator, Output};
pub use histogram::{Histogram, Packed, percentile};
pub use measurement::{Interval, Measurement, Totals};
pub use outage::Outage;
pub use recorder::{Ending, Recorder, Sample};
pub use recovery::Recovery;
pub use search::{Probe, RateSearch};
pub use seed::{Rng, Seed};
pub use workload::fill_value;
