//! Workloads, arrival schedules, request tracking and HDR recording. Nothing here does I/O.

mod calm;
mod confidence;
mod generator;
mod histogram;
mod keys;
mod limiter;
mod measurement;
mod outage;
mod phases;
mod recorder;
mod recovery;
mod schedule;
mod search;
mod seed;
mod trace;
mod tracker;
mod workload;

pub use confidence::{
    Batches, Bounds, goodput_bounds, loss_bounds, loss_margin, margin, share_bounds,
};
pub use generator::{CROWDING, Generator, OUT_OF_IDS, OVERDUE_US, Output};
pub use histogram::{Histogram, Packed, percentile};
pub use measurement::{ALLOWED_LOSS, Interval, Measurement, Totals};
pub use outage::Outage;
pub use recorder::{Ending, Recorder, Sample};
pub use recovery::Recovery;
pub use search::{Holding, Probe, RateSearch};
pub use seed::{Rng, Seed};
pub use trace::Trace;
pub use workload::fill_value;
