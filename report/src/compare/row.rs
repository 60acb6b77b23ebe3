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
const SEVERE_LOSS: f64 = 0.1;
/// A rise in latency by this factor is too severe to pass as noise.
const SEVERE_FACTOR: f64 = 2.0;
/// A change in the lost share up to this size is ignored, because the harness itself may lose that
/// much in a valid trial.
const NEGLIGIBLE_LOSS: f64 = 1e-3;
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
pub(super) struct MatchedPoint<'a> {
    pub experiment: &'a str,
    pub label: String,
    pub is_simulated: bool,
    /// The base and the new run, each with its trials of this point.
    pub sides: [(&'a Results, Vec<&'a Trial>); 2],
}

/// One metric's samples from the base and from the new run.
pub(super) struct SamplePair {
    metric: Metric,
    samples: [Sample; 2],
    lower_bounds: [bool; 2],
}

/// One run's valid trials of a point.
struct Side<'a> {
    records: Vec<TrialRecord>,
    merged: Point<'a>,
    repeats: Vec<Point<'a>>,
    /// The batches of each entry of [`KINDS`], computed on first use.
    batches: [OnceCell<Batches>; 3],
}

/// Returns how far one trial's interval extends below and above its value, for a metric that is
/// not a percentile. A trial with no interval gets margins as large as the `merged` value.
fn trial_margins(metric: Metric, point: &Point<'_>, record: &TrialRecord, merged: f64) -> [f64; 2] {
    if metric == Metric::LostShare {
        return [loss_margin(&record.measurement); 2];
    }
    if metric == Metric::RecoveryMs {
        // A failure is noticed at the next heartbeat.
        return [seconds(point.trial.settings.membership.heartbeat_ns); 2];
    }
    match point.judged(metric) {
        Estimate::Exact {
            value,
            interval: Some(bounds),
        } => [value - bounds.low, bounds.high - value],
        // `Row::new` removes the upper end of a lower bound's interval later.
        Estimate::AtLeast {
            value,
            interval: Some(bounds),
            ..
        } => [value - bounds.low; 2],
        _ if point.has_no_rate() => [0.0; 2],
        _ => [merged; 2],
    }
}

impl<'a> Side<'a> {
    /// Reads the trials' records. Returns `None` if none is valid.
    fn read(results: &Results, trials: &[&'a Trial]) -> Result<Option<Self>> {
        let mut records = results.records(trials)?;
        records.retain(|record| record.invalid.is_none());
        if records.is_empty() {
            return Ok(None);
        }
        let point = |repeats: &[TrialRecord]| Point::new(trials[0], repeats, &[]);
        let repeats = records.chunks(1).map(point).collect();
        Ok(Some(Self {
            merged: point(&records),
            repeats,
            records,
            batches: Default::default(),
        }))
    }

    /// Returns the 95% interval of `value`, from the variation within the trials alone.
    fn interval_within_trials(&self, metric: Metric, value: f64) -> Bounds {
        let around = |below: f64, above: f64| Bounds {
            low: value - below,
            high: value + above,
        };
        if let Some((kind, percent)) = percentile_of(metric) {
            let measurements = self.records.iter().map(|record| &record.measurement);
            let batches =
                self.batches[kind].get_or_init(|| Batches::new(measurements, KINDS[kind]));
            let resolution = around(value * RESOLUTION, value * RESOLUTION);
            let measured = batches.bounds_within(PERCENTS[percent]);
            return measured.map_or(resolution, |ns| resolution.and(ns.divided_by(1e9)));
        }
        let margins_of = |(point, record): (&Point<'_>, &TrialRecord)| {
            trial_margins(metric, point, record, value)
        };
        let margins: Vec<[f64; 2]> = self
            .repeats
            .iter()
            .zip(&self.records)
            .map(margins_of)
            .collect();
        let of_mean = |end: usize| {
            margins
                .iter()
                .map(|margin| margin[end].powi(2))
                .sum::<f64>()
                .sqrt()
                / margins.len() as f64
        };
        around(of_mean(0), of_mean(1))
    }

    /// Returns the metric's sample, and whether its value is only a lower bound.
    fn sample(&self, metric: Metric) -> Option<(Sample, bool)> {
        let repeats: Vec<f64> = self
            .repeats
            .iter()
            .filter_map(|repeat| repeat.judged(metric).value())
            .collect();
        let merged = self.merged.judged(metric);
        let value = merged.value().filter(|_| !repeats.is_empty())?;
        let sample = Sample {
            merged: value,
            within: self.interval_within_trials(metric, value),
            repeats,
        };
        Some((sample, merged.is_lower_bound()))
    }
}

/// Returns the samples of the metrics that both runs have. If the base served nothing there are
/// none, since no run could do worse.
pub(super) fn samples(point: &MatchedPoint<'_>) -> Result<Vec<SamplePair>> {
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
    let pair = |metric: Metric| {
        let (base, base_is_bound) = base.sample(metric)?;
        let (new, new_is_bound) = new.sample(metric)?;
        let lost_none = metric == Metric::LostShare && base.merged + new.merged == 0.0;
        // Two lower bounds cannot be compared. Goodput is kept anyway, so that the report says that
        // the point was not really compared.
        let says_nothing = base_is_bound && new_is_bound && metric != Metric::GoodputRps;
        (!says_nothing && !lost_none).then_some(SamplePair {
            metric,
            lower_bounds: [base_is_bound, new_is_bound],
            samples: [base, new],
        })
    };
    Ok(METRICS
        .into_iter()
        .filter(|metric| !is_search || *metric == Metric::GoodputRps)
        .filter_map(pair)
        .collect())
}

impl SamplePair {
    /// Whether the change is too severe to pass, even if the repeats scatter too much to be sure of
    /// it.
    fn is_severe(&self, tolerance: f64) -> bool {
        let [base, new] = &self.samples;
        let are_apart = base.repeats.len().min(new.repeats.len()) >= 3
            && new
                .repeats
                .iter()
                .all(|new| base.repeats.iter().all(|base| new > base));
        match self.metric {
            Metric::GoodputRps => new.merged < base.merged * (1.0 - SEVERE_LOSS.max(tolerance)),
            Metric::P50Us | Metric::P99Us | Metric::WriteP50Us => {
                are_apart && new.merged > base.merged * SEVERE_FACTOR
            }
            _ => false,
        }
    }
}

impl Row {
    pub(super) fn new(
        point: &MatchedPoint<'_>,
        pair: &SamplePair,
        risk: f64,
        tolerance: f64,
    ) -> Self {
        let metric = pair.metric;
        let [base, new] = &pair.samples;
        let is_logarithmic = metric.unit() == Unit::Seconds && metric != Metric::RecoveryMs;
        let method = Method {
            risk,
            is_logarithmic,
            is_simulated: point.is_simulated,
        };
        let Change {
            share,
            mut low,
            mut high,
        } = estimate(base, new, method);
        let [base_is_bound, new_is_bound] = pair.lower_bounds;
        if base_is_bound {
            low = -1.0;
        }
        if new_is_bound {
            high = f64::INFINITY;
        }
        let repeats = pair.samples.each_ref().map(|sample| sample.repeats.len());
        let is_goodput = metric == Metric::GoodputRps;
        let is_negligible =
            metric == Metric::LostShare && (new.merged - base.merged).abs() <= NEGLIGIBLE_LOSS;
        let is_significant = (low > 0.0 || high < 0.0) && share.abs() > tolerance && !is_negligible;
        // With one real trial on each side, the variation from start to start is unknown.
        let is_sure = point.is_simulated || repeats != [1, 1];
        // Goodput is better when it is higher, and every other metric when it is lower.
        let looks_worse = (share < 0.0) == is_goodput;
        let shift = if is_significant && is_sure {
            if looks_worse {
                Shift::Worse
            } else {
                Shift::Better
            }
        } else if looks_worse && (is_significant || pair.is_severe(tolerance)) {
            Shift::Unclear
        } else {
            Shift::None
        };
        let [change, low, high] =
            [share, low, high].map(|share| Some(share).filter(|share| share.is_finite()));
        let [base, new] = [base, new]
            .map(|sample| (sample.merged * column_factor(metric.name()) * 1e6).round() / 1e6);
        Self {
            experiment: point.experiment.into(),
            point: point.label.clone(),
            metric,
            base,
            new,
            lower_bounds: pair.lower_bounds,
            repeats,
            change,
            low,
            high,
            shift,
        }
    }

    /// Formats the base's value and the new one.
    pub(super) fn values(&self) -> [String; 2] {
        let show = |column_value: f64, is_lower_bound: bool| {
            let value = column_value / column_factor(self.metric.name());
            let prefix = if is_lower_bound { "≥" } else { "" };
            format!("{prefix}{}", rounded(value, self.metric.unit()))
        };
        [
            show(self.base, self.lower_bounds[0]),
            show(self.new, self.lower_bounds[1]),
        ]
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
        let [base, new] = self.values();
        let metric = self.metric.name();
        format!(
            "{metric} went from {base} to {new}: {} ({}).",
            percent(self.change),
            self.interval()
        )
    }
}
