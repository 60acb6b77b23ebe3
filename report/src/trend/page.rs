//! `trend.html`, and a plot of every metric.

use std::path::Path;

use anyhow::Result;
use maud::html;
use netlr_plan::group_by;
use rayon::prelude::*;

use super::change::Change;
use super::events::{Event, MAX_LINES, Trend};
use super::history::{History, Line, Reading};
use crate::escape::{file_name, link};
use crate::files;
use crate::html::{figures, page, table};
use crate::plot::{Chart, Dimension, Dot, Figure, Scale, Series, SeriesStyle};
use crate::plot_kinds::heading;

const FOLDER: &str = "trend";
/// The number of an event's changes that get their own plot.
const MAX_CLOSE_UPS: usize = 3;

/// Builds a chart of `lines`, which all have the same metric and variant, and marks the `changes`
/// on it.
fn chart(history: &History, lines: &[&Line], changes: &[&Change]) -> Chart {
    let metric = lines[0].metric;
    let first = &history.runs[0];
    let date = |run_index: usize| {
        history.runs[run_index]
            .started
            .chars()
            .take(10)
            .collect::<String>()
    };
    let runs = history
        .runs
        .iter()
        .enumerate()
        .map(|(index, entry)| (date(index), entry.run.clone()));
    let series = |line: &&Line| {
        let dot = |&(run_index, reading): &(usize, Reading)| Dot {
            x: run_index as f64,
            y: reading.value,
            is_doubtful: reading.is_doubtful,
            ..Dot::default()
        };
        Series {
            label: line.protocol.clone(),
            style: SeriesStyle::new(&line.protocol, 0),
            dots: line.readings.iter().map(dot).collect(),
        }
    };
    let mut events = Vec::new();
    for change in changes {
        let [before, after] = change.runs;
        if change.is_drift {
            events.push((before as f64, "drift from".to_owned()));
            events.push((after as f64, "drift to".into()));
        } else {
            let between = (before + after) as f64 / 2.0;
            events.push((between, format!("step, {}", date(after))));
        }
    }
    events.sort_by(|a, b| a.0.total_cmp(&b.0));
    events.dedup();
    let values = lines
        .iter()
        .flat_map(|line| &line.readings)
        .map(|(_, reading)| reading.value);
    let scale = match Scale::fitting(metric.unit(), values) {
        Scale::Linear(unit) => Scale::Zoomed(unit),
        other => other,
    };
    Chart {
        title: format!(
            "{}, {}: {}",
            heading(metric),
            first.experiment,
            lines[0].variant
        )
        .trim_end_matches([':', ' '])
        .into(),
        provenance: format!("{} ({})", first.testbed, history.provenance),
        x: Dimension::new("runs, in order", "run", Scale::Runs(runs.collect())),
        y: Dimension {
            scale,
            ..Dimension::of(metric)
        },
        series: lines.iter().map(series).collect(),
        is_dense: history.runs.len() > 15,
        events,
    }
}

/// Writes all plots of one history, and returns each metric's name with the paths of its plots.
fn all_plots(trend: &Trend, index: usize, out: &Path) -> Result<Vec<(String, Vec<String>)>> {
    let history = &trend.histories[index];
    let stem = format!(
        "{FOLDER}/{}-{}",
        index + 1,
        file_name(&history.runs[0].experiment)
    );
    let plots = |(name, lines): (String, Vec<(usize, &Line)>)| {
        let mut paths = Vec::new();
        for (_, lines) in group_by(lines, |(_, line)| line.variant.clone()) {
            let is_here = |change: &&Change| {
                change.history == index && lines.iter().any(|(line, _)| *line == change.line)
            };
            let steps = trend
                .events
                .iter()
                .flat_map(|event| &event.changes)
                .filter(|change| !change.is_drift);
            let changes: Vec<&Change> = steps.filter(is_here).collect();
            let lines: Vec<&Line> = lines.iter().map(|(_, line)| *line).collect();
            let path = format!("{stem}/{name}-{}", paths.len() + 1);
            let figure = chart(history, &lines, &changes).write(out, path)?;
            paths.push(figure.path);
        }
        Ok((name, paths))
    };
    let mut lines: Vec<(usize, &Line)> = history.lines.iter().enumerate().collect();
    lines.sort_by_key(|(_, line)| line.metric as usize);
    group_by(lines, |(_, line)| line.metric.name().into())
        .into_par_iter()
        .map(plots)
        .collect()
}

pub(super) fn write(trend: &Trend, out: &Path) -> Result<()> {
    let close_ups = |(number, event): (usize, &Event)| {
        let close_up = |(index, change): (usize, &Change)| {
            chart(
                &trend.histories[change.history],
                &[trend.line(change)],
                &[change],
            )
            .write(out, format!("{FOLDER}/change-{}-{}", number + 1, index + 1))
        };
        event
            .changes
            .iter()
            .take(MAX_CLOSE_UPS)
            .enumerate()
            .map(close_up)
            .collect::<Result<Vec<Figure>>>()
    };
    let close_ups = trend
        .events
        .par_iter()
        .enumerate()
        .map(close_ups)
        .collect::<Result<Vec<_>>>()?;
    let plots = (0..trend.histories.len())
        .map(|index| all_plots(trend, index, out))
        .collect::<Result<Vec<_>>>()?;
    let body = html! {
        p #answer .(if trend.events.is_empty() { "yes" } else { "open" }) { (trend.headline()) }
        @for warning in &trend.warnings { div.warning { (warning) } }
        @for (event, close_ups) in trend.events.iter().zip(&close_ups) {
            h2 { (trend.heading(event)) }
            ul { @for line in &event.differences { li { (line) } } }
            (figures(close_ups))
            details open[event.changes.len() <= MAX_LINES] {
                summary { "Figures that changed: " (event.changes.len()) }
                (table(&trend.cells(event)))
            }
        }
        @for (history, plots) in trend.histories.iter().zip(&plots) {
            h2 { (history.runs[0].experiment) ", on " (history.runs[0].testbed) }
            @for (index, (metric, paths)) in plots.iter().enumerate() {
                // A year of every metric is too much for one file. Opened alone, a plot shows its values.
                details open[index == 0] {
                    summary { (metric) }
                    div.figures { @for path in paths { @let path = link(path); figure {
                        a href={ (path) ".svg" } { img src={ (path) ".svg" } alt=(metric) loading="lazy"; }
                        figcaption { a href={ (path) ".csv" } { "CSV" } }
                    } } }
                }
            }
        }
    };
    files::write(&trend.page, page("Trend", body))
}
