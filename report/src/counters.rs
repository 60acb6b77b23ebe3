//! Computes a point's metrics from the roles' counters, over all its repeats.

use std::collections::BTreeMap;

use netlr_loadgen::{Bounds, margin, share_bounds};
use netlr_plan::Metric;

use crate::TrialRecord;
use crate::estimate::Estimate;

/// Counts the packets that the P4 program dropped. This is often by design, as with
/// acknowledgements that the program only counts.
pub(crate) const DROPPED_BY_PROGRAM: &str = "dropped_by_program";

/// A 95% interval reaches this many standard errors to each side.
const NORMAL_95: f64 = 1.96;

/// The counters of some repeats, of which there is at least one.
#[derive(Clone, Copy)]
pub(crate) struct Counts<'a>(pub &'a [TrialRecord]);

/// For a metric that is a share, returns the counter of the part and the counter of the rest.
fn counters_of_share(metric: Metric) -> Option<[&'static str; 2]> {
    match metric {
        Metric::DirtyReadShare => Some(["dirty_reads", "clean_reads"]),
        Metric::CollisionShare => Some(["slot_collisions", "writes_ordered"]),
        _ => None,
    }
}

impl<'a> Counts<'a> {
    /// Returns the counter's highest total at any one replica, gateway or switch.
    fn busiest(&self, counter: &str) -> Option<f64> {
        let mut sums: BTreeMap<&str, u64> = BTreeMap::new();
        for (role, counters) in self.0.iter().flat_map(|record| &record.counters) {
            if let Some(count) = counters.get(counter) {
                *sums.entry(role).or_default() += count;
            }
        }
        sums.into_iter()
            .filter(|(role, _)| !role.starts_with("client"))
            .map(|(_, sum)| sum as f64)
            .reduce(f64::max)
    }

    fn counts(&self, counter: &str) -> impl Iterator<Item = u64> {
        let roles = self.0.iter().flat_map(|record| record.counters.values());
        roles.filter_map(move |counters| counters.get(counter).copied())
    }

    pub fn total(&self, counter: &str) -> Option<f64> {
        self.counts(counter)
            .reduce(|sum, count| sum + count)
            .map(|sum| sum as f64)
    }

    /// Returns the bytes that each endpoint sent and received. Each byte counts at both ends of its
    /// link.
    fn bytes_by_endpoint(&self) -> BTreeMap<&str, f64> {
        let mut sums = BTreeMap::new();
        for (counter, count) in self.entries() {
            // A link's counter is named `bytes A to B`.
            let Some(link) = counter.strip_prefix("bytes ") else {
                continue;
            };
            for endpoint in link.split(" to ") {
                *sums.entry(endpoint).or_default() += *count as f64;
            }
        }
        sums
    }

    /// Returns every counter of every role of every repeat, with its count.
    fn entries(&self) -> impl Iterator<Item = (&'a String, &'a u64)> + use<'a> {
        self.0
            .iter()
            .flat_map(|record| record.counters.values().flatten())
    }

    /// Returns the metric's value, or `None` if the protocol lacks its counter or the divisor is 0.
    fn value(&self, metric: Metric) -> Option<f64> {
        let divide = |part: Option<f64>, whole: Option<f64>| {
            Some(part? / whole.filter(|whole| *whole > 0.0)?)
        };
        let ratio = |part: &str, whole: &str| divide(self.total(part), self.total(whole));
        if let Some([part, rest]) = counters_of_share(metric) {
            return divide(
                self.total(part),
                Some(self.total(part)? + self.total(rest)?),
            );
        }
        let repeats = self.0.len() as f64;
        match metric {
            Metric::Utilisation => {
                let durations_us = self
                    .0
                    .iter()
                    .map(|record| record.measurement.duration_ns as f64 / 1e3);
                divide(self.busiest("busy_us"), Some(durations_us.sum()))
            }
            // With several groups, no counter says how many of the answered writes belong to the
            // busiest replica's group.
            Metric::WriteMessages if self.0[0].trial.settings.groups > 1 => None,
            Metric::WriteMessages => divide(
                self.busiest("write_messages"),
                self.total("writes_answered"),
            ),
            Metric::ReadHops => ratio("read_hops", "reads_answered"),
            Metric::WriteHops => ratio("write_hops", "writes_answered"),
            Metric::SlotsTaken => ratio("slots_taken_sum", "slot_samples"),
            Metric::SlotsTakenPeak => self
                .counts("slots_taken_peak")
                .max()
                .map(|peak| peak as f64),
            Metric::Retries => divide(self.total("retries"), Some(repeats)),
            Metric::LinkBytes => {
                let counted_twice = self
                    .bytes_by_endpoint()
                    .into_values()
                    .reduce(|sum, bytes| sum + bytes)?;
                let answered = self.total("reads_answered")? + self.total("writes_answered")?;
                divide(Some(counted_twice / 2.0), Some(answered))
            }
            Metric::ByteSkew => {
                let replicas = self
                    .bytes_by_endpoint()
                    .into_iter()
                    .filter(|(end, _)| end.starts_with("replica"));
                let mut bytes: Vec<f64> = replicas.map(|(_, bytes)| bytes).collect();
                bytes.sort_by(f64::total_cmp);
                let highest = bytes.pop();
                let second_highest = bytes.pop();
                divide(highest, second_highest)
            }
            _ => None,
        }
    }

    /// Estimates a metric that comes from counters. The interval covers the spread of the repeats
    /// and, for a share, the error from the number of events.
    pub fn estimate(&self, metric: Metric) -> Estimate {
        let value = self.value(metric);
        let per_repeat: Vec<f64> = self
            .0
            .chunks(1)
            .filter_map(|repeat| Counts(repeat).value(metric))
            .collect();
        let is_mean = metric != Metric::SlotsTakenPeak;
        let between = value
            .zip(margin(&per_repeat))
            .filter(|_| is_mean)
            .map(|(mean, margin)| Bounds::around(mean, margin));
        let within = counters_of_share(metric).and_then(|[part, rest]| {
            let part = self.total(part)?;
            Some(share_bounds(part, part + self.total(rest)?))
        });
        let of_load = value
            .filter(|_| metric == Metric::Utilisation)
            .map(|share| self.utilisation_bounds(share));
        let intervals = between.into_iter().chain(within).chain(of_load);
        Estimate::counted(value).with_interval(intervals.reduce(Bounds::and))
    }

    /// Returns the interval of a utilisation. A server's busy time varies with the number of
    /// operations that reach it, and that number varies at least as much as the total does. Near
    /// full load the busy time varies less, because the queue evens it out.
    fn utilisation_bounds(&self, share: f64) -> Bounds {
        let operations: u64 = self
            .0
            .iter()
            .map(|record| record.measurement.scheduled())
            .sum();
        let chance = NORMAL_95 / (operations.max(1) as f64).sqrt();
        Bounds::around(share, (share * chance).min((1.0 - share).abs()))
    }

    /// Returns each nonzero counter's sum over all roles.
    pub fn sums(&self) -> BTreeMap<&'a str, u64> {
        let mut sums = BTreeMap::new();
        for (counter, count) in self.entries() {
            if *count > 0 {
                *sums.entry(counter.as_str()).or_default() += count;
            }
        }
        sums
    }
}
