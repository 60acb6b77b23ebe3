//! What the roles' counters say of a point, over all its repeats.

use std::collections::BTreeMap;

use netlr_plan::{Metric, Unit};

use crate::point::Point;
use crate::text::rounded;

/// A program may take in packets by design, as acknowledgements that it only counts.
const ROUTINE: &str = "dropped_by_program";

impl Point<'_> {
    /// The count of the replica, gateway or switch that has the highest.
    fn busiest(&self, counter: &str) -> Option<f64> {
        let mut sums: BTreeMap<&str, u64> = BTreeMap::new();
        for (role, counters) in self.repeats.iter().flat_map(|record| &record.counters) {
            counters.get(counter).into_iter().for_each(|count| *sums.entry(role).or_default() += count);
        }
        sums.into_iter()
            .filter(|(role, _)| !role.starts_with("client"))
            .map(|(_, sum)| sum as f64)
            .reduce(f64::max)
    }

    fn counts(&self, counter: &str) -> impl Iterator<Item = u64> {
        let roles = self.repeats.iter().flat_map(|record| record.counters.values());
        roles.filter_map(move |counters| counters.get(counter).copied())
    }

    fn total(&self, counter: &str) -> Option<f64> {
        self.counts(counter).reduce(|sum, count| sum + count).map(|sum| sum as f64)
    }

    /// On the links of each end, both ways. So each byte counts twice.
    fn bytes_by_end(&self) -> BTreeMap<&str, f64> {
        let mut sums = BTreeMap::new();
        for (counter, count) in self.repeats.iter().flat_map(|record| record.counters.values().flatten()) {
            for end in counter.strip_prefix("bytes ").into_iter().flat_map(|link| link.split(" to ")) {
                *sums.entry(end).or_default() += *count as f64;
            }
        }
        sums
    }

    /// None where the protocol counts no such thing, or nothing happened to divide by.
    pub(crate) fn counted(&self, metric: Metric) -> Option<f64> {
        let over = |part: Option<f64>, whole: Option<f64>| Some(part? / whole.filter(|whole| *whole > 0.0)?);
        let each = |part: &str, whole: &str| over(self.total(part), self.total(whole));
        let share =
            |part: &str, rest: &str| over(self.total(part), Some(self.total(part)? + self.total(rest)?));

        let repeats = self.repeats.len() as f64;
        match metric {
            Metric::Utilisation => over(
                self.busiest("busy_us"),
                Some(self.repeats.iter().map(|record| record.measurement.duration_ns as f64 / 1e3).sum()),
            ),
            // No counter says how many of the answered writes were the busiest replica's group's.
            Metric::WriteMessages if self.first().trial.settings.groups > 1 => None,
            Metric::WriteMessages => over(self.busiest("write_messages"), self.total("writes_answered")),
            Metric::ReadHops => each("read_hops", "reads_answered"),
            Metric::WriteHops => each("write_hops", "writes_answered"),
            Metric::DirtyReadShare => share("dirty_reads", "clean_reads"),
            Metric::CollisionShare => share("slot_collisions", "writes_ordered"),
            Metric::SlotsTaken => each("slots_taken_sum", "slot_samples"),
            Metric::SlotsTakenPeak => self.counts("slots_taken_peak").max().map(|peak| peak as f64),
            Metric::Retries => over(self.total("retries"), Some(repeats)),
            Metric::LinkBytes => over(
                self.bytes_by_end().into_values().reduce(|sum, bytes| sum + bytes).map(|twice| twice / 2.0),
                Some(self.total("reads_answered")? + self.total("writes_answered")?),
            ),
            Metric::ByteSkew => {
                let replicas = self.bytes_by_end().into_iter().filter(|(end, _)| end.starts_with("replica"));
                let mut bytes: Vec<f64> = replicas.map(|(_, bytes)| bytes).collect();
                bytes.sort_by(f64::total_cmp);
                over(bytes.pop(), bytes.pop())
            }
            _ => None,
        }
    }

    /// The counters that are not 0, by name, as in `a 3, b 1`.
    fn list(&self, name_of: impl Fn(&str) -> Option<&str>) -> Option<String> {
        let mut sums: BTreeMap<&str, u64> = BTreeMap::new();
        for (counter, count) in self.repeats.iter().flat_map(|record| record.counters.values().flatten()) {
            name_of(counter)
                .filter(|_| *count > 0)
                .into_iter()
                .for_each(|name| *sums.entry(name).or_default() += count);
        }
        let all: Vec<String> = sums.into_iter().map(|(name, sum)| format!("{name} {sum}")).collect();
        (!all.is_empty()).then(|| all.join(", "))
    }

    pub(crate) fn drops(&self) -> Option<String> {
        self.list(|counter| match counter {
            ROUTINE => None,
            "link_lost" | "link_overflowed" => Some(counter),
            _ => counter.strip_prefix("dropped_"),
        })
    }

    /// Whether a replica stopped serving with no fault to cause it.
    pub(crate) fn lost_a_lease(&self) -> bool {
        let any = |counter| self.counts(counter).any(|count| count > 0);
        self.first().trial.settings.faults.is_empty()
            && (any("replicas_evicted") || any("dropped_not_serving"))
    }

    /// What may explain this point's result.
    pub(crate) fn evidence(&self) -> String {
        let figure = |metric: Metric, words: &str| {
            let value = self.counted(metric).filter(|value| *value > 0.0)?;
            Some(words.replace("{}", &rounded(value, metric.unit())))
        };
        let lost = 1.0 - self.ok as f64 / self.scheduled.max(1) as f64;
        let parts = [
            Some(format!("goodput {}", rounded(self.goodput_rps, Unit::PerSecond))),
            (lost > 0.0).then(|| format!("{} lost", rounded(lost, Unit::Ratio))),
            figure(Metric::Utilisation, "the busiest server is {} busy"),
            figure(Metric::WriteMessages, "{} messages there for each write answered"),
            figure(Metric::WriteHops, "{} hops a write"),
            figure(Metric::DirtyReadShare, "{} of reads are of dirty keys"),
            figure(Metric::CollisionShare, "{} of writes meet a taken slot"),
            self.list(|counter| {
                Some(counter).filter(|name| {
                    ["_stalled", "_resent", "_evicted", "retries"].iter().any(|end| name.ends_with(end))
                })
            }),
            self.drops().map(|drops| format!("dropped: {drops}")),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
    }
}
