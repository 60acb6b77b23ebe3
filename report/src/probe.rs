//! Summarises one step of a search for the highest rate.

use netlr_loadgen::{Batches, goodput_bounds};

use crate::estimate::Estimate;
use crate::loss;
use crate::record::{Probe, TrialRecord};

impl TrialRecord {
    /// Summarises this record as a probe, judged on its own. The search judges it again, together
    /// with its other probes.
    pub fn as_probe(&self) -> Probe {
        let batches = Batches::new([&self.measurement], None);
        let latency_us = |percent| {
            let seconds = Estimate::percentile(batches.all(), batches.ok(), percent).value()?;
            Some((seconds * 1e9).round() / 1e3)
        };
        let [p50, p99] =
            [50.0, 99.0].map(|percent| batches.bounds(percent).map(|nanos| nanos.divided_by(1e9)));
        Probe {
            offered_rps: self.offered_rps.unwrap_or_default(),
            goodput_rps: self.measurement.goodput_rps(),
            p50_us: latency_us(50.0),
            p99_us: latency_us(99.0),
            bounds: [
                goodput_bounds(&[&self.measurement], &self.trial.settings.load),
                p50,
                p99,
            ],
            holds: self.measurement.holds(),
            is_sure: true,
            lost_share: Some(self.lost_share()),
            is_limited: loss::is_client_limit(std::slice::from_ref(self)),
            valid: self.invalid.is_none(),
            linearizable: self.linearizable().into(),
        }
    }
}
