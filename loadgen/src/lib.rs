//! The load generator: workloads, arrival schedules, request tracking and HDR histograms.
//!
//! Nothing in this crate uses a socket, a thread or a clock. A driver supplies the time and the
//! packets.

mod baseline;
mod confidence;
mod counters;
mod generator;
mod histogram;
mod interval;
mod keys;
mod limiter;
mod measurement;
mod outage;
mod phases;
mod recorder;
mod recovery;
mod sample;
mod schedule;
mod search;
mod seed;
mod totals;
mod trace;
mod tracker;
mod workload;

pub use confidence::{
    Batches, Bounds, goodput_bounds, loss_bounds, loss_margin, margin, share_bounds,
};
pub use counters::{CROWDING, OUT_OF_IDS, OVERDUE_US};
pub use generator::{Generator, Output};
pub use histogram::{Histogram, Packed, percentile};
pub use interval::Interval;
pub use measurement::{ALLOWED_LOSS, Measurement};
pub use outage::Outage;
pub use recorder::Recorder;
pub use recovery::Recovery;
pub use sample::{Ending, Sample};
pub use search::{Holding, Probe, RateSearch};
pub use seed::{Rng, Seed};
pub use totals::Totals;
pub use trace::Trace;
pub use workload::fill_value;
