//! The kinds of plot: what each axis is, and which dots a point gives.

use netlr_loadgen::Interval;
use netlr_plan::units::seconds;
use netlr_plan::{Metric, Pace, Setting, Unit, group_by};
use netlr_protocols::Nanos;

use crate::plot::{Dimension, Dot, Scale};
use crate::point::{Latency, Micros, Point, Reading};

type Reader<T> = Box<dyn Fn(&Point<'_>) -> T>;

pub(crate) struct Kind {
    pub name: String,
    pub title: String,
    pub x: Dimension,
    pub y: Dimension,
    pub dense: bool,
    pub marks_faults: bool,
    /// A series goes through its points in the order of this.
    pub order: Reader<f64>,
    pub dots: Reader<Vec<Dot>>,
}

impl Kind {
    /// The dots of a series, in the order in which its line joins them.
    pub fn line(&self, points: &[&Point<'_>]) -> Vec<Dot> {
        let mut dots = Vec::new();
        for point in points {
            let order = (self.order)(point);
            dots.extend((self.dots)(point).into_iter().map(|dot| (dot.order.unwrap_or(order), dot)));
        }
        dots.sort_by(|a, b| a.0.total_cmp(&b.0));
        dots.into_iter().map(|(_, dot)| dot).collect()
    }
}

fn dot(x: f64, reading: Option<impl Into<Reading>>, valid: bool) -> Option<Dot> {
    reading.map(Into::into).map(|Reading { value, is_bound }| Dot {
        x,
        y: value,
        is_doubtful: is_bound || !valid,
        ..Dot::default()
    })
}

/// With the confidence interval of `y`.
fn metric_dot(x: f64, point: &Point<'_>, y: Metric) -> Option<Dot> {
    dot(x, point.metric(y), point.valid()).map(|dot| Dot { bounds: [None, point.bounds(y)], ..dot })
}

/// The label, without its unit, as the start of a title.
pub(crate) fn heading(metric: Metric) -> String {
    let label = metric.label().split(" (").next().unwrap_or_default();
    if label.starts_with("p9") { label.into() } else { label[..1].to_uppercase() + &label[1..] }
}

/// One metric against another, as the load rises.
pub(crate) fn against(x: Metric, y: Metric) -> Kind {
    Kind {
        name: format!("{}-against-{}", y.name(), x.name()),
        title: format!("{} against {}", heading(y), heading(x).to_lowercase()),
        x: Dimension::of(x),
        y: Dimension::of(y),
        dense: false,
        marks_faults: false,
        // By the load and not by the goodput, since past saturation the curve may bend back.
        order: Box::new(|point| match point.first().trial.settings.load.pace {
            Pace::Concurrency(workers) => workers.into(),
            _ => point.offered_rps().unwrap_or_default(),
        }),
        dots: Box::new(move |point| {
            let dot = point.metric(x).and_then(|x| metric_dot(x.value, point, y));
            Vec::from_iter(dot.map(|dot| Dot { bounds: [point.bounds(x), dot.bounds[1]], ..dot }))
        }),
    }
}

/// Latency against throughput, in which a search for the highest rate shows all its probes.
pub(crate) fn curve(y: Metric) -> Kind {
    let Kind { dots: plain, .. } = against(Metric::GoodputRps, y);
    let dots = move |point: &Point<'_>| {
        // Each repeat searches for itself, so their probes cannot be merged. The first one's stand.
        let probes = &point.first().probes;
        if probes.is_empty() {
            return plain(point);
        }
        let timeout = point.first().trial.settings.load.timeout_ns as f64 / 1e3;
        let probe_dot = |probe: &crate::Probe| {
            let [goodput, p50, p99] = probe.bounds;
            let (us, latency) = if y == Metric::P50Us { (probe.p50_us, p50) } else { (probe.p99_us, p99) };
            dot(probe.goodput_rps, us.map(|us| Micros { us, is_bound: us >= timeout }), probe.valid)
                .map(|dot| Dot { bounds: [goodput, latency], order: Some(probe.offered_rps), ..dot })
        };
        probes.iter().filter_map(probe_dot).collect()
    };
    let name = format!("latency-throughput-{}", y.name().trim_end_matches("_us"));
    Kind { name, dots: Box::new(dots), ..against(Metric::GoodputRps, y) }
}

pub(crate) fn spectrum() -> Kind {
    let dots = |point: &Point<'_>| {
        // As far into the tail as there are operations.
        let steps = ((point.scheduled.max(1) as f64).log10().min(6.0) * 10.0) as i32;
        let percents: Vec<f64> =
            (0..=steps).map(|step| 100.0 - 10f64.powf(2.0 - f64::from(step) / 10.0)).collect();
        let latencies = point.percentiles(percents.iter().copied());
        percents
            .into_iter()
            .zip(latencies)
            .filter_map(|(percent, latency)| dot(percent, latency, point.valid()))
            .collect()
    };
    Kind {
        name: "spectrum".into(),
        title: "Latency by percentile".into(),
        x: Dimension::new("percentile", "percentile", Scale::Nines),
        y: Dimension::new("latency", "latency_us", Scale::Linear(Unit::Seconds)),
        dense: true,
        marks_faults: false,
        order: Box::new(|_| 0.0),
        dots: Box::new(dots),
    }
}

/// Of goodput, the median or the p99.
pub(crate) fn timeline(y: Metric) -> Kind {
    let dots = move |point: &Point<'_>| {
        let record = point.first();
        let interval_dot = |(start, length, interval): (Nanos, Nanos, &Interval)| {
            let at = |percent| Latency::new(&interval.latency(), interval.ok).at(percent).map(Reading::from);
            let reading = match y {
                Metric::P50Us => at(50.0),
                Metric::P99Us => at(99.0),
                _ => Some(Reading::exact(interval.completed as f64 / seconds(length))),
            };
            dot(seconds(start) + seconds(length) / 2.0, reading, record.invalid.is_none())
        };
        record.measurement.timeline().filter_map(interval_dot).collect()
    };
    Kind {
        name: "timeline".into(),
        title: format!("{} of the first repeat", heading(y)),
        x: Dimension::new("time since the warm-up", "time_s", Scale::Linear(Unit::Seconds)),
        y: Dimension::of(y),
        dense: true,
        marks_faults: true,
        order: Box::new(|_| 0.0),
        dots: Box::new(dots),
    }
}

/// Along the swept key in the place `axis`.
pub(crate) fn by_key(key: &str, axis: usize, y: Metric, points: &[&Point<'_>]) -> Kind {
    let values: Vec<&Setting> = points.iter().filter_map(|point| point.swept().get(axis)).collect();
    let scale =
        match (values.iter().map(|value| value.number()).collect::<Option<Vec<f64>>>(), values.first()) {
            (Some(numbers), Some(Setting::Number(_, unit))) => Scale::fitting(*unit, numbers),
            _ => Scale::Names(
                group_by(&values, ToString::to_string).into_iter().map(|(name, _)| name).collect(),
            ),
        };
    let placed = scale.clone();
    let x = move |point: &Point<'_>| match (&placed, point.swept().get(axis)?) {
        (Scale::Names(names), value) => {
            names.iter().position(|name| *name == value.to_string()).map(|at| at as f64)
        }
        (_, value) => value.number(),
    };
    Kind {
        name: format!(
            "{}-by-{}",
            y.name().trim_end_matches("_us").trim_end_matches("_rps"),
            key.replace(", ", "+")
        ),
        title: format!("{} by {key}", heading(y)),
        x: Dimension::new(&key.replace(['.', '_'], " "), key, scale),
        y: Dimension::of(y),
        dense: false,
        marks_faults: false,
        order: Box::new(move |point| point.swept().get(axis).and_then(Setting::number).unwrap_or_default()),
        dots: Box::new(move |point| Vec::from_iter(x(point).and_then(|x| metric_dot(x, point, y)))),
    }
}
