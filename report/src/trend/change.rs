//! Finds the steps and drifts in one metric of one point.

use super::history::Line;
use super::segments::{self, MIN_RUNS};

/// Where a drift begins or ends, its fitted line need not meet its neighbour's exactly. A gap there
/// counts as a step only if it is at least this many standard deviations.
const MIN_STEP_AT_DRIFT: f64 = 3.0;

/// A step or a drift in one line.
pub(super) struct Change {
    /// The index of the history in the trend.
    pub history: usize,
    /// The index of the line in that history.
    pub line: usize,
    /// The indices of two runs. A step lies between them, and a drift goes from one to the other.
    pub runs: [usize; 2],
    /// The fitted values at those two runs.
    pub values: [f64; 2],
    pub is_drift: bool,
}

impl Change {
    /// Returns the change as a share of the earlier value, or `None` if that value is 0.
    pub fn share(&self) -> Option<f64> {
        Some(self.values[1] / self.values[0] - 1.0).filter(|share| share.is_finite())
    }
}

impl Line {
    /// Returns the runs and the values of the readings that are not doubtful. Returns `None` if
    /// there are too few to find a change, or they are all equal.
    pub fn usable_readings(&self) -> Option<(Vec<usize>, Vec<f64>)> {
        let usable = self
            .readings
            .iter()
            .filter(|(_, reading)| !reading.is_doubtful);
        let (runs, values): (Vec<usize>, Vec<f64>) =
            usable.map(|(run, reading)| (*run, reading.value)).unzip();
        if values.len() < MIN_RUNS || values.iter().all(|value| *value == values[0]) {
            return None;
        }
        Some((runs, values))
    }

    /// Returns the line's steps, and then its drifts, that exceed the share `tolerance`. `history`
    /// and `line` are the line's own indices, which each change stores.
    pub fn changes(&self, history: usize, line: usize, risk: f64, tolerance: f64) -> Vec<Change> {
        let Some((runs, values)) = self.usable_readings() else {
            return Vec::new();
        };
        let is_logarithmic = values.iter().all(|value| *value > 0.0);
        let (segments, noise) = if is_logarithmic {
            let logs: Vec<f64> = values
                .iter()
                .map(|value| (value / values[0]).ln())
                .collect();
            segments::split(&logs, 1.0, risk)
        } else {
            let largest = values.iter().copied().fold(0.0, f64::max);
            segments::split(&values, largest, risk)
        };
        let unscale = |fitted: f64| {
            if is_logarithmic {
                values[0] * fitted.exp()
            } else {
                fitted.max(0.0)
            }
        };

        let mut changes = Vec::new();
        let mut add = |indices: [usize; 2], fitted: [f64; 2], is_drift: bool| {
            let [before, after] = fitted.map(unscale);
            if (after - before).abs() > tolerance * before {
                changes.push(Change {
                    history,
                    line,
                    runs: indices.map(|index| runs[index]),
                    values: [before, after],
                    is_drift,
                });
            }
        };
        for (old, new) in segments.iter().zip(&segments[1..]) {
            let gap = (new.ends[0] - old.ends[1]).abs();
            let is_only_a_bend = (old.drifts || new.drifts) && gap < MIN_STEP_AT_DRIFT * noise;
            if !is_only_a_bend {
                add(
                    [old.runs.end - 1, new.runs.start],
                    [old.ends[1], new.ends[0]],
                    false,
                );
            }
        }
        for segment in segments.iter().filter(|segment| segment.drifts) {
            add(
                [segment.runs.start, segment.runs.end - 1],
                segment.ends,
                true,
            );
        }
        changes
    }
}
