//! The kinds of plot: each has its axes, and a way to turn a point into dots.

use netlr_plan::units::seconds;
use netlr_plan::{Metric, Pace, Setting, Unit};

use crate::Probe;
use crate::estimate::{Caveat, Estimate};
use crate::format::distinct;
use crate::plot::{Dimension, Dot, Scale};
use crate::point::{Point, TimelineEntry};

type PointFn<T> = Box<dyn Fn(&Point<'_>) -> T>;

pub(crate) struct PlotKind {
    pub name: String,
    pub title: String,
    pub x: Dimension,
    pub y: Dimension,
    /// Whether the series have so many dots that only some get a marker.
    pub is_dense: bool,
    pub marks_faults: bool,
    /// Gives the key by which a series orders its points.
    pub order: PointFn<f64>,
    pub dots: PointFn<Vec<Dot>>,
}

impl PlotKind {
    /// Returns the dots of a series, in the order in which its line joins them.
    pub fn line(&self, points: &[&Point<'_>]) -> Vec<Dot> {
        let mut dots = Vec::new();
        for point in points {
            let order = (self.order)(point);
            dots.extend(
                (self.dots)(point)
                    .into_iter()
                    .map(|dot| (dot.order.unwrap_or(order), dot)),
            );
        }
        dots.sort_by(|a, b| a.0.total_cmp(&b.0));
        dots.into_iter().map(|(_, dot)| dot).collect()
    }
}

/// Returns a dot, or `None` if `y` is absent. The dot is hollow if `y` is a lower bound or
/// `is_sound` is false.
fn dot(x: f64, y: Estimate, is_sound: bool) -> Option<Dot> {
    let is_doubtful = y.is_lower_bound() || !is_sound;
    Some(Dot {
        x,
        y: y.value()?,
        is_doubtful,
        bounds: [None, y.interval()],
        order: None,
    })
}

fn point_dot(x: f64, point: &Point<'_>, y: Estimate) -> Option<Dot> {
    dot(x, y, point.valid && !point.has_no_rate())
}

/// Returns the metric's label without its unit, capitalised to start a title.
pub(crate) fn heading(metric: Metric) -> String {
    let label = metric.label().split(" (").next().unwrap_or_default();
    if label.starts_with("p9") {
        label.into()
    } else {
        label[..1].to_uppercase() + &label[1..]
    }
}

/// Plots one metric against another, as the load rises.
pub(crate) fn against(x: Metric, y: Metric) -> PlotKind {
    PlotKind {
        name: format!("{}-against-{}", y.name(), x.name()),
        title: format!("{} against {}", heading(y), heading(x).to_lowercase()),
        x: Dimension::of(x),
        y: Dimension::of(y),
        is_dense: false,
        marks_faults: false,
        // Points are ordered by load and not by goodput, since past saturation the curve may bend
        // back.
        order: Box::new(|point| match point.trial.settings.load.pace {
            Pace::Concurrency(workers) => workers.into(),
            _ => point.offered_rps.unwrap_or_default(),
        }),
        dots: Box::new(move |point| {
            let x = point.estimate(x);
            let dot = x
                .value()
                .and_then(|value| point_dot(value, point, point.estimate(y)));
            let with_x = |dot: Dot| Dot {
                is_doubtful: dot.is_doubtful || x.is_lower_bound(),
                bounds: [x.interval(), dot.bounds[1]],
                ..dot
            };
            Vec::from_iter(dot.map(with_x))
        }),
    }
}

/// Plots latency against throughput. A search for the highest rate shows all its probes.
pub(crate) fn curve(y: Metric) -> PlotKind {
    let PlotKind { dots: plain, .. } = against(Metric::GoodputRps, y);
    let dots = move |point: &Point<'_>| {
        if !point.is_search() {
            return plain(point);
        }
        let timeout = seconds(point.trial.settings.load.timeout_ns);
        let probe_dot = |probe: &Probe| {
            let [goodput, p50, p99] = probe.bounds;
            let (us, interval) = if y == Metric::P50Us {
                (probe.p50_us, p50)
            } else {
                (probe.p99_us, p99)
            };
            let value = us? / 1e6;
            let latency = if value >= timeout {
                Estimate::at_least(value, Caveat::AmongLost)
            } else {
                Estimate::exact(value)
            };
            let dot = dot(
                probe.goodput_rps,
                latency.with_interval(interval),
                probe.valid && !point.has_no_rate(),
            )?;
            Some(Dot {
                bounds: [goodput, dot.bounds[1]],
                order: Some(probe.offered_rps),
                ..dot
            })
        };
        point.probes.iter().filter_map(probe_dot).collect()
    };
    let name = format!("latency-throughput-{}", y.name().trim_end_matches("_us"));
    PlotKind {
        name,
        dots: Box::new(dots),
        ..against(Metric::GoodputRps, y)
    }
}

/// Plots latency against percentile.
pub(crate) fn spectrum() -> PlotKind {
    let dots = |point: &Point<'_>| {
        // The curve goes only as far into the tail as the number of operations allows.
        let steps = ((point.scheduled.max(1) as f64).log10().min(6.0) * 10.0) as i32;
        let percents: Vec<f64> = (0..=steps)
            .map(|step| 100.0 - 10f64.powf(2.0 - f64::from(step) / 10.0))
            .collect();
        let latencies = percents.iter().zip(point.spectrum(&percents));
        latencies
            .filter_map(|(percent, latency)| point_dot(*percent, point, latency))
            .collect()
    };
    PlotKind {
        name: "spectrum".into(),
        title: "Latency by percentile".into(),
        x: Dimension::new("percentile", "percentile", Scale::Nines),
        y: Dimension::new("latency", "latency_us", Scale::Linear(Unit::Seconds)),
        is_dense: true,
        marks_faults: false,
        order: Box::new(|_| 0.0),
        dots: Box::new(dots),
    }
}

/// Plots goodput, the median or the p99 over time.
pub(crate) fn timeline(y: Metric) -> PlotKind {
    let dots = move |point: &Point<'_>| {
        let figure = |entry: &TimelineEntry| match y {
            Metric::P50Us => entry.p50,
            Metric::P99Us => entry.p99,
            _ => Estimate::exact(entry.completed_rps),
        };
        point
            .timeline
            .iter()
            .filter_map(|entry| point_dot(entry.time, point, figure(entry)))
            .collect()
    };
    PlotKind {
        name: "timeline".into(),
        title: format!("{} of the first repeat", heading(y)),
        x: Dimension::new(
            "time since the warm-up",
            "time_s",
            Scale::Linear(Unit::Seconds),
        ),
        y: Dimension::of(y),
        is_dense: true,
        marks_faults: true,
        order: Box::new(|_| 0.0),
        dots: Box::new(dots),
    }
}

/// Plots a metric against the swept key whose index is `axis`.
pub(crate) fn by_key(key: &str, axis: usize, y: Metric, points: &[&Point<'_>]) -> PlotKind {
    let values: Vec<&Setting> = points
        .iter()
        .filter_map(|point| point.swept().get(axis))
        .collect();
    let numbers: Option<Vec<f64>> = values.iter().map(|value| value.number()).collect();
    let scale = match (numbers, values.first()) {
        (Some(numbers), Some(Setting::Number(_, unit))) => Scale::fitting(*unit, numbers),
        _ => Scale::Names(distinct(&values)),
    };
    let x_scale = scale.clone();
    let x = move |point: &Point<'_>| match (&x_scale, point.swept().get(axis)?) {
        (Scale::Names(names), value) => names
            .iter()
            .position(|name| *name == value.to_string())
            .map(|at| at as f64),
        (_, value) => value.number(),
    };
    PlotKind {
        name: format!(
            "{}-by-{}",
            y.name().trim_end_matches("_us").trim_end_matches("_rps"),
            key.replace(", ", "+")
        ),
        title: format!("{} by {key}", heading(y)),
        x: Dimension::new(&key.replace(['.', '_'], " "), key, scale),
        y: Dimension::of(y),
        is_dense: false,
        marks_faults: false,
        order: Box::new(move |point| {
            point
                .swept()
                .get(axis)
                .and_then(Setting::number)
                .unwrap_or_default()
        }),
        dots: Box::new(move |point| {
            Vec::from_iter(x(point).and_then(|x| point_dot(x, point, point.estimate(y))))
        }),
    }
}
