//! One figure of one point, in both runs.

use netlr_loadgen::Bounds;
use netlr_plan::units::seconds;
use netlr_plan::{Metric, Unit};
use serde::{Deserialize, Serialize};

use super::Match;
use super::change::{Change, Method, Sample, estimate};
use crate::TrialRecord;
use crate::point::Point;
use crate::tables::column_factor;

const METRICS: [Metric; 6] = [
    Metric::GoodputRps,
    Metric::P50Us,
    Metric::P99Us,
    Metric::P999Us,
    Metric::WriteP50Us,
    Metric::RecoveryMs,
];
/// A loss of goodput this large is no pass, even where the repeats scatter too much to be sure of it.
const GRAVE_LOSS: f64 = 0.1;
/// Histograms keep three digits.
const RESOLUTION: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Shift {
    Worse,
    Better,
    /// It looks worse, and the repeats cannot tell.
    Unclear,
    /// No change was shown.
    None,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Row {
    pub experiment: String,
    pub point: String,
    pub metric: Metric,
    /// In the unit of the metric's column.
    pub base: f64,
    pub new: f64,
    /// Whether each of those is only a lower bound.
    pub lower_bounds: [bool; 2],
    /// How many valid ones each side has.
    pub repeats: [usize; 2],
    /// A share of the base, and its interval. None is infinite.
    pub change: Option<f64>,
    pub low: Option<f64>,
    pub high: Option<f64>,
    pub shift: Shift,
}

pub(super) struct Both {
    metric: Metric,
    samples: [Sample; 2],
    lower_bounds: [bool; 2],
}

fn repeat(point: &Point<'_>, metric: Metric) -> Option<(f64, Bounds)> {
    let (value, settings) = (point.judged(metric)?.value, &point.first().trial.settings);
    let bounds = match metric {
        Metric::GoodputRps => point.bounds(metric).unwrap_or(Bounds { low: 0.0, high: 2.0 * value }),
        // A failure is noticed at the next heartbeat, and shows only in an operation that was due.
        Metric::RecoveryMs => {
            let step = seconds(settings.membership.heartbeat_ns);
            Bounds { low: value - step, high: value + step }
        }
        _ => {
            let own = point.bounds(metric).unwrap_or(Bounds { low: value, high: value });
            // No operation ranks above the timeout.
            let high = if own.high.is_finite() { own.high } else { seconds(settings.load.timeout_ns) };
            Bounds { high, ..own }
                .and(Bounds { low: value * (1.0 - RESOLUTION), high: value * (1.0 + RESOLUTION) })
        }
    };
    Some((value, bounds))
}

/// Those that both sides have.
pub(super) fn figures(point: &Match<'_>) -> Vec<Both> {
    if point.valid.iter().any(Vec::is_empty) {
        return Vec::new();
    }
    let sides = point.valid.each_ref().map(|records| {
        (Point::new(records.clone()), Vec::from_iter(records.iter().map(|record| Point::new(vec![record]))))
    });
    // Latency at the highest rate is that of a nearly full queue, at a rate that differs.
    let is_search = point.valid.iter().flatten().any(|record: &&TrialRecord| !record.probes.is_empty());
    let both = |metric: Metric| {
        let [base, new] = sides.each_ref().map(|(merged, each)| {
            let repeats: Vec<_> = each.iter().filter_map(|one| repeat(one, metric)).collect();
            let reading = merged.judged(metric).filter(|_| !repeats.is_empty())?;
            Some((Sample { figure: reading.value, repeats }, reading.is_bound))
        });
        let (base, new) = (base?, new?);
        (!(base.1 && new.1)).then_some(Both {
            metric,
            lower_bounds: [base.1, new.1],
            samples: [base.0, new.0],
        })
    };
    METRICS
        .into_iter()
        .filter(|metric| !is_search || *metric == Metric::GoodputRps)
        .filter_map(both)
        .collect()
}

impl Row {
    pub(super) fn new(point: &Match<'_>, both: &Both, risk: f64, tolerance: f64) -> Self {
        let (metric, [base, new]) = (both.metric, &both.samples);
        let is_logarithmic = metric.unit() == Unit::Seconds && metric != Metric::RecoveryMs;
        let Change { share, mut low, mut high } =
            estimate(base, new, Method { risk, is_logarithmic, is_simulated: point.is_simulated });
        match both.lower_bounds {
            [true, _] => low = -1.0,
            [_, true] => high = f64::INFINITY,
            _ => {}
        }
        let repeats = both.samples.each_ref().map(|sample| sample.repeats.len());
        let is_goodput = metric == Metric::GoodputRps;
        let is_shown = (low > 0.0 || high < 0.0) && share.abs() > tolerance;
        // One real trial on each side says nothing of what changes from start to start.
        let is_sure = point.is_simulated || repeats != [1, 1];
        let shift = match (share < 0.0) == is_goodput {
            true if is_shown && is_sure => Shift::Worse,
            true if is_shown || is_goodput && -share > GRAVE_LOSS.max(tolerance) => Shift::Unclear,
            false if is_shown && is_sure => Shift::Better,
            _ => Shift::None,
        };
        let [change, low, high] =
            [share, low, high].map(|share| Some(share).filter(|share| share.is_finite()));
        let [base, new] =
            [base, new].map(|sample| (sample.figure * column_factor(metric.name()) * 1e3).round() / 1e3);
        Self {
            experiment: point.experiment.into(),
            point: point.label.clone(),
            metric,
            base,
            new,
            lower_bounds: both.lower_bounds,
            repeats,
            change,
            low,
            high,
            shift,
        }
    }
}
