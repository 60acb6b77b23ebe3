//! Which plots a result gets: those that its file declares, and those that every result has.

use anyhow::Result;
use netlr_plan::units::seconds;
use netlr_plan::{Across, Experiment, Fault, Metric, Plot, Unit, group_by};
use netlr_protocols::PROTOCOLS;

use crate::Manifest;
use crate::kinds::{self, Kind};
use crate::plot::{Chart, Scale, Series};
use crate::point::Point;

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

type Points<'a> = Vec<&'a Point<'a>>;

/// The points of one plot, in series that have no dots yet.
struct Panel<'a> {
    caption: String,
    series: Vec<(Series, Points<'a>)>,
}

pub(crate) fn declared(manifest: &Manifest, points: &[Point<'_>]) -> Result<Vec<Figure>> {
    let experiment = &manifest.experiment;
    let figure = |(index, plot): (usize, &Plot)| {
        let planned: Vec<_> = plot.trials.iter().filter_map(|trial| experiment.trials.get(*trial)).collect();
        let points: Points<'_> =
            points.iter().filter(|point| planned.iter().any(|trial| trial.swept == point.swept())).collect();
        let key = |axis: usize| experiment.swept.get(axis).map_or("", String::as_str);
        let (kind, free) = match plot.x {
            Across::Key(axis) => (kinds::by_key(key(axis), axis, plot.y, &points), vec![key(axis)]),
            Across::Metric(x) => (kinds::against(x, plot.y), LOAD_KEYS.to_vec()),
            Across::Time => (kinds::timeline(plot.y), Vec::new()),
        };
        let kind = Kind { title: plot.title.clone().unwrap_or(kind.title), ..kind };
        let panel = Panel { caption: String::new(), series: series(experiment, points, &free) };
        Ok(Figure { name: format!("figure-{}", index + 1), svg: chart(&kind, &panel, manifest).svg()? })
    };
    experiment.plots.iter().enumerate().map(figure).collect()
}

pub(crate) fn standard(manifest: &Manifest, points: &[Point<'_>]) -> Result<Vec<Section>> {
    let (experiment, points) = (&manifest.experiment, Vec::from_iter(points));
    let section = |heading: &str, free: &[&str], kinds: &[Kind]| {
        let panels = panels(experiment, &points, free);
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
        section("Latency against throughput", &LOAD_KEYS, &[Metric::P50Us, Metric::P99Us].map(kinds::curve))?,
        section("Percentile spectrum", &[], &[kinds::spectrum()])?,
    ];
    for (axis, key) in experiment.swept.iter().enumerate() {
        let kinds = [Metric::GoodputRps, Metric::P99Us].map(|y| kinds::by_key(key, axis, y, &points));
        sections.push(section(&format!("By {key}"), &[key], &kinds)?);
    }
    sections.push(section("Over time", &[], &[kinds::timeline(Metric::GoodputRps)])?);
    Ok(sections)
}

/// The point's values of the swept keys, but for its protocol and the `free` ones.
fn variant(
    experiment: &Experiment,
    point: &Point<'_>,
    free: &[&str],
    shown: impl Fn(usize) -> bool,
) -> String {
    let is_fixed = |key: &str| key != "protocol" && !free.contains(&key);
    experiment.label(point.swept(), |axis| is_fixed(&experiment.swept[axis]) && shown(axis))
}

/// A plot for each variant if several protocols are compared, and else a few variants in each.
fn panels<'a>(experiment: &Experiment, points: &[&'a Point<'a>], free: &[&str]) -> Vec<Panel<'a>> {
    let variants = group_by(points.iter().copied(), |point| variant(experiment, point, free, |_| true));
    let panel =
        |caption: String, points: Points<'a>| Panel { caption, series: series(experiment, points, free) };
    if !free.contains(&"protocol") && points.iter().any(|point| point.protocol() != points[0].protocol()) {
        return variants.into_iter().map(|(caption, points)| panel(caption, points)).collect();
    }
    let some = |chunk: &[(String, Points<'a>)]| match chunk {
        [(caption, points)] => panel(caption.clone(), points.clone()),
        _ => panel(String::new(), chunk.iter().flat_map(|(_, points)| points.clone()).collect()),
    };
    variants.chunks(MAX_SERIES).map(some).collect()
}

/// A series has the points that differ only in the `free` keys.
fn series<'a>(experiment: &Experiment, points: Points<'a>, free: &[&str]) -> Vec<(Series, Points<'a>)> {
    let varies =
        |axis: usize| points.iter().any(|point| point.swept().get(axis) != points[0].swept().get(axis));
    let protocol = |point: &Point<'a>| if free.contains(&"protocol") { "" } else { point.protocol() };
    let variant = |point: &Point<'_>| variant(experiment, point, free, varies);
    let (protocols, variants) =
        (group_by(&points, |point| protocol(point).into()), group_by(&points, |point| variant(point)));
    let label = |point: &&Point<'a>| {
        [protocol(point), &variant(point)].join(", ").trim_matches([',', ' ']).to_owned()
    };
    let styled = |(label, members): (String, Points<'a>)| {
        let place = variants.iter().position(|(name, _)| *name == variant(members[0])).unwrap_or_default();
        // A protocol looks the same in every plot, unless it is compared only with itself.
        let known = PROTOCOLS.iter().position(|known| known.name == protocol(members[0]));
        let (look, dash) = match known {
            Some(known) if protocols.len() > 1 || variants.len() == 1 => (known, place),
            _ => (place, 0),
        };
        let label = if label.is_empty() { "all".into() } else { label };
        (Series { label, look, dash, dots: Vec::new() }, members)
    };
    group_by(points.iter().copied(), label).into_iter().map(styled).collect()
}

fn chart(kind: &Kind, panel: &Panel<'_>, manifest: &Manifest) -> Chart {
    let fill = |(series, members): &(Series, Points<'_>)| Series {
        label: series.label.clone(),
        dots: kind.line(members),
        ..*series
    };
    let series: Vec<Series> = panel.series.iter().map(fill).collect();
    let ys = series.iter().flat_map(|series| &series.dots).map(|dot| dot.y);
    let y = if kind.unit == Unit::Seconds { Scale::fitting(kind.unit, ys) } else { Scale::Linear(kind.unit) };
    let points = panel.series.iter().flat_map(|(_, members)| members).filter(|_| kind.marks_faults);
    Chart {
        title: [kind.title.as_str(), &panel.caption].join(": ").trim_end_matches([':', ' ']).to_owned(),
        subtitle: manifest.provenance(),
        x: kind.x.clone(),
        y: (kind.y.into(), y),
        series,
        markers: !kind.dense,
        events: points.flat_map(|point| &point.first().trial.settings.faults).flat_map(events).collect(),
    }
}

fn events(fault: &Fault) -> Vec<(f64, String)> {
    let (at, name) = (seconds(fault.at_ns), fault.action.name());
    match fault.action.replica() {
        Some(replica) => vec![(at, format!("{name} {replica}"))],
        None => vec![(at, name.into()), (seconds(fault.end_ns()), "switch up".into())],
    }
}
