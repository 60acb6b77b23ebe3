//! Chooses and writes an experiment's plots: those that its file declares, and the standard ones.

use std::collections::HashSet;
use std::path::Path;

use anyhow::Result;
use netlr_plan::units::seconds;
use netlr_plan::{Across, Claim, Experiment, Fault, Metric, Plot, Test, Unit, group_by};
use rayon::prelude::*;

use crate::Manifest;
use crate::plot::{Chart, Dimension, Figure, Scale, Series, SeriesStyle};
use crate::plot_kinds::{self, PlotKind};
use crate::point::{Point, point_key};

/// A plot with more variants than this is split into several.
const MAX_SERIES: usize = 4;
const MAX_PANELS: usize = 12;
/// The keys that vary the load, and so trace a curve of latency against throughput.
const LOAD_KEYS: [&str; 2] = ["load.rate", "load.concurrency"];

/// A group of standard plots under one heading.
pub(crate) struct Section {
    pub heading: String,
    pub figures: Vec<Figure>,
    /// The number of panels that were left out.
    pub omitted: usize,
}

/// A figure that the experiment's file asks for.
pub(crate) struct Declared {
    pub figure: Figure,
    /// The figure's data, as rows of text.
    pub cells: Vec<Vec<String>>,
}

type Points<'a> = Vec<&'a Point<'a>>;

/// The points of one plot, in series that have no dots yet.
struct Panel<'a> {
    caption: String,
    series: Vec<(Series, Points<'a>)>,
}

/// Writes the plots that the experiment's file declares.
pub(crate) fn declared(
    directory: &Path,
    manifest: &Manifest,
    points: &[Point<'_>],
) -> Result<Vec<Declared>> {
    let experiment = &manifest.experiment;
    let figure = |(index, plot): (usize, &Plot)| {
        let planned: HashSet<String> = plot
            .trials
            .iter()
            .filter_map(|trial| experiment.trials.get(*trial))
            .map(point_key)
            .collect();
        let points: Points<'_> = points
            .iter()
            .filter(|point| planned.contains(&point_key(point.trial)))
            .collect();
        let key = |axis: usize| experiment.swept.get(axis).map_or("", String::as_str);
        let (kind, free) = match plot.x {
            Across::Key(axis) => (
                plot_kinds::by_key(key(axis), axis, plot.y, &points),
                vec![key(axis)],
            ),
            Across::Metric(x) => (plot_kinds::against(x, plot.y), LOAD_KEYS.to_vec()),
            Across::Time => (plot_kinds::timeline(plot.y), Vec::new()),
        };
        let kind = PlotKind {
            title: plot.title.clone().unwrap_or(kind.title),
            ..kind
        };
        let panel = Panel {
            caption: String::new(),
            series: series(experiment, points, &free),
        };
        let chart = chart(&kind, &panel, manifest);
        let figure = chart.write(directory, format!("plots/figure-{}", index + 1))?;
        Ok(Declared {
            figure,
            cells: chart.cells(),
        })
    };
    experiment
        .plots
        .par_iter()
        .enumerate()
        .map(figure)
        .collect()
}

/// Returns the index of the declared figure that shows the most of a claim's trials. Ties go to a
/// timeline if the claim is about time and to another plot if not, and then to the first figure.
pub(crate) fn best_for_claim(experiment: &Experiment, claim: &Claim) -> Option<usize> {
    let is_timed = matches!(claim.test, Test::Phases(_) | Test::Recovers(_))
        || claim.metric == Metric::RecoveryMs;
    let mut best = None;
    let mut best_score = (0, false);
    for (index, plot) in experiment.plots.iter().enumerate() {
        let has_metric = match plot.x {
            Across::Time => is_timed || plot.y == claim.metric,
            _ => plot.y == claim.metric || plot.x == Across::Metric(claim.metric),
        };
        let terms = claim.cases.iter().flatten();
        let shown = terms
            .filter(|term| plot.trials.contains(&term.trial))
            .count();
        let suits_claim = is_timed == (plot.x == Across::Time);
        let score = (shown, suits_claim);
        if has_metric && shown > 0 && score > best_score {
            best = Some(index);
            best_score = score;
        }
    }
    best
}

/// Writes one trial's percentile spectrum and timeline. `point` holds that trial alone.
pub(crate) fn of_trial(
    directory: &Path,
    manifest: &Manifest,
    point: &Point<'_>,
) -> Result<Vec<Figure>> {
    let panel = Panel {
        caption: point.trial.id.clone(),
        series: series(&manifest.experiment, vec![point], &[]),
    };
    let timeline = PlotKind {
        title: "Goodput".into(),
        ..plot_kinds::timeline(Metric::GoodputRps)
    };
    let figure = |kind: &PlotKind| {
        chart(kind, &panel, manifest).write(
            directory,
            format!("trials/{}/{}", point.trial.id, kind.name),
        )
    };
    [plot_kinds::spectrum(), timeline]
        .iter()
        .map(figure)
        .collect()
}

/// Writes the plots that every experiment gets.
pub(crate) fn standard(
    directory: &Path,
    manifest: &Manifest,
    points: &[Point<'_>],
) -> Result<Vec<Section>> {
    let experiment = &manifest.experiment;
    let points = Vec::from_iter(points);
    let section = |heading: &str, free: &[&str], kinds: &[PlotKind]| {
        let panels = panels(experiment, &points, free);
        let mut figures = Vec::new();
        for (index, panel) in panels.iter().enumerate().take(MAX_PANELS) {
            for kind in kinds {
                let name = if panels.len() > 1 {
                    format!("{}-{}", kind.name, index + 1)
                } else {
                    kind.name.clone()
                };
                figures
                    .push(chart(kind, panel, manifest).write(directory, format!("plots/{name}"))?);
            }
        }
        anyhow::Ok(Section {
            heading: heading.into(),
            figures,
            omitted: panels.len().saturating_sub(MAX_PANELS),
        })
    };
    let mut sections = vec![
        section(
            "Latency against throughput",
            &LOAD_KEYS,
            &[Metric::P50Us, Metric::P99Us].map(plot_kinds::curve),
        )?,
        section("Percentile spectrum", &[], &[plot_kinds::spectrum()])?,
    ];
    for (axis, key) in experiment.swept.iter().enumerate() {
        let kinds =
            [Metric::GoodputRps, Metric::P99Us].map(|y| plot_kinds::by_key(key, axis, y, &points));
        sections.push(section(&format!("By {key}"), &[key], &kinds)?);
    }
    sections.push(section(
        "Over time",
        &[],
        &[plot_kinds::timeline(Metric::GoodputRps)],
    )?);
    Ok(sections)
}

/// Labels the point with its values of the `shown` swept keys, except the protocol and the `free`
/// keys, which vary along a series.
fn variant(
    experiment: &Experiment,
    point: &Point<'_>,
    free: &[&str],
    shown: impl Fn(usize) -> bool,
) -> String {
    let is_fixed = |key: &str| key != "protocol" && !free.contains(&key);
    experiment.label(point.swept(), |axis| {
        is_fixed(&experiment.swept[axis]) && shown(axis)
    })
}

/// Divides the points into plots. If several protocols are compared, each variant gets its own
/// plot. Otherwise, a few variants share each plot.
fn panels<'a>(experiment: &Experiment, points: &[&'a Point<'a>], free: &[&str]) -> Vec<Panel<'a>> {
    let variants = group_by(points.iter().copied(), |point| {
        variant(experiment, point, free, |_| true)
    });
    let panel = |caption: String, points: Points<'a>| Panel {
        caption,
        series: series(experiment, points, free),
    };
    if !free.contains(&"protocol")
        && points
            .iter()
            .any(|point| point.protocol() != points[0].protocol())
    {
        return variants
            .into_iter()
            .map(|(caption, points)| panel(caption, points))
            .collect();
    }
    let shared_panel = |chunk: &[(String, Points<'a>)]| match chunk {
        [(caption, points)] => panel(caption.clone(), points.clone()),
        _ => panel(
            String::new(),
            chunk
                .iter()
                .flat_map(|(_, points)| points.clone())
                .collect(),
        ),
    };
    variants.chunks(MAX_SERIES).map(shared_panel).collect()
}

/// Groups the points into series. The points of a series differ only in the `free` keys.
fn series<'a>(
    experiment: &Experiment,
    points: Points<'a>,
    free: &[&str],
) -> Vec<(Series, Points<'a>)> {
    let varies = |axis: usize| {
        points
            .iter()
            .any(|point| point.swept().get(axis) != points[0].swept().get(axis))
    };
    let protocol = |point: &Point<'a>| {
        if free.contains(&"protocol") {
            ""
        } else {
            point.protocol()
        }
    };
    let variant = |point: &Point<'_>| variant(experiment, point, free, varies);
    let variants = group_by(&points, |point| variant(point));
    let label = |point: &&Point<'a>| {
        [protocol(point), &variant(point)]
            .join(", ")
            .trim_matches([',', ' '])
            .to_owned()
    };
    let styled = |(label, members): (String, Points<'a>)| {
        let variant_index = variants
            .iter()
            .position(|(name, _)| *name == variant(members[0]))
            .unwrap_or_default();
        let label = if label.is_empty() {
            "all protocols".into()
        } else {
            label
        };
        let series = Series {
            label,
            style: SeriesStyle::new(protocol(members[0]), variant_index),
            dots: Vec::new(),
        };
        (series, members)
    };
    group_by(points.iter().copied(), label)
        .into_iter()
        .map(styled)
        .collect()
}

fn chart(kind: &PlotKind, panel: &Panel<'_>, manifest: &Manifest) -> Chart {
    let fill = |(series, members): &(Series, Points<'_>)| Series {
        label: series.label.clone(),
        dots: kind.line(members),
        ..*series
    };
    let series: Vec<Series> = panel.series.iter().map(fill).collect();
    let ys = series
        .iter()
        .flat_map(|series| &series.dots)
        .map(|dot| dot.y);
    let scale = match &kind.y.scale {
        Scale::Linear(Unit::Seconds) => Scale::fitting(Unit::Seconds, ys),
        other => other.clone(),
    };
    let points = || panel.series.iter().flat_map(|(_, members)| members);
    let mut events = Vec::new();
    if kind.marks_faults {
        let faults = points().flat_map(|point| &point.trial.settings.faults);
        events.extend(faults.flat_map(fault_events));
    }
    let mut provenance = manifest.provenance();
    match points().filter(|point| point.has_no_rate()).count() {
        0 => {}
        1 => provenance += "; 1 search found no rate",
        searches => provenance += &format!("; {searches} searches found no rate"),
    }
    events.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    events.dedup();
    Chart {
        title: [kind.title.as_str(), &panel.caption]
            .join(": ")
            .trim_end_matches([':', ' '])
            .to_owned(),
        provenance,
        x: kind.x.clone(),
        y: Dimension {
            scale,
            ..kind.y.clone()
        },
        series,
        is_dense: kind.is_dense,
        events,
    }
}

/// Returns the times and labels at which a timeline marks the fault.
fn fault_events(fault: &Fault) -> Vec<(f64, String)> {
    let at = seconds(fault.at_ns);
    let name = fault.action.name();
    match (fault.action.replica(), fault.action.switch()) {
        (Some(replica), _) => vec![(at, format!("{name} {replica}"))],
        (_, Some(switch)) => vec![(at, format!("{name} switch {switch}"))],
        _ => vec![
            (at, name.into()),
            (seconds(fault.end_ns()), "switch up".into()),
        ],
    }
}
