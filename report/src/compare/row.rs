//! Compares one metric of one point between the two runs.

use std::cell::OnceCell;

use anyhow::Result;
use netlr_loadgen::{Batches, Bounds, loss_margin};
use netlr_plan::units::seconds;
use netlr_plan::{Metric, Trial, Unit};
use serde::{Deserialize, Serialize};

use super::change::{Change, Method, Sample, estimate};
use crate::estimate::Estimate;
use crate::format::{percent, rounded};
use crate::point::{KINDS, PERCENTS, Point, percentile_of};
use crate::table::column_factor;
use crate::{Results, TrialRecord};

const METRICS: [Metric; 7] = [
    Metric::GoodputRps,
    Metric::LostShare,
    Metric::P50Us,
    Metric::P99Us,
    Metric::P999Us,
    Metric::WriteP50Us,
    Metric::RecoveryMs,
];
/// A fall in goodput of this share is too severe to pass as noise.
const GRAVE_LOSS: f64 = 0.1;
/// A rise in latency by this factor is too severe to pass as noise.
const GRAVE_FACTOR: f64 = 2.0;
/// A change in the lost share up to this size is ignored, because the harness itself may lose that
/// much in a valid trial.
const LEAST_LOST: f64 = 1e-3;
/// The relative precision of a latency, since histograms keep three digits.
const RESOLUTION: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Shift {
    Worse,
    Better,
    /// The metric looks worse, but the repeats are too few or too scattered to be sure.
    Unclear,
    /// No change was shown.
    None,
}

impl Shift {
    pub(super) fn name(self) -> &'static str {
        match self {
            Shift::Worse => "WORSE",
            Shift::Better => "better",
            Shift::Unclear => "unclear",
            Shift::None => "",
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Row {
    pub experiment: String,
    pub point: String,
    pub metric: Metric,
    /// The base's value. Both values are in the unit of the metric's CSV column.
    pub base: f64,
    pub new: f64,
    /// Whether `base` and `new` are only lower bounds.
    pub lower_bounds: [bool; 2],
    /// The number of valid repeats in the base and in the new run.
    pub repeats: [usize; 2],
    /// The change as a share of the base, with its interval from `low` to `high`. `None` stands for
    /// infinity.
    pub change: Option<f64>,
    pub low: Option<f64>,
    pub high: Option<f64>,
    pub shift: Shift,
}

/// A point that both runs planned.
pub(super) struct Match<'a> {
    pub experiment: &'a str,
    pub label: String,
    pub is_simulated: bool,
    /// The base and the new run, each with its trials of this point.
    pub sides: [(&'a Results, Vec<&'a Trial>); 2],
}

/// One metric's samples from the base and from the new run.
pub(super) struct Both {
    metric: Metric,
    samples: [Sample; 2],
    lower_bounds: [bool; 2],
}

/// One run's valid trials of a point.
struct Side<'a> {
    records: Vec<TrialRecord>,
    merged: Point<'a>,
    each: Vec<Point<'a>>,
    /// The batches of each entry of [`KINDS`], computed on first use.
    batches: [OnceCell<Batches>; 3],
}

impl<'a> Side<'a> {
    /// Reads the trials' records. Returns `None` if none is valid.
    fn read(results: &Results, trials: &[&'a Trial]) -> Result<Option<Self>> {
        let mut records = trials
            .iter()
            .map(|trial| results.record(trial))
            .collect::<Result<Vec<_>>>()?;
        records.retain(|record| record.invalid.is_none());
        if records.is_empty() {
            return Ok(None);
        }
        let point = |repeats: &[TrialRecord]| Point::new(trials[0], repeats, &[]);
        let each = records.chunks(1).map(point).collect();
        Ok(Some(Self {
            merged: point(&records),
            each,
            records,
            batches: Default::default(),
        }))
    }

    fn within(&self, metric: Metric, figure: f64) -> Bounds {
        let around = |below: f64, above: f64| Bounds {
            low: figure - below,
            high: figure + above,
        };
        if let Some((kind, percent)) = percentile_of(metric) {
            let measurements = self.records.iter().map(|record| &record.measurement);
            let batches =
                self.batches[kind].get_or_init(|| Batches::new(measurements, KINDS[kind]));
            let least = around(figure * RESOLUTION, figure * RESOLUTION);
            let own = batches.bounds_within(PERCENTS[percent]);
            return own.map_or(least, |ns| least.and(ns.divided_by(1e9)));
        }
        let reach =
            |(point, record): (&Point<'_>, &TrialRecord)| match (metric, point.judged(metric)) {
                (Metric::LostShare, _) => [loss_margin(&record.measurement); 2],
                // A failure is noticed at the next heartbeat.
                (Metric::RecoveryMs, _) => {
                    [seconds(point.trial.settings.membership.heartbeat_ns); 2]
                }
                (
                    _,
                    Estimate::Exact {
                        value,
                        interval: Some(own),
                    },
                ) => [value - own.low, own.high - value],
                // `Row::new` removes the upper end of a lower bound's interval later.
                (
                    _,
                    Estimate::AtLeast {
                        value,
                        interval: Some(own),
                        ..
                    },
                ) => [value - own.low; 2],
                _ if point.has_no_rate() => [0.0; 2],
                _ => [figure; 2],
            };
        let reaches: Vec<[f64; 2]> = self.each.iter().zip(&self.records).map(reach).collect();
        let of_mean = |end: usize| {
            reaches
                .iter()
                .map(|one| one[end].powi(2))
                .sum::<f64>()
                .sqrt()
                / reaches.len() as f64
        };
        around(of_mean(0), of_mean(1))
    }

    /// Returns the metric's sample, and whether its value is only a lower bound.
    fn sample(&self, metric: Metric) -> Option<(Sample, bool)> {
        let repeats: Vec<f64> = self
            .each
            .iter()
            .filter_map(|one| one.judged(metric).value())
            .collect();
        let merged = self.merged.judged(metric);
        let figure = merged.value().filter(|_| !repeats.is_empty())?;
        Some((
            Sample {
                figure,
                within: self.within(metric, figure),
                repeats,
            },
            merged.is_lower_bound(),
        ))
    }
}

/// Returns the samples of the metrics that both runs have. If the base served nothing there are
/// none, since no run could do worse.
pub(super) fn figures(point: &Match<'_>) -> Result<Vec<Both>> {
    let [base, new] = point
        .sides
        .each_ref()
        .map(|(results, trials)| Side::read(results, trials));
    let (Some(base), Some(new)) = (base?.filter(|base| base.merged.unusable.is_none()), new?)
    else {
        return Ok(Vec::new());
    };
    // Searches are compared by goodput alone. Their latency is that of a nearly full queue, at a
    // rate that differs between the runs.
    let is_search = base.merged.is_search() || new.merged.is_search();
    let both = |metric: Metric| {
        let (base, was_bound) = base.sample(metric)?;
        let (new, is_bound) = new.sample(metric)?;
        let lost_none = metric == Metric::LostShare && base.figure + new.figure == 0.0;
        // Two lower bounds cannot be compared. Goodput is kept anyway, so that the report says that
        // the point was not really compared.
        let says_nothing = was_bound && is_bound && metric != Metric::GoodputRps;
        (!says_nothing && !lost_none).then_some(Both {
            metric,
            lower_bounds: [was_bound, is_bound],
            samples: [base, new],
        })
    };
    Ok(METRICS
        .into_iter()
        .filter(|metric| !is_search || *metric == Metric::GoodputRps)
        .filter_map(both)
        .collect())
}

impl Both {
    /// Whether the change is too severe to pass, even if the repeats scatter too much to be sure of
    /// it.
    fn is_grave(&self, tolerance: f64) -> bool {
        let [base, new] = &self.samples;
        let are_apart = base.repeats.len().min(new.repeats.len()) >= 3
            && new
                .repeats
                .iter()
                .all(|new| base.repeats.iter().all(|base| new > base));
        match self.metric {
            Metric::GoodputRps => new.figure < base.figure * (1.0 - GRAVE_LOSS.max(tolerance)),
            Metric::P50Us | Metric::P99Us | Metric::WriteP50Us => {
                are_apart && new.figure > base.figure * GRAVE_FACTOR
            }
            _ => false,
        }
    }
}

impl Row {
    pub(super) fn new(point: &Match<'_>, both: &Both, risk: f64, tolerance: f64) -> Self {
        let metric = both.metric;
        let [base, new] = &both.samples;
        let is_logarithmic = metric.unit() == Unit::Seconds && metric != Metric::RecoveryMs;
        let Change {
            share,
            mut low,
            mut high,
        } = estimate(
            base,
            new,
            Method {
                risk,
                is_logarithmic,
                is_simulated: point.is_simulated,
            },
        );
        let [was_bound, is_bound] = both.lower_bounds;
        if was_bound {
            low = -1.0;
        }
        if is_bound {
            high = f64::INFINITY;
        }
        let repeats = both.samples.each_ref().map(|sample| sample.repeats.len());
        let is_goodput = metric == Metric::GoodputRps;
        let is_slight =
            metric == Metric::LostShare && (new.figure - base.figure).abs() <= LEAST_LOST;
        let is_shown = (low > 0.0 || high < 0.0) && share.abs() > tolerance && !is_slight;
        // With one real trial on each side, the variation from start to start is unknown.
        let is_sure = point.is_simulated || repeats != [1, 1];
        let shift = match (share < 0.0) == is_goodput {
            true if is_shown && is_sure => Shift::Worse,
            true if is_shown || both.is_grave(tolerance) => Shift::Unclear,
            false if is_shown && is_sure => Shift::Better,
            _ => Shift::None,
        };
        let [change, low, high] =
            [share, low, high].map(|share| Some(share).filter(|share| share.is_finite()));
        let [base, new] = [base, new]
            .map(|sample| (sample.figure * column_factor(metric.name()) * 1e6).round() / 1e6);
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

    pub(super) fn figures(&self) -> [String; 2] {
        [0, 1].map(|side| {
            let value = [self.base, self.new][side] / column_factor(self.metric.name());
            format!(
                "{}{}",
                if self.lower_bounds[side] { "≥" } else { "" },
                rounded(value, self.metric.unit())
            )
        })
    }

    /// Formats the change's interval. A base of 0 has none, since no share of it can be taken.
    pub(super) fn interval(&self) -> String {
        if self.base == 0.0 {
            "-".into()
        } else {
            format!("{} to {}", percent(self.low), percent(self.high))
        }
    }

    pub(super) fn sentence(&self) -> String {
        let [base, new] = self.figures();
        let metric = self.metric.name();
        format!(
            "{metric} went from {base} to {new}: {} ({}).",
            percent(self.change),
            self.interval()
        )
    }
}
