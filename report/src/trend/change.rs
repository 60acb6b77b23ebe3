//! Finds the steps and drifts in one metric of one point.

use super::nights::Line;
use super::segments::{self, FEWEST_RUNS};

/// Where a drift begins or ends, its line need not meet the next. A step is further off than this many deviations.
const KINK: f64 = 3.0;

/// Of one line.
pub(super) struct Change {
    pub history: usize,
    pub line: usize,
    /// A step lies between these two nights, and a drift runs from one to the other.
    pub nights: [usize; 2],
    pub figures: [f64; 2],
    pub is_drift: bool,
}

impl Line {
    /// None if there are too few, or they are all the same.
    pub fn sound_figures(&self) -> Option<(Vec<usize>, Vec<f64>)> {
        let sound = self.figures.iter().filter(|(.., is_doubtful)| !is_doubtful);
        let (nights, values): (Vec<usize>, Vec<f64>) =
            sound.map(|(night, value, _)| (*night, *value)).unzip();
        (values.len() >= FEWEST_RUNS && values.iter().any(|value| *value != values[0]))
            .then_some((nights, values))
    }

    pub fn changes(
        &self,
        (history, line): (usize, usize),
        risk: f64,
        tolerance: f64,
    ) -> Vec<Change> {
        let Some((nights, values)) = self.sound_figures() else {
            return Vec::new();
        };
        let is_logarithmic = values.iter().all(|value| *value > 0.0);
        let (scaled, size) = match is_logarithmic {
            true => (
                values
                    .iter()
                    .map(|value| (value / values[0]).ln())
                    .collect(),
                1.0,
            ),
            false => (values.clone(), values.iter().copied().fold(0.0, f64::max)),
        };
        let (segments, noise) = segments::split(&scaled, size, risk);
        let change = |runs: [usize; 2], ends: [f64; 2], is_drift: bool| {
            let figures = ends.map(|end| {
                if is_logarithmic {
                    values[0] * end.exp()
                } else {
                    end.max(0.0)
                }
            });
            let change = Change {
                history,
                line,
                nights: runs.map(|run| nights[run]),
                figures,
                is_drift,
            };
            ((figures[1] - figures[0]).abs() > tolerance * figures[0]).then_some(change)
        };
        let steps = segments
            .iter()
            .zip(&segments[1..])
            .filter_map(|(old, new)| {
                let is_kink =
                    (old.drifts || new.drifts) && (new.ends[0] - old.ends[1]).abs() < KINK * noise;
                change(
                    [old.runs.end - 1, new.runs.start],
                    [old.ends[1], new.ends[0]],
                    false,
                )
                .filter(|_| !is_kink)
            });
        let drifts = segments.iter().filter(|segment| segment.drifts);
        steps
            .chain(
                drifts.filter_map(|one| change([one.runs.start, one.runs.end - 1], one.ends, true)),
            )
            .collect()
    }

    pub fn label(&self) -> String {
        [self.protocol.as_str(), &self.variant]
            .join(", ")
            .trim_end_matches([',', ' '])
            .into()
    }
}

impl Change {
    /// None from 0.
    pub fn share(&self) -> Option<f64> {
        Some(self.figures[1] / self.figures[0] - 1.0).filter(|share| share.is_finite())
    }
}
