//! Which plots a result gets.

use anyhow::Result;
use netlr_plan::units::seconds;
use netlr_plan::{Pace, Setting, Unit};
use netlr_protocols::PROTOCOLS;

use crate::Manifest;
use crate::plot::{Chart, Dot, Scale, Series};
use crate::point::{Micros, Point, group_by};

/// More than this, and a plot is split into several.
const MAX_SERIES: usize = 6;
const MAX_PANELS: usize = 12;
/// The keys that vary the load, and so trace a curve of latency against throughput.
const LOAD_KEYS: [&str; 2] = ["load.rate", "load.concurrency"];

pub(crate) struct Section {
    pub heading: String,
    pub figures: Vec<Figure>,
    /// Panels that were left out.
    pub omitted: usize,
}

pub(crate) struct Figure {
    pub name: String,
    pub svg: String,
}

/// The points of one plot, in series that have no dots yet.
struct Panel<'a> {
    caption: String,
    series: Vec<(Series, Vec<&'a Point<'a>>)>,
}

type Reader<T> = Box<dyn Fn(&Point<'_>) -> T>;

/// One kind of plot.
struct Kind {
    name: String,
    title: String,
    x: (String, Scale),
    y: &'static str,
    unit: Unit,
    dense: bool,
    /// A series goes through its points in the order of this.
    order: Reader<f64>,
    dots: Reader<Vec<Dot>>,
}

pub(crate) fn all(manifest: &Manifest, points: &[Point<'_>]) -> Result<Vec<Section>> {
    let swept = &manifest.experiment.swept;
    let section = |heading: &str, free: &[&str], kinds: &[Kind]| {
        let panels = panels(swept, points, free);
        let mut figures = Vec::new();
        for (index, panel) in panels.iter().enumerate().take(MAX_PANELS) {
            for kind in kinds {
                let name =
                    if panels.len() > 1 { format!("{}-{}", kind.name, index + 1) } else { kind.name.clone() };
                figures.push(Figure { name, svg: chart(kind, panel, manifest).svg()? });
            }
        }
        anyhow::Ok(Section {
            heading: heading.into(),
            figures,
            omitted: panels.len().saturating_sub(MAX_PANELS),
        })
    };
    let mut sections = vec![
        section("Latency against throughput", &LOAD_KEYS, &[curve(50.0), curve(99.0)])?,
        section("Percentile spectrum", &[], &[spectrum()])?,
    ];
    for (index, key) in swept.iter().enumerate() {
        sections.push(section(&format!("By {key}"), &[key], &by_key(key, index, points))?);
    }
    sections.push(section("Over time", &[], &[timeline()])?);
    Ok(sections)
}

/// A series has the points that differ only in the `free` keys.
fn panels<'a>(swept: &[String], points: &'a [Point<'a>], free: &[&str]) -> Vec<Panel<'a>> {
    let protocol = |point: &Point<'_>| {
        if free.contains(&"protocol") { String::new() } else { point.protocol().to_owned() }
    };
    let variant = |point: &Point<'_>| {
        let others = swept
            .iter()
            .zip(point.swept())
            .filter(|(key, _)| *key != "protocol" && !free.contains(&key.as_str()));
        others
            .map(|(key, value)| format!("{} {value}", key.rsplit('.').next().unwrap_or(key)))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let label =
        |point: &&Point<'_>| [protocol(point), variant(point)].join(", ").trim_matches([',', ' ']).to_owned();
    let protocols = group_by(points, |point| protocol(point)).len();
    let panel = |caption: String, groups: Vec<(String, Vec<&'a Point<'a>>)>| {
        let series = groups.into_iter().enumerate().map(|(index, (label, members))| {
            // A protocol looks the same in every plot, unless it is compared only with itself.
            let known = PROTOCOLS.iter().position(|known| {
                known.name == label || protocols > 1 && known.name == members[0].protocol()
            });
            let label = if label.is_empty() { "all".into() } else { label };
            (
                Series {
                    label,
                    colour: known.unwrap_or(index),
                    marker: known.unwrap_or(index),
                    dots: Vec::new(),
                },
                members,
            )
        });
        Panel { caption, series: series.collect() }
    };
    if protocols > 1 {
        let by_variant = group_by(points, |point| variant(point)).into_iter();
        return by_variant
            .map(|(caption, members)| panel(caption, group_by(members, |point| protocol(point))))
            .collect();
    }
    let mut groups = group_by(points, label).into_iter().peekable();
    std::iter::from_fn(|| {
        groups.peek().is_some().then(|| panel(String::new(), groups.by_ref().take(MAX_SERIES).collect()))
    })
    .collect()
}

fn chart(kind: &Kind, panel: &Panel<'_>, manifest: &Manifest) -> Chart {
    let fill = |(series, members): &(Series, Vec<&Point<'_>>)| {
        let mut members = members.clone();
        members.sort_by(|a, b| (kind.order)(a).total_cmp(&(kind.order)(b)));
        let dots = members.iter().flat_map(|point| (kind.dots)(point)).collect();
        Series { label: series.label.clone(), dots, ..*series }
    };
    let series: Vec<Series> = panel.series.iter().map(fill).collect();
    let ys = series.iter().flat_map(|series| &series.dots).map(|dot| dot.y);
    let y = if kind.unit == Unit::Seconds { Scale::fitting(kind.unit, ys) } else { Scale::Linear(kind.unit) };
    Chart {
        title: [kind.title.as_str(), &panel.caption].join(": ").trim_end_matches([':', ' ']).to_owned(),
        subtitle: manifest.provenance(),
        x: kind.x.clone(),
        y: (kind.y.into(), y),
        series,
        markers: !kind.dense,
    }
}

fn latency_dot(x: f64, latency: Option<Micros>, valid: bool) -> Option<Dot> {
    latency.map(|Micros { us, is_bound }| Dot { x, y: us / 1e6, doubtful: is_bound || !valid })
}

fn curve(percent: f64) -> Kind {
    let dots = move |point: &Point<'_>| {
        // Each repeat searches for itself, so their probes cannot be merged. The first one's stand.
        let mut probes: Vec<_> = point.first().probes.iter().collect();
        if probes.is_empty() {
            return Vec::from_iter(latency_dot(
                point.goodput_rps,
                point.percentiles([percent])[0],
                point.valid(),
            ));
        }
        probes.sort_by(|a, b| a.offered_rps.total_cmp(&b.offered_rps));
        let timeout = point.first().trial.settings.load.timeout_ns as f64 / 1e3;
        let dot = |probe: &&crate::Probe| {
            let us = if percent == 50.0 { probe.p50_us } else { probe.p99_us };
            latency_dot(probe.goodput_rps, us.map(|us| Micros { us, is_bound: us >= timeout }), probe.valid)
        };
        probes.iter().filter_map(dot).collect()
    };
    Kind {
        name: format!("latency-throughput-p{percent}"),
        title: format!("p{percent} latency against throughput"),
        x: ("goodput (operations a second)".into(), Scale::Linear(Unit::PerSecond)),
        y: "latency",
        unit: Unit::Seconds,
        dense: false,
        // By the load and not by the goodput, since past saturation the curve may bend back.
        order: Box::new(|point| match point.first().trial.settings.load.pace {
            Pace::Concurrency(workers) => workers.into(),
            _ => point.offered_rps().unwrap_or_default(),
        }),
        dots: Box::new(dots),
    }
}

fn spectrum() -> Kind {
    let dots = |point: &Point<'_>| {
        // As far into the tail as there are operations.
        let steps = ((point.scheduled.max(1) as f64).log10().min(6.0) * 10.0) as i32;
        let percents: Vec<f64> =
            (0..=steps).map(|step| 100.0 - 10f64.powf(2.0 - f64::from(step) / 10.0)).collect();
        let latencies = point.percentiles(percents.iter().copied());
        percents
            .into_iter()
            .zip(latencies)
            .filter_map(|(percent, latency)| latency_dot(percent, latency, point.valid()))
            .collect()
    };
    Kind {
        name: "spectrum".into(),
        title: "Latency by percentile".into(),
        x: ("percentile".into(), Scale::Nines),
        y: "latency",
        unit: Unit::Seconds,
        dense: true,
        order: Box::new(|_| 0.0),
        dots: Box::new(dots),
    }
}

fn timeline() -> Kind {
    let dots = |point: &Point<'_>| {
        let (record, middle) = (point.first(), |start, length| seconds(start) + seconds(length) / 2.0);
        let dot = |(start, length, interval): (u64, u64, &netlr_loadgen::Interval)| Dot {
            x: middle(start, length),
            y: interval.completed as f64 / seconds(length),
            doubtful: record.invalid.is_some(),
        };
        record.measurement.timeline().map(dot).collect()
    };
    Kind {
        name: "timeline".into(),
        title: "Throughput of the first repeat".into(),
        x: ("time since the warm-up".into(), Scale::Linear(Unit::Seconds)),
        y: "operations a second",
        unit: Unit::PerSecond,
        dense: true,
        order: Box::new(|_| 0.0),
        dots: Box::new(dots),
    }
}

fn by_key(key: &str, index: usize, points: &[Point<'_>]) -> [Kind; 2] {
    let values: Vec<&Setting> = points.iter().filter_map(|point| point.swept().get(index)).collect();
    let scale =
        match (values.iter().map(|value| value.number()).collect::<Option<Vec<f64>>>(), values.first()) {
            (Some(numbers), Some(Setting::Number(_, unit))) => Scale::fitting(*unit, numbers),
            _ => Scale::Names(
                group_by(&values, ToString::to_string).into_iter().map(|(name, _)| name).collect(),
            ),
        };
    let kind = |name: &str, title: &str, y, unit, dot: fn(f64, &Point<'_>) -> Option<Dot>| {
        let placed = scale.clone();
        let x = move |point: &Point<'_>| match (&placed, point.swept().get(index)?) {
            (Scale::Names(names), value) => {
                names.iter().position(|name| *name == value.to_string()).map(|at| at as f64)
            }
            (_, value) => value.number(),
        };
        let order = Box::new(move |point: &Point<'_>| {
            point.swept().get(index).and_then(Setting::number).unwrap_or_default()
        });
        let dots = Box::new(move |point: &Point<'_>| Vec::from_iter(x(point).and_then(|x| dot(x, point))));
        Kind {
            name: format!("{name}-by-{key}"),
            title: format!("{title} by {key}"),
            x: (key.into(), scale.clone()),
            y,
            unit,
            dense: false,
            order,
            dots,
        }
    };
    [
        kind("goodput", "Goodput", "operations a second", Unit::PerSecond, |x, point| {
            Some(Dot { x, y: point.goodput_rps, doubtful: !point.valid() })
        }),
        kind("p99", "p99 latency", "latency", Unit::Seconds, |x, point| {
            latency_dot(x, point.percentiles([99.0])[0], point.valid())
        }),
    ]
}
